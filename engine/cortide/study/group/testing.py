"""Run one test, on values that are alike in all but the effect."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import pandas as pd
import xarray as xr

from cortide.jobs.store import Store
from cortide.recordings.matching import are_alike
from cortide.stats.null import Spread
from cortide.study.group.anovas import run_anova
from cortide.study.group.cautions import (
    cautioned,
    pooled_ends,
)
from cortide.study.group.circularity import chain_of, is_independent
from cortide.study.group.circumstances import confounds_of, power_between_places
from cortide.study.group.confounds import Confounds
from cortide.study.group.contrasts import run_contrast
from cortide.study.group.corrections import (
    corrections,
    counts_offset,
    why_invalid,
)
from cortide.study.group.joining import addresses_of, derived_parts, each_subject, facts_of, held
from cortide.study.group.matching import Ground, group_labels, subject_tallies
from cortide.study.group.models import run_model
from cortide.study.group.tested import (
    Tested,
    beside_fixed_filter,
    only_at,
    with_subjects,
    without_p,
)
from cortide.study.group.values import GroupData
from cortide.study.measures.base import Derived
from cortide.study.results.places import Places
from cortide.study.settings.sides import Sides, sides_of
from cortide.study.settings.study import Study
from cortide.study.settings.tests import Anova, Contrast, Model, Test
from cortide.study.subject.controls import Controls
from cortide.study.subject.demands import Demand, size_for
from cortide.study.subject.task import Outcome
from cortide_runtime.errors import InputError, listing, warn
from cortide_runtime.messages import collecting

_ALIKE = 1.2  # the ratio of two groups' mean counts


@dataclass(frozen=True, eq=False)
class Tester:
    study: Study
    conditions: list[str]
    outcomes: list[Outcome]
    store: Store
    places: Places
    plain: Mapping[str, xr.Dataset]  # the measures' own values
    scratch: Path
    spread: Spread | None = None

    def run(
        self,
        name: str,
        ground: Ground,
        passed: Callable[[str], set[str]],
        *,
        described: bool = False,
    ) -> Tested:
        """``passed`` gives an earlier contrast's significant places. A test that is ``described``
        has the subjects' values too."""
        study, test, demand = self.study, self.study.tests[name], ground.demand
        sides = self._sides(name, demand)
        matched = demand.match and self._was_matched(demand)
        choosers = chain_of(name, study)[:-1]
        unequal = bool(choosers) and self._are_unequal(sides, demand)
        circular = [
            other
            for other in choosers
            if not is_independent(
                sides, sides_of(study.tests[other], study, self.conditions), unequal=unequal
            )
        ]
        chosen = set().union(*map(passed, test.within or ()))
        if circular and not test.pool:
            if not chosen:
                raise InputError(f"No place passed {listing(test.within or ())}.")
            test = test.model_copy(update={"within": None})
        if sides.against_chance and sides.measure.chance.exists:
            level = sides.measure.chance.value
            test = test.model_copy(update={"b": "chance" if level is None else float(level)})
        with tempfile.TemporaryDirectory(dir=self.scratch, ignore_cleanup_errors=True) as own:
            folder, controls, left_out = Path(own), ground.controls, self._left_out(name, ground)

            def through(demand: Demand, *, fixed: bool) -> tuple[Tested, GroupData]:
                data = self._data(sides, controls, demand, folder, fixed=fixed)
                data = replace(data, passed=passed, left_out=left_out)
                tested = self._tested(name, test, data, ground.unequal)
                quantity = data.datasets[sides.measures[0]].attrs["quantity"]
                tested = replace(tested, quantity=quantity)
                return only_at(tested, chosen) if circular and not test.pool else tested, data

            tested, data = through(demand, fixed=False)
            if described and controls.adaptive:
                with collecting(), suppress(InputError):  # it would only repeat the warnings
                    beside = through(controls.with_fixed_filter(demand), fixed=True)[0]
                    tested = beside_fixed_filter(tested, beside)
            if described:  # while the values are still in the folder
                facts = {m: facts_of(m, self.outcomes, self.store) for m in demand.measures}
                confounds = self.confounds(name, ground, folder) or self._at_ends(
                    sides, ground, data
                )
                tested = cautioned(name, tested, sides, study, ground, data, facts, confounds)
                tested = with_subjects(tested, test)
        mirrored = data.mirrored is not None
        said = corrections(sides, ground, matched, circular, mirrored=mirrored)
        tested = replace(tested, corrections=[*said, *tested.corrections])
        if counts_offset(sides, study):
            warn(
                f"{name}: a constant offset of the amplifier would pass for a response. Unless the "
                "files are already free of it, give the measure a baseline, or set a high-pass in "
                "preprocess.band."
            )
        if reason := why_invalid(sides, circular):
            warn(f"{name} has no p-values: {reason}.")
            return without_p(tested, reason)
        return tested

    def _sides(self, name: str, demand: Demand) -> Sides:
        """With the form of the measure that is tested."""
        sides = sides_of(self.study.tests[name], self.study, self.conditions)
        return replace(sides, measure=demand.form_of(sides.measure))

    def _data(
        self, sides: Sides, controls: Controls, demand: Demand, folder: Path, *, fixed: bool
    ) -> GroupData:
        """With ``fixed``, every predictor has a fixed filter, whichever the study names."""
        names = dict.fromkeys([*sides.measures, *sides.outcomes])
        datasets = {name: self._dataset(name, demand, folder) for name in names}
        for name, wanted in controls.predictors.items():
            if fixed or name not in controls.adaptive:
                datasets[name] = self._dataset(name, wanted, folder)
        mirrored = None
        if controls.mirrored:
            with suppress(InputError):  # the result then has a caution
                wanted = replace(demand, mirrored=True)
                mirrored = {name: self._dataset(name, wanted, folder) for name in names}
        forms = {name: demand.form_of(self.study.measures[name]) for name in names}
        measures, plain = self.study.measures | forms, {**datasets, **self.plain}
        return GroupData(measures, datasets, set, folder, plain, (), mirrored, sides.selectors)

    def confounds(self, name: str, ground: Ground, folder: Path) -> Confounds | None:
        """What else could differ between the test's sides."""
        sides = self._sides(name, ground.demand)
        if not ground.demand.cells:
            return None
        measure, power = sides.cells[0][0].measure, None
        if wanted := ground.controls.power:
            with suppress(InputError):
                power = self._dataset(measure, wanted, folder)
        everyone = [o.subject for o in self.outcomes if o.subject not in ground.too_short]
        subjects = group_labels(sides, self.study, everyone).index.tolist()
        facts = facts_of(measure, self.outcomes, self.store)
        return confounds_of(sides, self.study, ground.demand, facts, subjects, power)

    def _at_ends(self, sides: Sides, ground: Ground, data: GroupData) -> Confounds | None:
        """For coupling that is pooled over other pairs on each side."""
        wanted, name = ground.controls.power, sides.measures[0]
        if wanted is None or not sides.test.pool or sides.between:
            return None
        power, mirrored = self._dataset(name, wanted, data.scratch), None
        if data.mirrored is not None:
            mirrored = self._dataset(name, replace(wanted, mirrored=True), data.scratch)
        subjects = [x for x in power["subject"].values.tolist() if x not in data.left_out]
        ends = [pooled_ends(sides.test, side, data) for side in sides.selectors]
        return power_between_places(power, mirrored, ends, subjects)

    def _tested(self, name: str, test: Test, data: GroupData, unequal: bool) -> Tested:
        if isinstance(test, Model):
            return Tested(None, run_model(name, test, data, self.study))
        if isinstance(test, Anova):
            return run_anova(name, test, data)
        assert isinstance(test, Contrast)
        equal_var = not (test.groups or unequal)
        return run_contrast(
            name, test, data, self.study, self.places, self.spread, equal_var=equal_var
        )

    def _was_matched(self, demand: Demand) -> bool:
        if demand.size is not None:
            return True
        per_trial = all(self.study.computed[name].per_trial for name in demand.measures)
        tallies = (subject_tallies(demand, outcome, self.store) for outcome in self.outcomes)
        return any(size_for(own.values(), per_trial=per_trial) for own in tallies)

    def _are_unequal(self, sides: Sides, demand: Demand) -> bool:
        """Counts that vary alike in all the groups leave subjects exchangeable."""
        tallies = {o.subject: subject_tallies(demand, o, self.store) for o in self.outcomes}
        if not sides.between:
            return not all(are_alike(own.values()) for own in tallies.values())
        totals = pd.Series({name: sum(map(len, own.values())) for name, own in tallies.items()})
        means = totals.groupby(group_labels(sides, self.study, list(tallies))).mean()
        return bool(means.max() > _ALIKE * means.min())

    def _left_out(self, name: str, ground: Ground) -> set[str]:
        if ground.too_short:
            counts = listing((f"{k} ({count})" for k, count in ground.too_short.items()), 200)
            warn(
                f"{name}: left out for having fewer than {ground.floor} windows in a condition: "
                f"{counts}. To keep them, lower min_windows."
            )
        reasons = defaultdict(list)
        for outcome, measure in product(self.outcomes, ground.demand.measures):
            why = outcome.withheld.get(ground.demand.name(measure))
            if why and outcome.subject not in ground.too_short:
                reasons[why].append(outcome.subject)
        for why, subjects in reasons.items():
            warn(f"{name}: left out {listing(subjects, 200)}: {why}.")
        return {*ground.too_short, *(subject for own in reasons.values() for subject in own)}

    def _dataset(self, name: str, demand: Demand, folder: Path) -> xr.Dataset:
        """A subject who had no need to meet the demand gives the measure's own values."""
        measure, count = demand.form_of(self.study.measures[name]), len(self.outcomes)
        if isinstance(measure, Derived) and demand.cells:
            parent = self._dataset(measure.measure, demand, folder)
            if parent is not self.plain.get(measure.measure):
                return held(derived_parts(measure, {measure.measure: parent}), count, folder)
        own = addresses_of(demanded := demand.name(name), self.outcomes)
        if not own:
            reasons = [o.withheld[demanded] for o in self.outcomes if demanded in o.withheld]
            everyone = len(reasons) == len(addresses_of(name, self.outcomes))
            if reasons and (everyone or demand.alters_values):
                raise InputError(f"{reasons[0][0].upper()}{reasons[0][1:]}.")
            if name not in self.plain:
                raise InputError(f"No subject has the measure {name}.")
            return self.plain[name]
        conditions = list(dict.fromkeys(c.condition for c in demand.cells if c.measure == name))
        conditions.sort(key=measure.labels(self.conditions)["condition"].index)
        columns = [*measure.compared_columns(), "n_windows", "n_trials"]
        addresses = own if demand.alters_values else addresses_of(name, self.outcomes) | own
        parts = each_subject(addresses, self.store, conditions, columns)
        return held(parts, count, folder)
