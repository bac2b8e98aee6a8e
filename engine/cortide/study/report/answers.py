"""A test's result in a sentence or two: what differs, where, by how much, and how surely."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from cortide.inverse.solvers import solver_of
from cortide.stats.effects import several
from cortide.study.designs.common.wording import Question
from cortide.study.report.findings import beyond_the_tested, label_columns, tested_findings
from cortide.study.results.findings import TEST_ROW
from cortide.study.results.layout import place_of
from cortide.study.results.ranking import (
    FIXED_EFFECT,
    FIXED_P,
    index_of,
    is_signed,
    p_name_of,
    row_in_words,
    strength_of,
    strongest_rows,
)
from cortide.study.results.reading import Results
from cortide.study.results.scales import LINEAR, LOG
from cortide.study.settings.inverses import FIXED_METHOD
from cortide.wording import counted, joined, rounded, rounded_p, split_unit, usual_unit
from cortide_atlases.atlas import Atlas, mni_positions

THROUGH_FIXED = f"Through a fixed filter ({solver_of(FIXED_METHOD).name})"
_SYMBOLS = {"chi_squared": "χ²", "log_f": "log F"}
_NOUNS = {"point": "grid point", "component": "test"}


def _effect_kind(result: xr.Dataset) -> str:
    """Earlier releases stored only the scale."""
    kinds = {LOG.name: "log ratio", LINEAR.name: "difference", "the index": "index"}
    earlier = (kind for name, kind in kinds.items() if result.attrs["scale"].startswith(name))
    return result.attrs.get("effect_kind") or next(earlier, "Fisher z")


def effect_label(result: xr.Dataset, quantity: str) -> str:
    """The unit of a test's effects."""
    label = difference_label(result, quantity)
    return f"{label}, per unit of {result.covariate}" if "covariate" in result.attrs else label


def difference_label(result: xr.Dataset, quantity: str) -> str:
    name = split_unit(quantity)[0]
    return {
        "log ratio": f"log ratio of {name}",
        "difference": f"difference in {quantity}",
        "index": "index (a - b) / (a + b)",
        "Fisher z": f"difference in Fisher z of {name}",
        "coefficient": "coefficient",
    }[_effect_kind(result)]


def shown_effect(result: xr.Dataset, quantity: str) -> tuple[xr.DataArray, str]:
    """What a test's maps show, and its label: the effect, or else the statistic."""
    if is_signed(result):
        return result["effect"], effect_label(result, quantity)
    return result[result.attrs["statistic"]], result.attrs["statistic"].replace("_", " ")


def colour_meaning(results: Results, name: str, term: str = "") -> str:
    """Which side each colour of a test's map favours, if its design says."""
    design = results.manifest.get("designs", {}).get(name, {})
    directions = design.get("wording", {}).get("questions", {}).get(term, {}).get("directions")
    if not (directions and directions[0]):
        return ""
    red, blue = (words.removesuffix(" by").rstrip(",") for words in directions)
    return f"red: {red}; blue: {blue}"


def _median_interval(values: pd.Series) -> tuple[float, float]:
    """From the order statistics, which assume no distribution."""
    ordered = np.sort(values.dropna())
    outer = int(stats.binom.ppf(0.025, len(ordered), 0.5))
    return (ordered[outer - 1], ordered[-outer]) if outer else (np.nan, np.nan)


def _signed_size(
    at: dict, result: xr.Dataset, subjects: pd.DataFrame, asked: Question
) -> list[str]:
    effect, kind, unit = at["effect"], result.effect_kind, split_unit(result.quantity)[1]
    by_rank = "effect_low" not in at
    ends = at.get("effect_low"), at.get("effect_high")
    if by_rank:
        ends = _median_interval(subjects.drop_duplicates("subject")["tested"])
    sizes = np.array([effect, *ends]) * (-1 if effect < 0 and kind != "coefficient" else 1)
    direction, median = asked.directions[int(effect < 0)], "a median of " if by_rank else ""
    if kind == "log ratio" and sizes[0] < np.log(2):
        way = -1 if effect < 0 and asked.negative_is_a_fall else 1
        sizes, kind = 100 * way * np.expm1(way * sizes), "percent"
    elif kind == "log ratio":
        sizes = np.exp(sizes)
    elif kind == "difference":
        factor, unit = usual_unit(unit)
        sizes = factor * sizes
        direction = direction.replace("higher", "later") if unit == "ms" else direction
        direction = direction.replace("lower", "earlier") if unit == "ms" else direction
    size = rounded(sizes[0])
    said = {
        "percent": f"it was {direction} {median}{size}%",
        "log ratio": f"it was {direction} a {'median ' if by_rank else ''}factor of {size}",
        "difference": f"it was {direction} {median}{size} {unit}".strip(),
        "index": f"it was {direction} {median}{size} in the index (a - b) / (a + b)",
        "Fisher z": f"it was {direction} {median}{size} in Fisher z",
        "coefficient": f"the coefficient was {size}",
    }
    low, high = map(rounded, np.sort(sizes[1:]))
    interval = f"{low} to {high}{'%' if kind == 'percent' else ''}"
    return [said[kind], interval if np.isfinite(sizes).all() else ""]


def as_adjusted(subjects: pd.DataFrame) -> pd.DataFrame:
    """With the adjusted values in place of the measured ones, if there are any."""
    names = [name for name in ("value", "tested") if f"{name}_adjusted" in subjects]
    return subjects.assign(**{name: subjects[f"{name}_adjusted"] for name in names})


def sides_of(subjects: pd.DataFrame) -> tuple[pd.Series, str]:
    """What each row belongs to, and the column in which those are compared."""
    if "group" not in subjects:
        return subjects["side"], "value"
    groups = subjects["predictor"] + " " + subjects["group"].astype(str)
    if subjects["side"].nunique() == 1:
        return groups, "value"
    return (
        (groups, "tested") if "tested" in subjects else (groups + ", " + subjects["side"], "value")
    )


def _crossover(subjects: pd.DataFrame, asked: Question) -> str:
    """If the median difference between two levels has both signs, by the other factor's level."""
    if not asked.crossed:
        return ""
    first, last = (subjects["side"].map(asked.crossed).str[end] for end in (0, -1))
    other = subjects["group"] if asked.by_group else last
    for compared, split in ((first, other), (other, first))[: 1 if asked.by_group else 2]:
        means = subjects["value"].groupby([split, subjects["subject"], compared]).mean().unstack()
        changes = means.diff(axis=1).iloc[:, -1].groupby(level=0).median()
        if means.shape[1] == 2 and changes.min() < 0 < changes.max():
            sides = joined(means.columns), joined(map(str, [changes.idxmin(), changes.idxmax()]))
            return "the difference between {} reversed between {}: ".format(*sides)
    return ""


def _share_of_variance(at: dict, subjects: pd.DataFrame, asked: Question) -> list[str]:
    reversal = _crossover(subjects, asked)
    subjects = (
        subjects.assign(side=subjects["side"].map(asked.levels)) if asked.levels else subjects
    )
    subjects = subjects if asked.by_group else subjects.drop(columns="group", errors="ignore")
    sides, compared = sides_of(subjects)
    medians = subjects[compared].groupby(sides).median()
    order = f"the median was highest for {medians.idxmax()} and lowest for {medians.idxmin()}"
    order = "the slopes differed" if "covariate" in subjects else reversal + order
    if "kendall_w" in at:
        return [f"{order}, and Kendall's W was {rounded(at['kendall_w'], 2)}", ""]
    if "effect_size" not in at:
        share, df1, df2 = at["partial_eta_squared"], at["df1"], at["df2"]
        f = share / max(1 - share, 1e-16) * df2 / df1  # a robust F is not quite that of the share
        found = several(np.zeros(1), np.array([f]), df1, df2)
        at = {name: values[0] for name, values in found.items()}
    digits = 4 if at["effect_size"] > 0.99 else 2
    size, low, high = (rounded(at[f"effect_size{end}"], digits) for end in ("", "_low", "_high"))
    return [f"{order}, and partial η² was {size}", f"{low} to {high}" * ("n/a" not in (low, high))]


def where_in_words(strength: xr.DataArray, row: int, atlas: Atlas) -> str:
    words, place = row_in_words(strength, row), place_of(strength)
    if place in ("vertex", "point"):
        (found,) = atlas.locate(
            mni_positions(strength)[index_of(strength, row)[place]]
        ).itertuples()
        mni = f"MNI {found.x:.0f}, {found.y:.0f}, {found.z:.0f} mm"
        words[0] = f"{found.hemisphere} {found.parcel} ({mni})" if found.parcel else mni
    return ", ".join(words)


def _family(strength: xr.DataArray) -> str:
    """What there is one test of."""
    varying = [str(dim) for dim, size in strength.sizes.items() if size > 1]
    is_place = len(varying) == 1 and varying[0] == place_of(strength)
    return _NOUNS.get(varying[0], varying[0]) if is_place else "test"


def _values_at(result: xr.Dataset, row: int) -> dict:
    return {name: each.item() for name, each in result.isel(index_of(result["p"], row)).items()}


def _size(at: dict, result: xr.Dataset, subjects: pd.DataFrame, asked: Question) -> list[str]:
    """A clause, and then the facts that follow it in brackets: the interval, statistic and p."""
    if is_signed(result):
        size, interval = _signed_size(at, result, subjects, asked)
    else:
        size, interval = _share_of_variance(at, as_adjusted(subjects), asked)
    name = result.attrs["statistic"]
    alone = result["p"].count() == 1 and at["p"] == at["p_corrected"]
    facts = [f"{'' if alone else 'descriptive '}95% interval {interval}"] if interval else []
    facts.append(f"{_SYMBOLS.get(name, name)} = {rounded(at[name])}")
    return [size, *facts, f"{_p_name(result, alone=alone)} = {rounded_p(at['p_corrected'])}"]


def _p_name(result: xr.Dataset, *, alone: bool = False) -> str:
    tails = "" if result.attrs.get("tail", "two-sided") == "two-sided" else "one-tailed "
    return tails + ("p" if alone else p_name_of(result))


def _people(at: dict, result: xr.Dataset, where: str) -> str:
    """``where`` is the place that is named, if any is."""
    people, having = counted(result.n_subjects, "subject"), at.get("n", result.n_subjects)
    if having < result.n_subjects and where:
        people += f", of whom {having:.0f} had a value {where}"
    if "n_trials" in at:
        people = counted(at["n_trials"], "trial")
        people += f" in {at['n_exchanged']} blocks" if at["n_exchanged"] < at["n_trials"] else ""
    if missing := result["p"].size - int(result["p"].count()):
        lost = counted(missing, _family(result["p"]))
        people += f"; {lost} left out for missing or constant values"
    return people


def _clusters(result: xr.Dataset, alpha: float) -> str:
    clusters = np.unique(result["cluster"].values[result["p_corrected"].values <= alpha])
    return f"{counted(len(clusters), 'cluster')} with p ≤ {alpha:g}"


def answer(
    asked: Question,
    result: xr.Dataset,
    subjects_at: Callable[[int], pd.DataFrame],
    atlas: Atlas,
    alpha: float,
) -> str:
    """For a family without findings. ``subjects_at`` takes a row of it."""
    strength = strength_of(result, alpha)
    if not len(rows := strongest_rows(strength, 1)):
        return f"{asked.subject} had no value that could be tested."
    at, tested = _values_at(result, rows[0]), int(result["p"].count())
    size, *facts = _size(at, result, subjects_at(rows[0]), asked)
    passed, noun = int((result["p_corrected"] <= alpha).sum()), _family(strength)
    people = _people(at, result, "there" if tested == 1 else "at the strongest" if passed else "")
    where = where_in_words(strength, rows[0], atlas)
    verdict = f"{asked.subject} {asked.claim if passed else asked.denial}"
    if tested == 1:
        verdict = f"{verdict} at {where}" if where else verdict.removesuffix(",")
        return f"{verdict}: {size} ({'; '.join([*facts, people])})."
    verdict = verdict if passed and "mass" not in result else verdict.removesuffix(",")
    if not passed:
        smallest = f"smallest {_p_name(result)} = {rounded_p(float(result['p_corrected'].min()))}"
        return f"{verdict} ({counted(tested, noun)}; {smallest}; {people})."
    if "mass" in result:
        members = counted(int((result["cluster"] == 1).sum()), noun.replace("test", "member"))
        return (
            f"{verdict} ({_clusters(result, alpha)}; {people}). "
            f"The heaviest has {members} and p = {rounded_p(at['p_corrected'])}, which belongs to "
            f"the cluster and not to a place in it. At its peak, {where}, {size} "
            f"({'; '.join(facts[:-1])})."
        )
    return (
        f"{verdict} in {passed:,} of {counted(tested, noun)} ({people}). At the strongest, "
        f"{where}, {size} ({'; '.join(facts)})."
    )


def _varying(findings: pd.DataFrame, result: xr.Dataset) -> list[str]:
    return [name for name in label_columns(findings) if result.sizes.get(name, 0) > 1]


def source_of_chosen(findings: pd.DataFrame, result: xr.Dataset) -> str:
    return beyond_the_tested(findings, _varying(findings, result), "significant")


def located_answer(
    asked: Question,
    result: xr.Dataset,
    subjects_at: Callable[[int], pd.DataFrame],
    findings: pd.DataFrame,
    alpha: float,
    *,
    backwards: int,
) -> str:
    """For a family with findings, whose rows count from its own first."""

    def size_of(finding: dict) -> str:
        row = finding[TEST_ROW]
        size, *facts = _size(_values_at(result, row), result, subjects_at(row), asked)
        return f"{size} ({'; '.join(facts)})"

    passed, tested = int((result["p_corrected"] <= alpha).sum()), int(result["p"].count())
    counts = f"significant in {passed:,} of {counted(tested, _family(result['p']))}"
    people = _people(_values_at(result, findings[TEST_ROW].iloc[0]), result, "at the peak")
    is_clustered = "mass" in result
    said = tested_findings(
        f"{asked.subject} {asked.claim}",
        f"{_clusters(result, alpha) if is_clustered else counts}; {people}",
        findings,
        _varying(findings, result),
        size_of,
        stretch="in the cluster" if is_clustered else "significant",
        backwards=backwards,
    )
    of_clusters = " A cluster's p belongs to the cluster and not to a place in it."
    return said + of_clusters if is_clustered else said


def fixed_filter_answer(
    asked: Question, result: xr.Dataset, atlas: Atlas, alpha: float, found: Sequence[int]
) -> str:
    """At the place that the answer names; if it names none, where the fixed filter is surest.
    ``found`` are the rows of the findings."""
    p, effect = result[FIXED_P], result[FIXED_EFFECT]
    strength = strength_of(result, alpha)
    if not (result["p_corrected"] <= alpha).any():
        strength = 1e-9 * abs(effect) / abs(effect).max() - p
    rows = [*found, *strongest_rows(strength.where(p.notnull()), 1)]
    if not len(rows):
        return f"{THROUGH_FIXED}, nothing could be tested."
    index = index_of(strength, rows[0])
    said = f"{p_name_of(result) if p.size > 1 else 'p'} = {rounded_p(p[index].item())}"
    if is_signed(result):
        at = {"effect": effect[index].item(), "effect_low": np.nan, "effect_high": np.nan}
        fixed = result.assign_attrs(quantity=result.fixed_quantity)
        said = f"{_signed_size(at, fixed, pd.DataFrame(), asked)[0]} ({said})"
    through = THROUGH_FIXED
    if is_signed(result) and result.effect_kind == "difference":
        through += ", whose units are its own"
    if p.size == 1:
        return f"{through}, {said}."
    passed, tested = int((p <= alpha).sum()), counted(int(p.count()), _family(strength))
    where = where_in_words(strength, rows[0], atlas)
    verdict = f"{passed:,} of {tested} were significant"
    if "mass" in result:
        verdict = f"{'a' if passed else 'no'} cluster was significant"
    return f"{through}, {verdict}; at {where}, {said}."
