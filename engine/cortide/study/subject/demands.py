"""What a test asks of each subject, beyond the measures' own values."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

import numpy as np

from cortide.jobs.keys import key_of
from cortide.jobs.store import Entry
from cortide.recordings.matching import (
    Size,
    Tally,
    are_alike,
    common_size,
    cut_down,
    dealt,
    size_within_trials,
)
from cortide.study.measures.base import Derived, Measure, Recorded
from cortide.study.settings.sides import Cell, Sides, compares_subjects
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Contrast, Model
from cortide.study.subject.safeguards import can_subtract_noise, through_fixed_filter

Tallies = dict[Cell, Tally]


@dataclass(frozen=True)
class Sham:
    """One version of a subject's data without the effect."""

    kind: str  # "dealt", "cut", "mismatched", "inverted" or "backwards"
    seed: tuple[int, ...]
    conditions: tuple[str, ...] = ()  # that are dealt anew
    counts: tuple[tuple[Cell, int], ...] = ()  # of windows, to cut down to


@dataclass(frozen=True)
class Demand:
    cells: tuple[Cell, ...]
    chance: bool = False  # from a surrogate
    match: bool = False  # its cells in count
    size: Size | None = None  # that all subjects share; else each finds its own
    single: bool = False  # one block a cell, for statistics that need more than equal means
    sham: Sham | None = None
    fixed: tuple[str, ...] = ()  # the measures to take through a filter that is alike for all
    mirrored: bool = False  # with the subject's left and right exchanged
    quantity: Literal["value", "without noise", "power at the ends"] = "value"

    @property
    def measures(self) -> list[str]:
        return list(dict.fromkeys(cell.measure for cell in self.cells))

    @property
    def is_plain(self) -> bool:
        return not (self.match or self.alters_values)

    @property
    def alters_values(self) -> bool:
        """Even where counts need no matching."""
        changes = self.chance, self.sham, self.fixed, self.mirrored, self.quantity != "value"
        return any(changes)

    def form_of(self, measure: Measure) -> Measure:
        """What is computed and tested in the measure's place."""
        if self.quantity == "power at the ends" and isinstance(measure, Recorded):
            return measure.power_at_ends() or measure
        return (self.quantity == "without noise" and measure.without_noise()) or measure

    def name(self, measure: str) -> str:
        """Of its values among a subject's."""
        return f"{measure}@{key_of(self)[:16]}"


def can_match(sides: Sides, study: Study) -> bool:
    """A mean that counts do not bias still has a spread that they do."""
    measures = [study.measures[cell.measure] for own in sides.cells for cell in own]
    by_spread = bool(measures and sides.between) and _is_corrected(sides)
    return sides.test.match and (by_spread or any(own.biased_by_count for own in measures))


def _is_corrected(sides: Sides) -> bool:
    """Over a family of places, times or frequencies."""
    many = sides.has_series or not sides.test.pool
    return many and getattr(sides.test, "correction", "none") != "none"


def _needs_one_block(sides: Sides) -> bool:
    """Means over unequally many blocks agree in their centres, but not in spread or skew. That
    will not do for ranks and ratios, nor in the far tails that a correction over places reaches,
    nor for a model, whose formula may put the values on any scale."""
    test = sides.test
    by_rank = getattr(test, "test", "") in ("wilcoxon", "friedman")
    by_ratio = isinstance(test, Contrast) and (test.index or test.statistic == "log_f")
    lopsided = _is_corrected(sides) or (sides.measure.skewed and bool(sides.between))
    return by_rank or by_ratio or lopsided or sides.measure.erratic or isinstance(test, Model)


def own_demand(sides: Sides, study: Study) -> Demand:
    """As far as a subject can meet it without the others' counts."""
    cells = tuple(sorted({cell for own in sides.cells for cell in own}))
    # Folded sides rest on the same windows, but each takes another stimulus or hemisphere of them.
    folded = isinstance(sides.measure, Derived) and bool(sides.differing) and len(cells) > 1
    unlike = folded or len({frozenset(own) for own in sides.cells}) > 1
    chance = sides.against_chance and sides.measure.chance.surrogate is not None
    match = unlike and can_match(sides, study)
    names = dict.fromkeys(cell.measure for cell in cells) if compares_subjects(sides, study) else {}
    fixed = tuple(name for name in names if through_fixed_filter(name, study))
    single = _needs_one_block(sides)
    if can_subtract_noise(sides, study):
        return Demand(cells, match=match, single=single, fixed=fixed, quantity="without noise")
    return Demand(cells, chance, match, single=single, fixed=fixed)


def tallies_in(entry: Entry) -> dict[str, Tally]:
    """By condition, from what the stage "trials" stored."""
    arrays, conditions = entry.arrays, entry.arrays["condition"]
    every = Tally(
        np.arange(len(conditions)),
        arrays["trial"],
        arrays["place"],
        arrays["whole_file"],
        entry.facts["gap"],
    )
    return {name: every.select(conditions == name) for name in dict.fromkeys(conditions.tolist())}


def tallies_for(demand: Demand, stored: Callable[[str, str], Entry | None]) -> Tallies:
    """Those that the subject has, after any sham. ``stored`` takes a measure and a span."""
    tallies: Tallies = {}
    for measure, span in dict.fromkeys((cell.measure, cell.span) for cell in demand.cells):
        if (entry := stored(measure, span)) is None:
            continue
        own = {Cell(measure, name, span): tally for name, tally in tallies_in(entry).items()}
        tallies |= {cell: tally for cell, tally in own.items() if cell in demand.cells}
    return tallies if demand.sham is None else after_sham(tallies, demand.sham)


def after_sham(tallies: Tallies, sham: Sham) -> Tallies:
    """Each measure and span has windows of its own, and the same random numbers."""
    changed: Tallies = {}
    for _, own in groupby(tallies.items(), lambda item: (item[0].measure, item[0].span)):
        changed |= _shammed(dict(own), sham)
    return changed


def _shammed(tallies: Tallies, sham: Sham) -> Tallies:
    generator, counts = np.random.default_rng(sham.seed), dict(sham.counts)
    pooled = {cell: tally for cell, tally in tallies.items() if cell.condition in sham.conditions}
    if pooled:
        return tallies | dict(zip(pooled, dealt(list(pooled.values()), generator), strict=True))
    return {c: cut_down(own, counts.get(c, len(own)), generator) for c, own in tallies.items()}


def size_for(tallies: Collection[Tally], *, per_trial: bool, single: bool = False) -> Size | None:
    """None if they are alike as they are."""
    if not per_trial:
        return None if are_alike(tallies) else common_size(list(tallies), spread=single)
    trials = [tally.by_trial() for tally in tallies]
    if are_alike(trial for own in trials for trial in own):
        return None
    return min(
        map(size_within_trials, trials), key=lambda size: size.length
    )  # so none is lost whole
