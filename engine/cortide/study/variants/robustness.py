"""How far each test's findings hold across the variants."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.stats.joint import Joint, joint_test
from cortide.study.results.ranking import is_signed
from cortide.study.settings.toml import value as as_toml
from cortide.study.variants.choices import Choice
from cortide.study.variants.planning import Multiverse, Variant
from cortide.study.variants.running import StoredTest, VariantTests, read_stored_test
from cortide.study.variants.tracking import (
    TrackedFinding,
    aligned,
    findings_to_track,
    outcome_in_variant,
)
from cortide_atlases.parcellation import Atlas
from cortide_runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Robustness:
    """One test's results across all variants."""

    name: str
    study: StoredTest  # its result as the study stands
    tracked: list[TrackedFinding]
    table: pd.DataFrame  # a row for each variant and finding
    agreement: xr.DataArray  # the count of variants that are significant with the study's sign
    significant: set[int]  # the variants in which anything is significant
    n_distinct: int  # of the variants' results, since a setting may have no bearing on the test
    quantities: set[str]  # the units of the variants' effects
    untested: dict[str, str]  # variants, and why
    joint: dict[str, Joint]  # by family
    n_shared: int  # the subjects behind those, if some had to be left out; else 0
    missing: dict[str, list[str]]  # each subject whom only some variants have, and the others


def as_text(value: Any) -> Any:
    """A setting for a table: as the study file has it, but without quotes round a word."""
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        return value
    return "{}" if value == {} else as_toml(value)


def robustness_of(
    name: str,
    multiverse: Multiverse,
    reference: VariantTests,
    tested: Mapping[Variant, VariantTests],
    atlas: Atlas,
    keep: Callable[[Variant, StoredTest], None],
    retest: Callable[[list[Variant], tuple[str, list[str]]], list[VariantTests]],
) -> Robustness:
    """Compare one test's result in each variant with that in the study itself.

    One variant is read at a time, and handed to ``keep``. ``retest`` runs the test again in some
    variants, with only the listed subjects.
    """
    store, test = multiverse.store, multiverse.study.tests[name]
    study = read_stored_test(store, reference.results[name])
    result, tracked = study.dataset, findings_to_track(study, test.alpha, atlas)
    measure = multiverse.study.measures.get(test.measure or "")
    backwards = measure.backwards if measure else 1
    signs = np.sign(np.ravel(result["effect"])) if is_signed(result) else 0
    tested_subjects: dict[str, frozenset[str]] = {}
    agreeing, rows, shared, quantities = np.zeros(result["p_corrected"].size), [], {}, set()
    untested = {variant.name: variant.fault for variant in multiverse.variants if variant.fault}
    significant, distinct = set(), set()
    for variant, outcome in tested.items():
        try:
            if name in outcome.untested:
                raise InputError(outcome.untested[name])
            stored = read_stored_test(store, outcome.results[name])
            values = aligned(result, stored.dataset, backwards)
        except InputError as error:
            untested[variant.name] = str(error)
            continue
        keep(variant, stored)
        agreeing += (
            (values["p_corrected"] <= test.alpha) & (signs * values["effect"] >= 0)
        ).to_numpy()
        if (stored.dataset["p_corrected"] <= test.alpha).any():
            significant.add(int(variant.name))
        distinct.add(hash(values.round(6).to_numpy().tobytes()))
        quantities.add(stored.dataset.attrs["quantity"])
        shared[variant] = stored.shared
        if stored.subjects:
            tested_subjects[variant.name] = stored.subjects
        settings = {key: as_text(value) for key, value in variant.changes.items()}
        for number, finding in enumerate(tracked, 1):
            columns = outcome_in_variant(finding, result, stored, values, test.alpha, backwards)
            labels = {"finding": number if finding.is_significant else 0}
            counts = {"n_subjects": stored.dataset.attrs.get("n_subjects")}
            rows.append({"variant": int(variant.name)} | settings | labels | columns | counts)
    joint, n_shared = _joint(name, shared, test.alpha, multiverse, retest)
    agreement = result["p_corrected"].copy(data=agreeing.reshape(result["p_corrected"].shape))
    return Robustness(
        name=name,
        study=study,
        tracked=tracked,
        table=pd.DataFrame(rows),
        agreement=agreement,
        significant=significant,
        n_distinct=len(distinct),
        quantities=quantities,
        untested=untested,
        joint=joint,
        n_shared=n_shared,
        missing=_missing_subjects(tested_subjects),
    )


def _missing_subjects(tested: Mapping[str, frozenset[str]]) -> dict[str, list[str]]:
    """For each subject whom some variants lack, those variants. ``tested`` is by variant."""
    lacking = {
        subject: [name for name, subjects in tested.items() if subject not in subjects]
        for subject in sorted(set().union(*tested.values()))
    }
    return {subject: names for subject, names in lacking.items() if names}


def _joint(
    name: str, shared: dict[Variant, dict], alpha: float, multiverse: Multiverse, retest: Callable
) -> tuple[dict[str, Joint], int]:
    """The joint test over the variants for each family, and ``Robustness.n_shared``.

    A test between subjects, or an exact one, can only be permuted alike in the same subjects. So
    those whom any variant lacks are left out of all.
    """
    if not shared or not all(shared.values()):
        return {}, 0
    subjects = {
        variant: draws.subjects
        for variant, families in shared.items()
        for draws in families.values()
        if draws.subjects
    }
    common = sorted(set.intersection(*map(set, subjects.values()))) if subjects else []
    again = [
        variant for variant in shared if subjects and sorted(subjects.get(variant, ())) != common
    ]
    for variant, outcome in zip(again, retest(again, (name, common)), strict=True):
        if name not in outcome.results:
            return {}, 0
        shared[variant] = read_stored_test(multiverse.store, outcome.results[name]).shared
    by_family = {}
    for label in next(iter(shared.values())):
        analyses = [families[label] for families in shared.values() if label in families]
        if len({tuple(draws.subjects or ()) for draws in analyses}) == 1:
            by_family[label] = joint_test([draws.p for draws in analyses], alpha)
    return by_family, len(common) if again else 0


def leading_choice(
    rows: pd.DataFrame, choices: Sequence[Choice], variants: Sequence[Variant]
) -> tuple[Choice, pd.DataFrame] | None:
    """The choice whose options move the statistic at the study's peak most, in an additive fit.

    The table has the mean statistic and the counts for each of its options. The result is None if
    the variants are too few to tell the choices apart.
    """
    by_name = {int(variant.name): variant.options for variant in variants}
    rows = rows[np.isfinite(rows["statistic_at_study_peak"])]
    options = np.array([by_name[number] for number in rows["variant"]]).reshape(-1, len(choices))
    columns = [options[:, [i]] == np.unique(options[:, i]) for i in range(len(choices))]
    statistic = rows["statistic_at_study_peak"].to_numpy()
    if len(rows) < 2 or not np.ptp(statistic):
        return None
    indicators = np.hstack(columns).astype(float)
    fitted, _, rank, _ = np.linalg.lstsq(indicators, statistic - statistic.mean())
    if rank <= indicators.shape[1] - len(choices):
        return None
    starts = np.cumsum([of_choice.shape[1] for of_choice in columns])[:-1]
    spans = [np.ptp(effects) for effects in np.split(fitted, starts)]
    leading = int(np.argmax(spans))
    summary = rows.groupby(options[:, leading]).agg(
        statistic=("statistic_at_study_peak", "mean"),
        holds=("holds", "sum"),
        count=("holds", "size"),
    )
    return choices[leading], summary
