"""What the variants say about each test, and about the solvers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from cortide.stats.joint import Joint, joint_test
from cortide.stats.reliability import median
from cortide.study.group.reliability import agreements_of
from cortide.study.results.ranking import is_signed
from cortide.study.settings.toml import value as as_toml
from cortide.study.subject.finding import condition_names
from cortide.study.variants.choices import Choice
from cortide.study.variants.following import Followed, aligned, fate_of, followed_in
from cortide.study.variants.planning import Multiverse, Variant
from cortide.study.variants.running import Run, Stored, Tested, read_tested
from cortide_atlases.atlas import Atlas
from cortide_runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Verdict:
    """On one test."""

    name: str
    study: Stored  # its result as the study stands
    followed: list[Followed]
    table: pd.DataFrame  # a row a variant and finding
    agreement: xr.DataArray  # the count of variants that are significant with the study's sign
    significant: set[int]  # the variants in which anything is
    n_distinct: int  # of the variants' results, since a setting may have no bearing on the test
    quantities: set[str]  # the units of the variants' effects
    untested: dict[str, str]  # variants, and why
    joint: dict[str, Joint]  # by family
    n_shared: int  # the subjects behind those, if some had to be left out; else 0


def as_text(value: Any) -> Any:
    """For a table: as the study file has it, but without quotes round a word."""
    is_plain = isinstance(value, str | int | float) and not isinstance(value, bool)
    return value if is_plain else "{}" if value == {} else as_toml(value)


def verdict_on(
    name: str,
    multiverse: Multiverse,
    reference: Tested,
    tested: Mapping[Variant, Tested],
    atlas: Atlas,
    keep: Callable[[Variant, Stored], None],
    among: Callable[[list[Variant], tuple[str, list[str]]], list[Tested]],
) -> Verdict:
    """One variant is read at a time, and handed to ``keep``. ``among`` tests some again, with only
    those subjects."""
    store, test = multiverse.store, multiverse.study.tests[name]
    study = read_tested(store, reference.results[name])
    result, followed = study.dataset, followed_in(study, test.alpha, atlas)
    measure = multiverse.study.measures.get(test.measure or "")
    backwards = measure.backwards if measure else 1
    signs = np.sign(np.ravel(result["effect"])) if is_signed(result) else 0
    agreeing, rows, shared, quantities = np.zeros(result["p_corrected"].size), [], {}, set()
    untested = {x.name: x.fault for x in multiverse.variants if x.fault}
    significant, distinct = set(), set()
    for variant, outcome in tested.items():
        try:
            if name in outcome.untested:
                raise InputError(outcome.untested[name])
            stored = read_tested(store, outcome.results[name])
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
        settings = {key: as_text(value) for key, value in variant.changes.items()}
        for number, finding in enumerate(followed, 1):
            fate = fate_of(finding, result, stored, values, test.alpha, backwards)
            labels = {"finding": number if finding.is_significant else 0}
            counts = {"n_subjects": stored.dataset.attrs.get("n_subjects")}
            rows.append({"variant": int(variant.name)} | settings | labels | fate | counts)
    joint, n_shared = _joint(name, shared, test.alpha, multiverse, among)
    agreement = result["p_corrected"].copy(data=agreeing.reshape(result["p_corrected"].shape))
    given = significant, len(distinct), quantities, untested, joint, n_shared
    return Verdict(name, study, followed, pd.DataFrame(rows), agreement, *given)


def _joint(
    name: str, shared: dict[Variant, dict], alpha: float, multiverse: Multiverse, among: Callable
) -> tuple[dict[str, Joint], int]:
    """Only the same subjects can exchange places alike, so in a test between them, or an exact one,
    those whom any variant lacks are left out of all."""
    if not shared or not all(shared.values()):
        return {}, 0
    subjects = {x: each.subjects for x in shared for each in shared[x].values() if each.subjects}
    common = sorted(set.intersection(*map(set, subjects.values()))) if subjects else []
    again = [x for x in shared if subjects and sorted(subjects.get(x, ())) != common]
    for variant, outcome in zip(again, among(again, (name, common)), strict=True):
        if name not in outcome.results:
            return {}, 0
        shared[variant] = read_tested(multiverse.store, outcome.results[name]).shared
    by_family = {}
    for label in next(iter(shared.values())):
        analyses = [families[label] for families in shared.values() if label in families]
        if len({tuple(each.subjects or ()) for each in analyses}) == 1:
            by_family[label] = joint_test([each.p for each in analyses], alpha)
    return by_family, len(common) if again else 0


def leading_choice(
    rows: pd.DataFrame, choices: Sequence[Choice], variants: Sequence[Variant]
) -> tuple[Choice, pd.DataFrame] | None:
    """The one whose options move the statistic at the study's peak most, with the others held; and
    for each of its options, the mean statistic and the counts. None if the variants are too few
    to tell the choices apart."""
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
    spans = list(map(np.ptp, np.split(fitted, np.cumsum([x.shape[1] for x in columns])[:-1])))
    leading = int(np.argmax(spans))
    summary = rows.groupby(options[:, leading]).agg(
        statistic=("statistic_at_study_peak", "mean"),
        holds=("holds", "sum"),
        count=("holds", "size"),
    )
    return choices[leading], summary


def solver_reliability(run: Run, lost: Mapping[str, str]) -> list[dict[str, Any]] | str:
    """A row for each measure in the brain, with each subject's score; or why there is none."""
    outcomes = list(run.outcomes(run.first_tasks(), lost).values())
    done, conditions = [x for x in outcomes if x.values], condition_names(run.study, run.subjects)
    rows = []
    for name in (name for name in run.measures if run.study.computed[name].leaks):
        if agreements := list(agreements_of(name, run.study, done, run.store, conditions).values()):
            scores = pd.DataFrame([each.above_shared for each in agreements]).median()
            rows.append(
                {
                    "measure": name,
                    "split_half": median([each.split_half for each in agreements]),
                    "shared": median([each.shared for each in agreements]),
                    "icc": median([median(each.icc) for each in agreements]),
                    "scores": scores.dropna().to_dict(),
                }
            )
    reasons = [why for x in outcomes for why in (*x.failures.values(), *x.withheld.values())]
    reason = reasons[0] if reasons else "it takes two subjects' halves"
    return [row for row in rows if row["scores"]] or reason


def ranked_solvers(found: Mapping[str, list[dict[str, Any]]]) -> pd.DataFrame:
    """For each measure, the best first. ``p_against_best`` is of Wilcoxon's test over subjects."""
    rows = [{"solver": solver} | row for solver, each in found.items() for row in each]
    ranked = []
    for measure in dict.fromkeys(row["measure"] for row in rows):
        of_measure = [row for row in rows if row["measure"] == measure]
        scores = pd.DataFrame({row["solver"]: row.pop("scores") for row in of_measure}).dropna()
        best = scores.median().idxmax() if len(scores) else None
        for row in of_measure if best else ():
            gaps = scores[best] - scores[row["solver"]]
            p = stats.wilcoxon(gaps).pvalue if gaps.any() else np.nan
            row |= {"above_shared": scores[row["solver"]].median(), "p_against_best": p}
            ranked.append(row | {"n_subjects": len(scores)})
    columns = ["measure", "solver", "above_shared", "split_half", "shared", "icc", "p_against_best"]
    table = pd.DataFrame(ranked, columns=[*columns, "n_subjects"])
    return table.sort_values(
        ["measure", "above_shared"], ascending=[True, False], ignore_index=True
    )
