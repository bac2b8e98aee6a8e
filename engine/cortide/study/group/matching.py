"""Settle the size of the blocks for tests between subjects, from every subject's counts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import pandas as pd

from cortide.jobs.store import Entry, Store
from cortide.recordings.matching import are_alike, common_size
from cortide.sections import as_list
from cortide.study.group.cancellation import without_cancellation
from cortide.study.group.joining import stored_entry
from cortide.study.settings.participants import participant_column
from cortide.study.settings.sides import Sides, sides_of
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Model
from cortide.study.subject.controls import Controls, controls_of
from cortide.study.subject.demands import (
    Demand,
    Tallies,
    can_match,
    own_demand,
    size_for,
    tallies_for,
)
from cortide.study.subject.refit import adapts
from cortide.study.subject.task import Outcome
from cortide_runtime.errors import InputError
from cortide_runtime.messages import collecting

_FLOOR = 0.25  # of the typical count, in the condition and group where that is least


@dataclass(frozen=True)
class Ground:
    """What a test rests on."""

    demand: Demand
    too_short: dict[str, int] = field(default_factory=dict)  # subjects, with their counts
    floor: int = 0
    unequal: bool = False  # the counts that the subjects' values rest on, and so their variances
    controls: Controls = field(default_factory=Controls)

    @property
    def demands(self) -> list[Demand]:
        return self.controls.demands(self.demand)


def subject_tallies(demand: Demand, outcome: Outcome, store: Store) -> Tallies:
    def stored(measure: str, span: str) -> Entry | None:
        known = measure in outcome.counted
        return stored_entry(store, outcome.counted[measure][span]) if known else None

    return tallies_for(demand, stored)


def group_labels(sides: Sides, study: Study, subjects: list[str]) -> pd.Series:
    """Each tested subject's group; the same for all, if there are no groups."""
    test, labels = sides.test, pd.Series("", subjects)
    if "subject" in test.where:
        labels = labels[labels.index.isin(as_list(test.where["subject"]))]
    for column in sides.between if study.participants else ():
        # A fault in the table is reported by the test. A model's column may not be the table's.
        with collecting(), suppress(InputError):
            numeric = None if isinstance(test, Model) else not getattr(test, "groups", None)
            known = participant_column(study.participants, column, subjects, numeric=numeric)
            known = known[known.isin(getattr(test, "levels", None) or known.dropna())]
            labels = labels[labels.index.isin(known.index)]
            labels += "" if pd.api.types.is_numeric_dtype(known) else known[labels.index]
    return labels


def settle(
    sides: Sides,
    study: Study,
    demand: Demand,
    tallies: dict[str, Tallies],
    fitted: Mapping[str, int | None] = {},
) -> Ground:
    """By subject, the ``tallies``, and the number of windows that the inverse was ``fitted`` to.

    One very short recording must not set the size for all.
    """
    labels = group_labels(sides, study, [name for name, own in tallies.items() if own])
    if labels.empty:
        return Ground(demand)
    counts = pd.DataFrame(
        [{c: len(t) for c, t in tallies[name].items()} for name in labels.index], labels.index
    )
    across = bool(sides.between) and can_match(sides, study)
    per_trial = all(study.computed[name].per_trial for name in demand.measures)
    typical = counts.groupby(labels).median().min(axis=None)
    floor = sides.test.min_windows or math.ceil(_FLOOR * typical) * (across and not per_trial)
    least = counts.min(axis=1).astype(int)
    kept = [tally for name in least.index[least >= floor] for tally in tallies[name].values()]
    size = size_for(kept, per_trial=per_trial, single=demand.single) if across else None
    adaptive = not per_trial and any(
        adapts(study.computed[name], study.inverse_of(name), fixed=name in demand.fixed)
        for name in demand.measures
    )
    if across and adaptive and len({fitted.get(name) for name in least.index[least >= floor]}) > 1:
        size = size or common_size(kept)  # alike in the tested conditions, but not in the others
    demand = replace(demand, match=True, size=size) if size else demand
    unequal = not (are_alike(kept) or (size and demand.single))
    return Ground(demand, least[least < floor].to_dict(), floor, unequal)


def needs_all_counts(sides: Sides) -> bool:
    return bool(sides.test.min_windows or sides.between)


def first_ground(sides: Sides, study: Study, conditions: list[str]) -> Ground:
    """Before the subjects' counts are known."""
    demand = own_demand(sides, study)
    return Ground(demand, controls=controls_of(sides, study, demand, conditions))


def settle_tests(
    study: Study, conditions: list[str], outcomes: Sequence[Outcome], store: Store
) -> dict[str, Ground]:
    grounds, fitted = {}, {each.subject: each.summary.get("fitted_windows") for each in outcomes}
    for name, test in study.tests.items():
        sides = sides_of(test, study, conditions)
        ground = first_ground(sides, study, conditions)
        demand = without_cancellation(ground.demand, study, outcomes, store)
        ground = grounds[name] = replace(ground, demand=demand)
        if needs_all_counts(sides):
            tallies = {o.subject: subject_tallies(ground.demand, o, store) for o in outcomes}
            settled = settle(sides, study, ground.demand, tallies, fitted)
            grounds[name] = replace(settled, controls=ground.controls)
    return grounds


def distinct(demands: Iterable[Demand]) -> tuple[Demand, ...]:
    """Those that take any work."""
    return tuple(demand for demand in dict.fromkeys(demands) if not demand.is_plain)
