"""A study file as a whole. docs/study-file.md describes every key."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    SerializeAsAny,
    ValidationInfo,
    model_validator,
)

from cortide.inverse.solvers import solver_of
from cortide.jobs.cluster import Cluster
from cortide.sections import (
    Location,
    Names,
    Section,
    as_list,
    located,
    one_of,
)
from cortide.study.measures.base import Derived, Measure, Recorded
from cortide.study.measures.levels import MapMeasure, MeasureOfPlaces
from cortide.study.measures.regions import Region
from cortide.study.settings.components import Cleaning, Decomposition
from cortide.study.settings.export import Export
from cortide.study.settings.figures import FigureSettings
from cortide.study.settings.inverses import fixed_form, with_own_keys
from cortide.study.settings.recordings import Epochs, Preprocess, Recordings
from cortide.study.settings.sources import Head, InverseSettings
from cortide.study.settings.tests import Anova, Contrast, Model, Test
from cortide.study.settings.variants import Variants
from cortide_runtime.errors import InputError, check_choice
from cortide_runtime.watching import look


class Report(Section):
    """[report]."""

    title: str | None = None
    simulated: bool = False
    truth: Location | None = None
    reliability: bool = True
    renderer: Annotated[str, one_of("auto", "pyvista", "builtin")] = "auto"


class Study(Section):
    output: Location = Field("results", validate_default=True)
    cache: Location | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    participants: Location | None = None
    subjects: Names | None = None
    exclude: list[str] = []
    recordings: Annotated[list[Recordings], BeforeValidator(as_list), Field(min_length=1)]
    preprocess: Preprocess = Preprocess()
    ica: Cleaning | None = None
    epochs: Epochs = Epochs()
    components: dict[str, Decomposition] = {}
    regions: dict[str, Region] = {}
    head: Head = Head()
    inverse: InverseSettings = InverseSettings()
    measures: dict[str, SerializeAsAny[Measure]] = {}
    contrasts: dict[str, Contrast] = {}
    anovas: dict[str, Anova] = {}
    models: dict[str, Model] = {}
    figures: dict[str, FigureSettings] = {}
    variants: Variants = {}
    export: Export = Export()
    report: Report = Report()
    cluster: Cluster = Cluster()
    overrides: dict[str, dict[str, dict[str, Any]]] = {}
    _by_subject: dict[str, "Study"] = PrivateAttr(default_factory=dict)
    _common_inverse: InverseSettings | None = PrivateAttr(None)  # before a subject's overrides
    _wants_sources: bool = PrivateAttr(False)

    def wanting_sources(self) -> "Study":
        """A copy that has a head and an inverse, whatever its measures."""
        study = self.model_copy(deep=True)
        for each in (study, *study._by_subject.values()):
            each._wants_sources = True
        return study

    def set_override(self, subject: str, study: "Study") -> None:
        self._by_subject[subject] = study
        study._common_inverse = self.inverse

    def _with_keys_of(self, measure: str, common: InverseSettings) -> InverseSettings:
        keys = self.computed[measure].inverse
        return InverseSettings.model_validate(with_own_keys(common, keys)) if keys else common

    def inverse_of(self, measure: str) -> InverseSettings:
        """That of a computed measure."""
        return self._with_keys_of(measure, self.inverse)

    def fixed_inverse_of(self, measure: str) -> InverseSettings:
        """For its tests between subjects. It is the same for all of them, despite overrides."""
        return fixed_form(self._with_keys_of(measure, self._common_inverse or self.inverse))

    def has_unsound_map(self, name: str) -> bool:
        """Whether its own map, without a contrast, cannot say where the sources are."""
        measure, method = self.measures[name], self.inverse_of(self.recorded_name(name)).method
        is_of_power = measure.peaks_at_sources and measure.is_ongoing_power
        return is_of_power and solver_of(method).is_beamformer

    @property
    def with_fixed_maps(self) -> list[str]:
        """Those measures that are mapped through the fixed filter too, since that is cheap."""
        maps = (name for name, each in self.computed.items() if isinstance(each, MapMeasure))
        return list(filter(self.has_unsound_map, maps))

    def recorded_name(self, name: str) -> str:
        """Of the computed measure that this one is, or is derived from."""
        while isinstance(measure := self.measures[name], Derived):
            name = measure.measure
        return name

    def inverse_label(self, measure: str, *, fixed: bool = False) -> str:
        """What tells a measure's inverse from the others. It is empty for [inverse] itself or, if
        no measure takes that, for the first measure's."""
        leaking = {name: each.inverse for name, each in self.computed.items() if each.leaks}
        keys, main = leaking[self.recorded_name(measure)], min(leaking.values(), key=bool)
        first = next(name for name in leaking if leaking[name] == keys)
        return ".".join(filter(None, [first if keys != main else "", "fixed" if fixed else ""]))

    @property
    def inverses(self) -> dict[str, InverseSettings]:
        """Those in use, each under the name of its table."""
        at_sources = {name: m for name, m in self.computed.items() if m.needs_sources}
        tables = {
            f"measures.{name}.inverse" if measure.inverse else "inverse": self.inverse_of(name)
            for name, measure in at_sources.items()
        }
        if self._wants_sources or any(each.cortex for each in self.components.values()):
            tables["inverse"] = self.inverse
        return tables

    def for_subject(self, name: str) -> "Study":
        return self._by_subject.get(name, self)

    @model_validator(mode="before")
    @classmethod
    def _participants_of_bids(cls, given: Any, info: ValidationInfo) -> Any:
        entries = as_list(given.get("recordings", [])) if isinstance(given, dict) else []
        roots = [
            e["bids"] for e in entries if isinstance(e, dict) and isinstance(e.get("bids"), str)
        ]
        named = (f"{root}/participants.tsv" for root in roots)
        tables = [path for path in named if look(Path(located(path, info)))]
        return {"participants": tables[0]} | given if tables else given

    @model_validator(mode="after")
    def _link_derived_measures(self) -> Self:
        earlier: dict[str, Measure] = {}
        for name, measure in self.measures.items():
            used = measure.inputs()
            if isinstance(measure, Recorded) and (
                measure.components or getattr(measure, "level", "") == "component"
            ):
                if getattr(measure, "level", "") != "component":
                    raise InputError(f'measures.{name}: components goes with level = "component".')
                check_choice(f"measures.{name}.components", measure.components, self.components)
                own = self.components[str(measure.components)]
                used += [x for x in (own.frequency, own.select.peak_near) if isinstance(x, str)]
            for other in used:
                check_choice(
                    f"A measure that {name} refers to, which must stand above it,", other, earlier
                )
                if isinstance(measure, Recorded) and earlier[other].kind != "alpha_frequency":
                    raise InputError(
                        f"measures.{name}: {other} must be an alpha_frequency measure."
                    )
            if isinstance(measure, Derived):
                measure.attach(earlier[measure.measure])
            earlier[name] = measure
        return self

    @property
    def computed(self) -> dict[str, Recorded]:
        """The measures that are computed from each subject's recordings."""
        return {name: m for name, m in self.measures.items() if isinstance(m, Recorded)}

    @property
    def mapped(self) -> list[str]:
        """The measures that have a value at each source."""
        of_places = {k: x for k, x in self.computed.items() if isinstance(x, MeasureOfPlaces)}
        return [name for name, each in of_places.items() if each.needs.filter == "sources"]

    @property
    def tests(self) -> dict[str, Test]:
        """In the order in which they are run."""
        return {**self.contrasts, **self.anovas, **self.models}

    @property
    def compared_between_subjects(self) -> set[str]:
        """The computed measures that a test may compare across subjects."""
        tests = (x for x in self.tests.values() if x.may_compare_subjects)
        return {self.recorded_name(x.measure) for x in tests if x.measure in self.measures}

    @property
    def needed_whole(self) -> set[str]:
        """The measures for whose reliability a sample of the pairs will not do."""
        derived = (x for x in self.measures.values() if isinstance(x, Derived))
        return self.compared_between_subjects | {x.measure for x in derived}

    @property
    def needs_sources(self) -> bool:
        wanted = any(each.cortex or each.needs_dipoles for each in self.components.values())
        wanted |= self._wants_sources
        return wanted or any(measure.needs_sources for measure in self.computed.values())

    @property
    def auxiliary_channels(self) -> list[str]:
        return sorted({name for m in self.computed.values() for name in m.auxiliary_channels()})

    def resolved(self, *sections: str) -> dict[str, Any]:
        """The settings with their defaults, as plain values."""
        return self.model_dump(mode="json", include=set(sections) or None)
