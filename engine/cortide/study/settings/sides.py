"""What a test compares, as far as the settings say."""

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from cortide.recordings.tables import column_key
from cortide.sections import as_list
from cortide.stats.formulas import parse_formula
from cortide.study.measures.base import Derived, Measure
from cortide.study.results.layout import SERIES
from cortide.study.settings.participants import participants_table
from cortide.study.settings.study import Study
from cortide.study.settings.tests import (
    Anova,
    Contrast,
    Model,
    Selector,
    Side,
    Test,
    as_selector,
    cell_selectors,
    measure_named,
)
from cortide_runtime.errors import InputError

HEMISPHERE_KEYS = ("hemisphere", "seed_hemisphere", "target_hemisphere")


class Cell(NamedTuple):
    """A set of windows: a measure's, in one condition, and in its own span or its baseline."""

    measure: str
    condition: str
    span: str = "value"


@dataclass(frozen=True, eq=False)
class Sides:
    test: Test
    selectors: list[Selector]  # each with its measure
    cells: list[list[Cell]]  # the windows that each side rests on
    measure: Measure  # of the first
    against_chance: bool
    has_series: bool  # times or frequencies, each of which is tested
    outcomes: list[str]  # other measures that a model explains

    @property
    def between(self) -> list[str]:
        """The names that may tell subjects apart."""
        if isinstance(self.test, Model):
            own = {"value", "condition", "subject"}
            return [name for name in formula_columns(self.test) if name not in own]
        return [x for key in ("groups", "covariate") if (x := getattr(self.test, key, None))]

    @property
    def differing(self) -> set[str]:
        """The keys by which the sides differ."""
        first = self.selectors[0]
        return {key for own in self.selectors for key in own if own[key] != first.get(key)}

    @property
    def measures(self) -> list[str]:
        return list(dict.fromkeys(str(selector["measure"]) for selector in self.selectors))


def participant_columns(sides: Sides, study: Study) -> list[str]:
    """The test's predictors that are in the participants table."""
    if sides.between and study.participants:
        with suppress(InputError):  # the test itself says what is amiss with the table
            columns = participants_table(study.participants).columns
            return [name for name in sides.between if column_key(name) in columns]
    return []


def compares_subjects(sides: Sides, study: Study) -> bool:
    """A model of columns that vary within each subject does not."""
    if not isinstance(sides.test, Model):
        return bool(sides.between)
    per_trial = {name for name, measure in study.computed.items() if measure.per_trial}
    of_subjects = set(sides.between) & set(study.measures) - per_trial
    return bool(of_subjects or participant_columns(sides, study))


def recorded_name(name: str, study: Study) -> str:
    """Of the computed measure that this one is, or is derived from."""
    while isinstance(measure := study.measures[name], Derived):
        name = measure.measure
    return name


def inverse_label(measure: str, study: Study, *, fixed: bool = False) -> str:
    """What tells a measure's inverse from the study's others. It is empty for [inverse] itself or,
    if no measure takes that, for the first measure's."""
    leaking = {name: each.inverse for name, each in study.computed.items() if each.leaks}
    keys, main = leaking[recorded_name(measure, study)], min(leaking.values(), key=bool)
    first = next(name for name in leaking if leaking[name] == keys)
    return ".".join(filter(None, [first if keys != main else "", "fixed" if fixed else ""]))


def formula_columns(model: Model) -> list[str]:
    columns = (name for formula in model.formulas for name in parse_formula(formula).columns)
    return list(dict.fromkeys(columns))


def sides_of(test: Test, study: Study, conditions: list[str]) -> Sides:
    given: list[Any] = cell_selectors(test) if isinstance(test, Anova) else [{}]
    b = None
    if isinstance(test, Contrast):
        given, b = list(test.across or [test.a]), test.b
    first = _selector(test, given[0], study, conditions)
    measure = study.measures[str(first["measure"])]
    chance = measure.chance
    against_chance = (b == "chance" and b not in conditions) or (
        isinstance(b, float) and b in chance.nominal and b != chance.value
    )
    if isinstance(b, str | dict) and not against_chance and b not in measure.references():
        given.append(b)
    selectors = [_selector(test, side, study, conditions) for side in given]
    if isinstance(test, Model) and "condition" in formula_columns(test):
        selectors = [first | {"condition": own} for own in _conditions(first, study, conditions)]
    cells = [_cells(selector, study, conditions) for selector in selectors]
    if b == "baseline" and b in measure.references():
        cells.append([cell._replace(span="baseline") for cell in cells[0]])
    outcomes = _outcomes(test, study, str(first["measure"]))
    for name, (own, selector) in product(outcomes, list(zip(cells, selectors, strict=False))):
        theirs = _conditions({"measure": name}, study, conditions)
        shared = [each for each in _conditions(selector, study, conditions) if each in theirs]
        own.extend(Cell(name, each) for each in shared or theirs)
    series = set(SERIES) & set(measure.labels(conditions))
    has_series = any(isinstance(first.get(dim, []), list) for dim in series)
    return Sides(test, selectors, cells, measure, against_chance, has_series, outcomes)


def _outcomes(test: Test, study: Study, own: str) -> list[str]:
    """Their counts need matching as much as those of the model's own measure."""
    formulas = test.formulas if isinstance(test, Model) else []
    named = {word for each in formulas for word in re.findall(r"\w+", each.partition("~")[0])}
    whole = [name for name, measure in study.computed.items() if not measure.per_trial]
    return sorted(named.intersection(whole) - {own}) if own in whole else []


def _selector(test: Test, side: Side, study: Study, conditions: list[str]) -> Selector:
    name = measure_named(test, side if isinstance(side, dict) else {}, study.measures)
    labels = {dim: own for dim, own in study.measures[name].labels(conditions).items() if own}
    return test.where | as_selector(side, labels) | {"measure": name}


def _conditions(selector: Selector, study: Study, conditions: list[str]) -> list[str]:
    every = study.measures[str(selector["measure"])].labels(conditions)["condition"]
    return list(map(str, as_list(selector.get("condition", every))))


def _cells(selector: Selector, study: Study, conditions: list[str]) -> list[Cell]:
    name, own = str(selector["measure"]), _conditions(selector, study, conditions)
    while isinstance(measure := study.measures[name], Derived):
        name, own = measure.measure, own and measure.parent_conditions(own)
    return [Cell(name, condition) for condition in own]
