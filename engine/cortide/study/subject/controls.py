"""What a test asks of each subject beside the values that it compares."""

from dataclasses import dataclass, field, replace

from cortide.study.settings.inverses import names_adaptive_method
from cortide.study.settings.sides import Cell, Sides, compares_subjects
from cortide.study.settings.study import Study
from cortide.study.subject.demands import Demand
from cortide.study.subject.safeguards import (
    is_filtered_amplitude,
    needs_mirror,
    through_fixed_filter,
)


@dataclass(frozen=True)
class Controls:
    mirrored: bool = False  # whether each value is needed from the mirrored head too
    adaptive: tuple[str, ...] = ()  # amplitudes that go through each subject's filter, as asked
    predictors: dict[str, Demand] = field(default_factory=dict)  # amplitudes, by a fixed filter
    power: Demand | None = None  # at the ends of the pairs

    def with_fixed_filter(self, demand: Demand) -> Demand:
        """For the estimate that stands beside an adaptive filter's."""
        added = (name for name in self.adaptive if name in demand.measures)
        return replace(demand, fixed=(*demand.fixed, *added))

    def demands(self, demand: Demand) -> list[Demand]:
        """All that a test with this demand rests on."""
        values = [demand, self.with_fixed_filter(demand)]
        values += [self.power] if self.power else []
        mirrored = [replace(each, mirrored=True) for each in values if self.mirrored]
        return [*values, *mirrored, *self.predictors.values()]


def controls_of(sides: Sides, study: Study, demand: Demand, conditions: list[str]) -> Controls:
    between = compares_subjects(sides, study)
    others = [name for name in sides.between if name in study.computed]
    others = [name for name in others if name not in demand.measures]
    amplitudes = [
        name
        for name in (*demand.measures, *others)
        if between and is_filtered_amplitude(name, study)
    ]
    adaptive = tuple(name for name in amplitudes if names_adaptive_method(study.inverse_of(name)))
    predictors = {
        name: Demand(
            tuple(Cell(name, each) for each in study.computed[name].conditions or conditions),
            fixed=(name,),
        )
        for name in others
        if name in adaptive or (name in amplitudes and through_fixed_filter(name, study))
    }
    power = _power_demand(sides, study, demand, between)
    return Controls(needs_mirror(sides, study), adaptive, predictors, power)


def _power_demand(sides: Sides, study: Study, demand: Demand, between: bool) -> Demand | None:
    name, *others = sides.measures
    measure = study.computed.get(name)
    if others or measure is None or measure.power_at_ends() is None:
        return None
    if not (between or sides.differing):
        return None
    cells = tuple(cell for cell in demand.cells if cell.measure == name)
    # Each subject's own beamformer would hide a difference in power between them.
    fixed = (name,) if between and measure.leaks else ()
    return Demand(cells, fixed=fixed, quantity="power at the ends")
