"""The steps from a test's settings to its ``Design`` that all kinds share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from cortide.sections import as_list
from cortide.study.designs.common.design import Cell, Design, Predictor
from cortide.study.designs.common.estimator import Estimator, WindowSet
from cortide.study.designs.common.matching import can_match, needs_one_block
from cortide.study.designs.common.safeguards import controls_of, through_fixed_filter
from cortide.study.designs.common.shams import sham_of
from cortide.study.designs.common.wording import side_label
from cortide.study.measures.base import Derived, Measure
from cortide.study.results.layout import SERIES
from cortide.study.settings.participants import participant_column
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Selector, Side, Test
from cortide_runtime.errors import InputError, check_choice, listing

_PLACE_KEYS = (
    *("subject", "hemisphere", "parcel", "channel", "vertex", "point"),
    *("seed", "target", "seed_hemisphere", "target_hemisphere"),
)


@dataclass(frozen=True)
class Context:
    """What is known of a study before any recording is read."""

    name: str  # of the test
    study: Study
    conditions: list[str]
    subjects: list[str]
    choosers: tuple[Design, ...] = ()

    def labels(self, measure: str) -> dict[str, list[Any]]:
        return self.study.measures[measure].labels(self.conditions)


def cell_of(test: Test, side: Side, context: Context) -> Cell:
    """Labels that only the results can show are checked then."""
    name = _measure_named(test, side if isinstance(side, dict) else {}, context.study.measures)
    labels = context.labels(name)
    selector = test.where | _as_selector(side, labels) | {"measure": name}
    for key, wanted in selector.items():
        check_choice("A key of the selection", key, [*labels, "measure", *_PLACE_KEYS])
        for label in as_list(wanted) if labels.get(key) else ():
            check_choice(key, label, labels[key])
    return Cell(side_label(side) or "value", selector, windows_of(selector, context))


def _measure_named(test: Test, side: Selector, measures: Mapping[str, Measure]) -> str:
    name = (test.where | side).get("measure", test.measure)
    if name is None:
        raise InputError(f"measure is missing. Choose from: {listing(measures)}.")
    check_choice("measure", name, measures)
    return str(name)


def _as_selector(side: Side, labels: Mapping[str, list[Any]]) -> Selector:
    """A bare name is a condition, or else a label of another dimension."""
    if not isinstance(side, str):
        return side
    check_choice("A side", side, [label for each in labels.values() for label in each])
    return {next(dim for dim, each in labels.items() if side in each): side}


def conditions_of(selector: Selector, context: Context) -> list[str]:
    every = context.labels(str(selector["measure"]))["condition"]
    return list(map(str, as_list(selector.get("condition", every))))


def windows_of(selector: Selector, context: Context) -> tuple[WindowSet, ...]:
    name, conditions = str(selector["measure"]), conditions_of(selector, context)
    while isinstance(measure := context.study.measures[name], Derived):
        name, conditions = measure.measure, conditions and measure.parent_conditions(conditions)
    return tuple(WindowSet(name, condition) for condition in conditions)


def of_participants(
    name: str, role: Any, context: Context, *, numeric: bool | None, levels: Any = None
) -> Predictor:
    """With ``levels``, only those groups are tested, in that order."""
    path = context.study.participants
    column = participant_column(path, name, context.subjects, numeric=numeric).dropna()
    found = [] if pd.api.types.is_numeric_dtype(column) else sorted(set(column))
    for level in levels or ():
        check_choice("A level", level, found)
    values, table = column.to_dict(), Path(str(path)).name
    return Predictor(name, role, "participants", tuple(levels or found), values, table)


def draft(test: Test, cells: list[Cell], context: Context, **fields: Any) -> Design:
    """A design that still lacks its estimator and its sham."""
    first, study = cells[0], context.study
    axes = tuple(
        dim
        for dim in context.labels(first.measure)
        if dim != "condition"
        and (dim not in first.selector or (dim in SERIES and isinstance(first.selector[dim], list)))
    )
    given = context.name, test, study.measures[first.measure], tuple(cells), axes, study.seed
    return Design(*given, choosers=context.choosers, **fields)


def completed(
    design: Design,
    context: Context,
    *,
    one_block: bool = False,
    keeps_noise: bool = False,
    dealt_term: str | None = None,
    between_term: str = "",
) -> Design:
    """With its estimator, as far as a subject can meet that without the others' counts.

    Ranks and ratios need ``one_block`` of windows a cell. Logs and ratios cannot take the negative
    values that are left when an average's noise is subtracted, so such a test ``keeps_noise``. A
    sham deals out the conditions that make up ``dealt_term``, if that is given.
    """
    study, measure = context.study, design.measure
    windows = tuple(sorted(design.windows))
    # Folded cells rest on the same windows, but each takes another stimulus or hemisphere of them.
    folded = isinstance(measure, Derived) and bool(design.differing) and len(windows) > 1
    unlike = folded or len({frozenset(cell.windows) for cell in design.cells}) > 1
    names = dict.fromkeys(each.measure for each in windows) if design.compares_subjects else {}
    estimator = Estimator(
        windows,
        chance=any(cell.column == "chance" for cell in design.cells),
        match=unlike and can_match(design, study),
        single=one_block or needs_one_block(design),
        fixed=tuple(name for name in names if through_fixed_filter(name, study)),
    )
    if not keeps_noise and can_subtract_noise(design.measures, study):
        estimator = replace(estimator, quantity="without noise")
    controls = controls_of(design, study, estimator, context.conditions)
    try:
        design = replace(design, sham=sham_of(design, study, dealt_term, between_term))
    except InputError as error:
        design = replace(design, why_no_sham=str(error))
    form = estimator.form_of(measure)
    return replace(design, measure=form, estimator=estimator, controls=controls)


def can_subtract_noise(measures: list[str], study: Study) -> bool:
    return all(study.measures[name].without_noise() for name in measures)
