"""Plan each sham of a test, and run the test on it."""

import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cortide.jobs.store import Store
from cortide.study.group.cancellation import without_cancellation
from cortide.study.group.circularity import chain_of
from cortide.study.group.contrasts import OUT_OF_REACH
from cortide.study.group.matching import (
    Ground,
    group_labels,
    needs_all_counts,
    settle,
    subject_tallies,
)
from cortide.study.group.sham_design import ShamDesign, cast_subjects, sham_design
from cortide.study.group.testing import Tester
from cortide.study.group.values import significant_places
from cortide.study.settings.sides import sides_of
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Contrast
from cortide.study.subject.demands import Demand, Sham, after_sham, own_demand
from cortide.study.subject.task import Outcome
from cortide_runtime.errors import InputError
from cortide_runtime.messages import collecting


class NoSham(str):
    """A reason that holds for the test itself, and not just for one sham of it."""


@dataclass(frozen=True, eq=False)
class Staging:
    """One sham of one test."""

    term: str
    grounds: dict[str, Ground]  # of the contrasts that choose its places, and last of itself
    shams: dict[str, Sham]  # by subject
    parts: dict[str, str]  # the subject whose place in the design each takes

    def demands(self, subject: str) -> list[Demand]:
        sham = self.shams.get(subject)
        return [replace(own.demand, sham=sham) for own in self.grounds.values() if sham]


def stage_shams(
    name: str,
    study: Study,
    conditions: list[str],
    outcomes: list[Outcome],
    store: Store,
    count: int,
) -> tuple[ShamDesign, list[Staging]]:
    """Raises InputError if the test has no sham."""
    sides = {own: sides_of(study.tests[own], study, conditions) for own in chain_of(name, study)}
    demands = {
        test: without_cancellation(own_demand(its_sides, study), study, outcomes, store)
        for test, its_sides in sides.items()
    }
    design = sham_design(sides[name], study)
    real = {
        own: {each.subject: subject_tallies(demand, each, store) for each in outcomes}
        for own, demand in demands.items()
    }
    labels = group_labels(sides[name], study, [k for k, own in real[name].items() if own])
    if needs_all_counts(sides[name]):
        labels = labels.drop(list(settle(sides[name], study, demands[name], real[name]).too_short))
    stagings = []
    for number in range(count):
        common = Sham(design.kind, (study.seed, number), design.conditions)
        parts = {each.subject: each.subject for each in outcomes}
        if design.kind == "cut":
            parts = cast_subjects(labels, real[name], np.random.default_rng(common.seed))
        shams = {}
        for subject, part in parts.items():
            counts = tuple((c, len(t)) for c, t in real[name][part].items() if design.kind == "cut")
            seed = *common.seed, zlib.crc32(subject.encode())
            shams[subject] = replace(common, seed=seed, counts=counts)
        grounds = {}
        for own, demand in demands.items():
            ground = Ground(demand)
            if needs_all_counts(sides[own]):
                tallies = {parts[k]: after_sham(real[own][k], sham) for k, sham in shams.items()}
                ground = settle(sides[own], study, demand, tallies)
            grounds[own] = replace(ground, demand=replace(ground.demand, sham=common))
        stagings.append(Staging(design.term, grounds, shams, parts))
    return design, stagings


def as_cast(staging: Staging, outcomes: Iterable[Outcome]) -> list[Outcome]:
    """The subjects' values in this sham, under the names of the parts that they play."""
    cast = []
    for outcome in (each for each in outcomes if each.subject in staging.parts):
        own = Outcome(staging.parts[outcome.subject], counted=outcome.counted)
        for ground, demand in zip(
            staging.grounds.values(), staging.demands(outcome.subject), strict=True
        ):
            for measure in filter(outcome.values.__contains__, demand.measures):
                theirs, ours = demand.name(measure), ground.demand.name(measure)
                own.values[measure] = outcome.values[measure]
                if theirs in outcome.values:
                    own.values[ours] = outcome.values[theirs]
                else:
                    own.withheld[ours] = outcome.withheld[theirs]
        cast.append(own)
    return cast


def smallest_p(tester: Tester, grounds: dict[str, Ground], term: str) -> float | str:
    """Corrected; 1 if no place was chosen for the test; or why it could not be run."""
    passed: dict[str, set[str]] = {}
    with collecting() as said:
        for name, ground in grounds.items():
            test = tester.study.tests[name]
            if test.within and not any(passed.get(other) for other in test.within):
                passed[name], tested = set(), None
                continue
            try:
                tested = tester.run(name, ground, passed.__getitem__)
            except InputError as error:
                return str(error)
            if isinstance(test, Contrast) and tested.dataset is not None:
                passed[name] = significant_places(tested.dataset, test.alpha)
    if tested is None or tested.withheld:
        return 1.0 if tested is None else NoSham(tested.withheld)
    if any(text.startswith(f"{name}: {OUT_OF_REACH}") for text in said.warnings):
        return f"with {len(tester.outcomes)} subjects in a sham, no p could reach alpha"
    if tested.dataset is None:
        p = _of_term(tested.tables, term)
    else:
        corrected = tested.dataset["p_corrected"]
        p = (corrected.sel(term=term) if "term" in corrected.dims else corrected).values
    return float(np.nanmin(p)) if np.isfinite(p).any() else "it gave no p-value"


def _of_term(tables: dict[str, pd.DataFrame], column: str) -> np.ndarray:
    """The model's first main effect of this column, such as age, abs_age_30 or C(age)[T.2]."""
    rows, pattern = tables[""], rf"(?:^|[_(]){re.escape(column)}(?:$|[_)\[])"
    rows = rows[rows["term"].str.contains(pattern) & ~rows["term"].str.contains(":")]
    if rows.empty and tables["comparison"]["formula"].nunique() > 1:
        return np.ones(1)  # a formula without it won everywhere
    return rows["p_corrected"][rows["term"] == rows["term"].min()].to_numpy(float)
