"""How a test's effect can be taken out of the data, with the nuisance left in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cortide.study.settings.sides import Cell, Sides, participant_columns
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Anova, Model
from cortide.study.subject.demands import Tallies
from cortide_runtime.errors import InputError, listing

WORDS = {
    "dealt": "each subject's trials were dealt anew between the conditions, in the same numbers",
    "cut": "all subjects were drawn from those with more data, and cut to the real counts",
    "mismatched": "each trial was given another's stimulus",
    "inverted": "trials were inverted at random",
    "backwards": "trials were reversed in time at random",
}


@dataclass(frozen=True)
class ShamDesign:
    kind: str
    conditions: tuple[str, ...] = ()  # that are dealt
    term: str = ""  # of an ANOVA or a model: the one whose effect is taken out


def sham_design(sides: Sides, study: Study) -> ShamDesign:
    """Refuses, with the reason, a test that has none."""
    test, cells = sides.test, {cell for own in sides.cells for cell in own}
    if not cells:
        raise InputError("its measure is made from the conditions' values, not from trials")
    if isinstance(test, Model) and not set(sides.between) <= set(participant_columns(sides, study)):
        raise InputError("its predictors are other measures or trial metadata")
    if isinstance(test, Model) and "condition" in sides.differing:
        return _dealing(cells, study, "condition")
    if sides.between:
        return ShamDesign("cut", term=sides.between[0] if isinstance(test, Model) else "")
    if isinstance(test, Anova):
        for factor in test.factors:
            if factor == "condition" or f"{{{factor}}}" in str(test.where.get("condition")):
                return _dealing(cells, study, factor)
    if sides.differing == {"condition"}:
        return _dealing(cells, study, "")
    if sides.differing:
        raise InputError(f"its sides differ by {listing(sorted(sides.differing))}, not by trials")
    chance, b = sides.measure.chance, getattr(test, "b", None)
    if b == "surrogate":
        fixed = getattr(study.measures[min(cells).measure], "surrogate", None) == "neighbours"
        return ShamDesign("inverted" if fixed else "mismatched")
    kind = chance.sham or chance.surrogate
    if b is not None and (sides.against_chance or b == chance.value) and kind in WORDS:
        return ShamDesign(kind)
    raise InputError(f"no rearrangement of trials takes out a difference from {b!r}")


def _dealing(cells: set[Cell], study: Study, term: str) -> ShamDesign:
    conditions = tuple(sorted({cell.condition for cell in cells}))
    for measure in (study.computed[cell.measure] for cell in cells):
        given = getattr(measure, "frequency", None)
        table = given if measure.frequency_by_condition and isinstance(given, dict) else {}
        if len({table[name] for name in conditions if name in table}) > 1:
            raise InputError("its conditions are read at different frequencies")
    return ShamDesign("dealt", conditions, term)


def cast_subjects(
    labels: pd.Series, tallies: dict[str, Tallies], generator: np.random.Generator
) -> dict[str, str]:
    """For the kind "cut": the subjects with more data, each with the one whose part it plays."""
    totals = pd.Series({name: sum(map(len, tallies[name].values())) for name in labels.index})
    groups = totals.groupby(labels).agg(["median", "size"]).sort_values(["median", "size"])
    rich = labels == groups.index[-1] if len(groups) > 1 else totals >= totals.median()
    donors = generator.permutation(labels.index[rich]).tolist()
    if len(donors) < max(2 * len(groups), 4):
        raise InputError(f"only {len(donors)} subjects have the larger amount of data")
    # In proportion to the groups, but two or more of each.
    order = pd.Series(generator.random(len(labels)), labels.index).groupby(labels).rank()
    turn = (order / labels.map(groups["size"])).where(order > 2, 0)
    return dict(zip(donors, turn.sort_values(kind="stable").index, strict=False))
