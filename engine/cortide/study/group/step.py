"""The group step. Each result has a key that follows the subjects' values and its own settings,
and is written again only when that changes."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import product
from typing import Any

import xarray as xr

from cortide.jobs.keys import key_of
from cortide.jobs.store import Store
from cortide.outputs.steps import Steps
from cortide.outputs.tsv import can_write_in_forks, write_table
from cortide.study.designs.common.design import Design
from cortide.study.designs.common.selection import significant_places
from cortide.study.group.cancellation import cancelled_sources
from cortide.study.group.cohort import Cohort
from cortide.study.group.corrections import fixed_filters
from cortide.study.group.joining import (
    addresses_of,
    derived_parts,
    each_subject,
    facts_of,
    report_missing,
)
from cortide.study.group.leakage import with_leakage_marks, write_leakage
from cortide.study.group.quality import check_losses, check_spans, check_sparseness, write_quality
from cortide.study.group.reliability import reliability_rows, reliability_table
from cortide.study.group.summaries import write_summaries
from cortide.study.group.testing import run_test
from cortide.study.measures.derived import Derived
from cortide.study.measures.measure import Measure
from cortide.study.measures.recorded import Recorded
from cortide.study.results.derivative import write_subject_tables
from cortide.study.results.leakage import Leakage, leakage_files, read_leakage
from cortide.study.results.places import Places
from cortide.study.results.quality import QUALITY, RELIABILITY
from cortide.study.results.reading import KINDS, open_result
from cortide.study.results.streaming import stacked_subjects
from cortide.study.results.writing import Files, write_result, write_subjects, write_tables
from cortide.study.settings.study import Study
from cortide.study.subject.task import FIXED_MAP, Outcome, halves_name
from cortide_atlases.parcellation import Atlas
from cortide_runtime.errors import InputError, naming, warn

_SMALL_TEST = 1e7  # values; smaller tests run side by side
_TFCE_COST = 100  # how many values each counts for, with TFCE


class Group:
    """Joins the subjects and runs the tests. ``keys`` and ``files`` grow as results are written."""

    def __init__(self, study: Study, atlas: Atlas, steps: Steps, memory: float) -> None:
        self.memory = memory  # the bytes that a process may need for one result
        self._study, self._steps, self._output = study, steps, steps.output
        self.places = Places(atlas, {})
        self.keys: dict[str, str] = {}
        self.files: Files = {kind: {} for kind in (*KINDS, "tables")}
        self.parts: dict[str, list[str]] = {}  # each result's further tables
        self.untested: dict[str, str] = {}  # and why
        self.corrections: dict[str, list[str]] = {}
        self.datasets: dict[str, xr.Dataset] = {}
        self.cautions: dict[str, list[str]] = {}  # on measures and tests
        self.designs: dict[str, dict[str, Any]] = {}  # each test's record
        self.leakages: dict[str, Leakage] = {}  # by the label of the inverse

    def _run_step(self, name: str, write: Callable[[], dict], *more: Any) -> None:
        """Run a step that writes a result, unless it is up to date, and record its files."""
        for kind, entries in self._steps.take(key_of(self.keys[name], more), write).items():
            if kind in ("untested", "corrections", "cautions", "designs"):
                getattr(self, kind).update(entries)
                continue
            self.files[kind] |= entries
            if kind == "tables":
                self.parts[name] = [table.removeprefix(name).removeprefix(".") for table in entries]
            else:
                self.datasets[name] = open_result(self._output.path / entries[name])

    def join(
        self, outcomes: list[Outcome], conditions: list[str], designs: list[Design], store: Store
    ) -> None:
        study, output = self._study, self._output
        key = key_of([(o.subject, o.quality, o.fit, o.summary) for o in outcomes])
        self.places.sensors.update(
            self._steps.take(key, partial(write_quality, outcomes, store, output))
        )
        self.keys[QUALITY] = key
        self._join_leakage(outcomes, store)
        check_losses(outcomes, designs)
        check_spans(outcomes)
        check_sparseness(study, outcomes)
        recorded = [
            partial(self._join_values, name, outcomes, conditions, store)
            for name in (*study.computed, *study.components)
            if any(name in outcome.values for outcome in outcomes)
        ]
        self._run_all(recorded)
        for name, derived in study.measures.items():
            if isinstance(derived, Derived) and set(derived.inputs()) <= set(self.datasets):
                self.keys[name] = key_of(name, derived, [self.keys[k] for k in derived.inputs()])
                with naming(f"measures.{name}"):
                    self._write(name, derived, derived_parts(derived, self.datasets))

    def write_reliability(
        self, outcomes: list[Outcome], conditions: list[str], store: Store
    ) -> None:
        study, rows, keys = self._study, [], []
        if study.report.reliability:
            for name in self.measures:
                stored = halves_name(study.recorded_name(name))
                halves = [
                    (outcome.subject, outcome.digests.get(stored), outcome.withheld.get(stored))
                    for outcome in outcomes
                ]
                keys.append(key_of("reliability", self.keys[name], halves))
                compute = partial(reliability_rows, name, study, outcomes, store, conditions)
                rows += self._steps.take(keys[-1], compute)
        self.keys[RELIABILITY] = key_of(keys)
        if rows:
            write = partial(write_table, self._output, RELIABILITY, reliability_table(rows))
            self._steps.take(self.keys[RELIABILITY], write)

    def _run_all(self, work: Sequence[Callable[[], None]]) -> None:
        """Run independent pieces of work, in forked processes where that is possible."""
        if can_write_in_forks():
            self._steps.take_ahead(work, self.memory)
        for task in work:
            task()

    def _join_values(
        self, name: str, outcomes: list[Outcome], conditions: list[str], store: Store
    ) -> None:
        values = {o.subject: o.digests[name] for o in outcomes if name in o.values}
        measure = self._study.computed.get(name)
        wanted = measure.labels(conditions)["condition"] if measure else None
        fixed = addresses_of(name + FIXED_MAP, outcomes)
        self.keys[name] = key_of(name, values, wanted, measure, fixed)
        self._write(
            name,
            measure,
            each_subject(addresses_of(name, outcomes), store, wanted),
            each_subject(fixed, store, wanted) if fixed else None,
        )
        if measure and measure.leaks:
            self._run_step(name, partial(_measure_cautions, name, outcomes, store), "cautions")

    def _join_leakage(self, outcomes: list[Outcome], store: Store) -> None:
        atlas, output = self.places.atlas, self._output
        for label in dict.fromkeys(label for outcome in outcomes for label in outcome.leakages):
            addresses = [
                outcome.leakages[label] for outcome in outcomes if label in outcome.leakages
            ]
            key = self.keys[leakage_files(label)[0]] = key_of(
                label, addresses, self.places.atlas_key
            )
            self._steps.take(key, partial(write_leakage, label, addresses, store, atlas, output))
            self.leakages[label] = read_leakage(output.path, atlas, label)

    def _leakage(
        self, measure: str, fixed: Collection[str] = ()
    ) -> tuple[Leakage | None, str | None]:
        """The leakage of the inverse that the measure went through, and its key."""
        study = self._study
        if not study.measures[measure].leaks:
            return None, None
        label = study.inverse_label(measure, fixed=study.recorded_name(measure) in fixed)
        return self.leakages.get(label), self.keys.get(leakage_files(label)[0])

    def _write(
        self,
        name: str,
        measure: Measure | None,
        parts: Iterator[xr.Dataset],
        fixed_maps: Iterator[xr.Dataset] | None = None,
    ) -> None:
        output, atlas = self._output, self.places.atlas
        if measure is None:
            self._run_step(name, lambda: write_subjects(output, "components", name, parts))
            return
        scaled = (
            part.assign_attrs(scale=measure.scale.name, tested=measure.tested_column)
            for part in parts
        )
        named = (_naming_the_atlas(part, atlas) for part in scaled)
        self._run_step(name, lambda: write_subjects(output, "measures", name, named), atlas.name)
        dataset, by_subject = self.datasets[name], any(e.bids for e in self._study.recordings)
        if isinstance(measure, Recorded):
            report_missing(name, dataset)

        leakage, leakage_key = self._leakage(name)

        def beside() -> Files:
            if by_subject:
                write_subject_tables(output, name, dataset)
            fixed = fixed_maps and stacked_subjects(part["value"] for part in fixed_maps)
            return write_summaries(output, name, self._study, dataset, atlas, leakage, fixed)

        self._run_step(name, beside, by_subject, self.places.atlas_key, leakage_key)

    def test_all(self, designs: list[Design], cohort: Cohort) -> None:
        """A large test keeps all the cores, or the cluster's workers, to itself."""
        small = [design for design in designs if self._is_small(design) and not design.test.within]
        if cohort.spread is None and can_write_in_forks():
            self._steps.take_ahead(
                [partial(self._test, design, cohort) for design in small], self.memory
            )
        for design in designs:
            self._test(design, cohort)

    def _is_small(self, design: Design) -> bool:
        datasets = [self.datasets[name] for name in design.measures if name in self.datasets]
        size = sum(dataset["value"].size for dataset in datasets)
        return size * (_TFCE_COST if design.test.correction == "tfce" else 1) < _SMALL_TEST

    def _test(self, design: Design, cohort: Cohort) -> None:
        name, estimated = design.name, []
        for estimator in design.estimators:
            for measure, outcome in product(estimator.measures, cohort.outcomes):
                stored = estimator.name(measure)
                of_subject = outcome.digests.get(stored), outcome.withheld.get(stored)
                estimated.append((*of_subject, outcome.counted.get(measure)))
        named = [
            *design.measures,
            *(predictor.name for predictor in design.predictors),
            *(design.test.within or ()),
        ]
        leakage = self._leakage(design.measures[0], design.estimator.fixed)[1]
        context = self.places.key, cohort.conditions, leakage, self._study.report.reliability
        self.keys[name] = key_of(design, list(map(self.keys.get, named)), estimated, context)
        self._run_step(name, partial(self._tested, design, cohort))

    @property
    def measures(self) -> dict[str, xr.Dataset]:
        return {
            name: dataset for name, dataset in self.datasets.items() if name in self._study.measures
        }

    def _passed(self, name: str) -> set[str]:
        if name not in self.datasets:
            return set()
        return significant_places(self.datasets[name], self._study.contrasts[name].alpha)

    def _tested(self, design: Design, cohort: Cohort) -> dict[str, dict]:
        """Run a test and write it. If the data cannot support it, record why and go on."""
        name, record = design.name, design.record()
        try:
            inference = run_test(design, cohort, self._passed, described=True)
        except InputError as error:
            warn(f"{name} was not tested. {error}")
            return {"untested": {name: str(error)}, "designs": {name: record}}
        leakage = self._leakage(design.measures[0], design.estimator.fixed)[0]
        if leakage and design.has_sources:
            inference = with_leakage_marks(inference, leakage, design.measure, design.test.alpha)
        record |= {"fixed_filters": fixed_filters(design, self._study)}
        record |= {"wording": asdict(inference.wording)}
        entries: dict[str, dict] = {
            "designs": {name: record},
            "cautions": {name: inference.cautions},
            "corrections": {name: inference.corrections},
        }
        if inference.withheld:
            entries["untested"] = {name: inference.withheld}
        where = self._output, design.test.section, name
        files = write_result(*where, inference.dataset) | write_tables(*where, inference.tables)
        return files | entries


def _naming_the_atlas(dataset: xr.Dataset, atlas: Atlas) -> xr.Dataset:
    """Update the atlas's name. A user's own goes by its path, which may since have changed."""
    for column in dataset.data_vars.values():
        if "atlas" in column.attrs:
            column.attrs["atlas"] = atlas.name
    return dataset


def _measure_cautions(name: str, outcomes: list[Outcome], store: Store) -> dict[str, dict]:
    cautions = cancelled_sources(facts_of(name, outcomes, store))
    for text in cautions:
        warn(f"{name}: {text}")
    return {"cautions": {name: cautions}}
