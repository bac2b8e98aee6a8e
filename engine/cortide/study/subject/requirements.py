"""What a study's tests need of at least one recording, as far as headers and events can show."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from cortide.sections import as_list
from cortide.study.designs.common.design import Design
from cortide.study.settings.study import Study
from cortide.study.subject.measure import metadata_names
from cortide.study.subject.read import Selection
from cortide_forward.electrode_names import match_names


@dataclass(frozen=True)
class Requirement:
    is_met: Callable[[Selection], bool]
    problem: str  # if no recording meets it


def _has_channel(name: str, selection: Selection) -> bool:
    return bool(match_names([name], [*selection.ch_names, *selection.unused]))


def _has_column(name: str, selection: Selection) -> bool:
    given = {column for event, _ in selection.trials for column in event.metadata}
    return name in (*given, *metadata_names(given, ()).values()) or name.startswith("metadata_")


def _of_design(design: Design, study: Study) -> Iterator[Requirement]:
    test = f"{design.test.section}.{design.name}"
    for cell in design.cells:
        measure = study.computed[study.recorded_name(cell.measure)]
        at_sensors = measure.needs.filter in ("sensors", "laplacian") and not measure.needs_sources
        for key in ("channel", "seed", "target") if at_sensors else ():
            for name in as_list(cell.selector.get(key, [])):
                problem = f'{test}: No recording has the channel "{name}". Check {key}.'
                yield Requirement(partial(_has_channel, str(name)), problem)
    for name in (each.name for each in design.predictors if design.unit == "trial"):
        problem = (
            f'{test}: No recording\'s trials have the column "{name}". With unit = "trial", '
            "columns are those of the event table or of the epochs' metadata."
        )
        yield Requirement(partial(_has_column, name), problem)


def requirements_of(designs: list[Design], study: Study) -> list[Requirement]:
    return [each for design in designs for each in _of_design(design, study)]
