"""Word a test's result: what differs, where, by how much, and with which p-value."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from cortide.inverse.solvers import solver_of
from cortide.stats.effects import range_and_eta_squared
from cortide.study.designs.common.wording import Question
from cortide.study.report.findings import label_columns, peak_beyond_tested, tested_findings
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
from cortide_atlases.parcellation import Atlas, mni_positions

THROUGH_FIXED = f"Through a fixed filter ({solver_of(FIXED_METHOD).name})"
_SYMBOLS = {"chi_squared": "χ²", "log_f": "log F"}
_NOUNS = {"point": "grid point", "component": "test"}
_LARGEST_PERCENT_RATIO = 2  # from a doubling on, an effect is given as a factor


def _effect_kind(result: xr.Dataset) -> str:
    """Such as "log ratio". For results of earlier releases, it is inferred from the scale."""
    kinds = {LOG.name: "log ratio", LINEAR.name: "difference", "the index": "index"}
    inferred = (kind for name, kind in kinds.items() if result.attrs["scale"].startswith(name))
    return result.attrs.get("effect_kind") or next(inferred, "Fisher z")


def effect_label(result: xr.Dataset, quantity: str) -> str:
    """The label of a test's effects, with their unit."""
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
    """The median's 95% interval, from order statistics. It is NaN for too few values."""
    ordered = np.sort(values.dropna())
    outer = int(stats.binom.ppf(0.025, len(ordered), 0.5))
    return (ordered[outer - 1], ordered[-outer]) if outer else (np.nan, np.nan)


def _signed_size(
    values: dict, result: xr.Dataset, subjects: pd.DataFrame, question: Question
) -> tuple[str, str]:
    """A clause on an effect's direction and size, and its interval (empty if it has none)."""
    effect, kind, unit = values["effect"], result.effect_kind, split_unit(result.quantity)[1]
    is_rank_test, is_negative = "effect_low" not in values, effect < 0
    ends = values.get("effect_low"), values.get("effect_high")
    if is_rank_test:
        ends = _median_interval(subjects.drop_duplicates("subject")["tested"])
    sizes = np.array([effect, *ends])
    if is_negative and kind != "coefficient":
        sizes = -sizes  # the words give the direction
    if_positive, if_negative = question.directions
    direction = if_negative if is_negative else if_positive
    if kind == "log ratio" and sizes[0] < np.log(_LARGEST_PERCENT_RATIO):
        sign = -1 if is_negative and question.negative_is_a_fall else 1
        sizes, kind = 100 * sign * np.expm1(sign * sizes), "percent"
    elif kind == "log ratio":
        sizes = np.exp(sizes)
    elif kind == "difference":
        factor, unit = usual_unit(unit)
        sizes = factor * sizes
        if unit == "ms":
            direction = direction.replace("higher", "later").replace("lower", "earlier")
    size, median = rounded(sizes[0]), "a median of " if is_rank_test else ""
    clauses = {
        "percent": f"it was {direction} {median}{size}%",
        "log ratio": f"it was {direction} a {'median ' if is_rank_test else ''}factor of {size}",
        "difference": f"it was {direction} {median}{size} {unit}".strip(),
        "index": f"it was {direction} {median}{size} in the index (a - b) / (a + b)",
        "Fisher z": f"it was {direction} {median}{size} in Fisher z",
        "coefficient": f"the coefficient was {size}",
    }
    low, high = map(rounded, np.sort(sizes[1:]))
    interval = f"{low} to {high}{'%' if kind == 'percent' else ''}"
    return clauses[kind], interval if np.isfinite(sizes).all() else ""


def as_adjusted(subjects: pd.DataFrame) -> pd.DataFrame:
    """Put the values adjusted for covariates, if there are any, in place of the measured ones."""
    names = [name for name in ("value", "tested") if f"{name}_adjusted" in subjects]
    return subjects.assign(**{name: subjects[f"{name}_adjusted"] for name in names})


def sides_of(subjects: pd.DataFrame) -> tuple[pd.Series, str]:
    """Each row's group or condition, and the name of the column in which those are compared."""
    if "group" not in subjects:
        return subjects["side"], "value"
    groups = subjects["predictor"] + " " + subjects["group"].astype(str)
    if subjects["side"].nunique() == 1:
        return groups, "value"
    if "tested" in subjects:
        return groups, "tested"
    return groups + ", " + subjects["side"], "value"


def _crossover(subjects: pd.DataFrame, question: Question) -> str:
    """A clause on a crossover interaction, or nothing.

    There is one if the median difference between one factor's two levels changes its sign with
    the level of the other factor.
    """
    if not question.crossed:
        return ""
    levels = subjects["side"].map(question.crossed)
    first, last = levels.str[0], levels.str[-1]
    factors = [(first, subjects["group"])] if question.by_group else [(first, last), (last, first)]
    for compared, split in factors:
        means = subjects["value"].groupby([split, subjects["subject"], compared]).mean().unstack()
        changes = means.diff(axis=1).iloc[:, -1].groupby(level=0).median()
        if means.shape[1] == 2 and changes.min() < 0 < changes.max():
            extremes = joined(map(str, [changes.idxmin(), changes.idxmax()]))
            return f"the difference between {joined(means.columns)} reversed between {extremes}: "
    return ""


def _unsigned_size(values: dict, subjects: pd.DataFrame, question: Question) -> tuple[str, str]:
    """As ``_signed_size``, for an F or Friedman test: the extreme levels, and partial η² or W."""
    crossover = _crossover(subjects, question)
    if question.levels:
        subjects = subjects.assign(side=subjects["side"].map(question.levels))
    if not question.by_group:
        subjects = subjects.drop(columns="group", errors="ignore")
    sides, compared = sides_of(subjects)
    medians = subjects[compared].groupby(sides).median()
    order = f"the median was highest for {medians.idxmax()} and lowest for {medians.idxmin()}"
    order = "the slopes differed" if "covariate" in subjects else crossover + order
    if "kendall_w" in values:
        return f"{order}, and Kendall's W was {rounded(values['kendall_w'], 2)}", ""
    if "effect_size" not in values:
        share, df1, df2 = values["partial_eta_squared"], values["df1"], values["df2"]
        f = share / max(1 - share, 1e-16) * df2 / df1  # a robust F is not quite that of the share
        effects = range_and_eta_squared(np.zeros(1), np.array([f]), df1, df2)
        values = {name: column[0] for name, column in effects.items()}
    digits = 4 if values["effect_size"] > 0.99 else 2  # two digits would round it to 1
    size, low, high = (
        rounded(values[f"effect_size{end}"], digits) for end in ("", "_low", "_high")
    )
    interval = "" if "n/a" in (low, high) else f"{low} to {high}"
    return f"{order}, and partial η² was {size}", interval


def where_in_words(strength: xr.DataArray, row: int, atlas: Atlas) -> str:
    """The place, time and frequency of a row. A source is named by its parcel and position."""
    words, place = row_in_words(strength, row), place_of(strength)
    if place in ("vertex", "point"):
        position = mni_positions(strength)[index_of(strength, row)[place]]
        (site,) = atlas.locate(position).itertuples()
        mni = f"MNI {site.x:.0f}, {site.y:.0f}, {site.z:.0f} mm"
        words[0] = f"{site.hemisphere} {site.parcel} ({mni})" if site.parcel else mni
    return ", ".join(words)


def _test_noun(strength: xr.DataArray) -> str:
    """The noun that the tests are counted in: "parcel", say, or else "test"."""
    varying = [str(dim) for dim, size in strength.sizes.items() if size > 1]
    is_place = len(varying) == 1 and varying[0] == place_of(strength)
    return _NOUNS.get(varying[0], varying[0]) if is_place else "test"


def _values_at(result: xr.Dataset, row: int) -> dict:
    """Each of the result's columns at one row of its table."""
    columns = result.isel(index_of(result["p"], row))
    return {name: column.item() for name, column in columns.items()}


def _size(
    values: dict, result: xr.Dataset, subjects: pd.DataFrame, question: Question
) -> tuple[str, list[str]]:
    """A clause on the effect's size, and what follows in brackets: interval, statistic and p."""
    if is_signed(result):
        size, interval = _signed_size(values, result, subjects, question)
    else:
        size, interval = _unsigned_size(values, as_adjusted(subjects), question)
    statistic = result.attrs["statistic"]
    alone = result["p"].count() == 1 and values["p"] == values["p_corrected"]
    facts = [f"{'' if alone else 'descriptive '}95% interval {interval}"] if interval else []
    facts.append(f"{_SYMBOLS.get(statistic, statistic)} = {rounded(values[statistic])}")
    facts.append(f"{_p_name(result, alone=alone)} = {rounded_p(values['p_corrected'])}")
    return size, facts


def _p_name(result: xr.Dataset, *, alone: bool = False) -> str:
    tails = "" if result.attrs.get("tail", "two-sided") == "two-sided" else "one-tailed "
    return tails + ("p" if alone else p_name_of(result))


def _sample_size(values: dict, result: xr.Dataset, where: str) -> str:
    """The subjects or trials that were tested. ``where`` words the place that ``values`` are of."""
    sample, n_there = counted(result.n_subjects, "subject"), values.get("n", result.n_subjects)
    if n_there < result.n_subjects and where:
        sample += f", of whom {n_there:.0f} had a value {where}"
    if "n_trials" in values:
        sample = counted(values["n_trials"], "trial")
        if values["n_exchanged"] < values["n_trials"]:
            sample += f" in {values['n_exchanged']} blocks"
    if n_missing := result["p"].size - int(result["p"].count()):
        untested = counted(n_missing, _test_noun(result["p"]))
        sample += f"; {untested} left out for missing or constant values"
    return sample


def _clusters(result: xr.Dataset, alpha: float) -> str:
    clusters = np.unique(result["cluster"].values[result["p_corrected"].values <= alpha])
    return f"{counted(len(clusters), 'cluster')} with p ≤ {alpha:g}"


def answer(
    question: Question,
    result: xr.Dataset,
    subjects_at: Callable[[int], pd.DataFrame],
    atlas: Atlas,
    alpha: float,
) -> str:
    """The result of a family of tests that has no located findings, such as one at the sensors.

    ``subjects_at`` gives the subjects' values at a row of the family.
    """
    strength = strength_of(result, alpha)
    if not len(rows := strongest_rows(strength, 1)):
        return f"{question.subject} had no value that could be tested."
    values, n_tested = _values_at(result, rows[0]), int(result["p"].count())
    size, facts = _size(values, result, subjects_at(rows[0]), question)
    n_significant, noun = int((result["p_corrected"] <= alpha).sum()), _test_noun(strength)
    where = where_in_words(strength, rows[0], atlas)
    verdict = f"{question.subject} {question.claim if n_significant else question.denial}"
    if n_tested == 1:
        verdict = f"{verdict} at {where}" if where else verdict.removesuffix(",")
        facts.append(_sample_size(values, result, "there"))
        return f"{verdict}: {size} ({'; '.join(facts)})."
    sample = _sample_size(values, result, "at the strongest" if n_significant else "")
    if not n_significant:
        smallest = f"smallest {_p_name(result)} = {rounded_p(float(result['p_corrected'].min()))}"
        return f"{verdict.removesuffix(',')} ({counted(n_tested, noun)}; {smallest}; {sample})."
    if "mass" in result:
        members = counted(int((result["cluster"] == 1).sum()), noun.replace("test", "member"))
        return (
            f"{verdict.removesuffix(',')} ({_clusters(result, alpha)}; {sample}). The cluster with "
            f"the largest mass has {members} and p = {rounded_p(values['p_corrected'])}, which "
            f"applies to the whole cluster and not to any place in it. At its peak, {where}, "
            f"{size} ({'; '.join(facts[:-1])})."
        )
    return (
        f"{verdict} in {n_significant:,} of {counted(n_tested, noun)} ({sample}). At the "
        f"most significant, {where}, {size} ({'; '.join(facts)})."
    )


def _varying_labels(findings: pd.DataFrame, result: xr.Dataset) -> list[str]:
    return [name for name in label_columns(findings) if result.sizes.get(name, 0) > 1]


def whole_brain_peak(findings: pd.DataFrame, result: xr.Dataset) -> str:
    """For a test of chosen places: where in the whole brain the effect is largest."""
    return peak_beyond_tested(findings, _varying_labels(findings, result), "significant")


def located_answer(
    question: Question,
    result: xr.Dataset,
    subjects_at: Callable[[int], pd.DataFrame],
    findings: pd.DataFrame,
    alpha: float,
    *,
    backwards: int,
) -> str:
    """The result of a family of tests with findings. Their rows count from the family's first."""

    def size_of(finding: dict) -> str:
        row = finding[TEST_ROW]
        size, facts = _size(_values_at(result, row), result, subjects_at(row), question)
        return f"{size} ({'; '.join(facts)})"

    is_clustered = "mass" in result
    if is_clustered:
        counts = _clusters(result, alpha)
    else:
        n_significant = int((result["p_corrected"] <= alpha).sum())
        tested = counted(int(result["p"].count()), _test_noun(result["p"]))
        counts = f"significant in {n_significant:,} of {tested}"
    sample = _sample_size(_values_at(result, findings[TEST_ROW].iloc[0]), result, "at the peak")
    text = tested_findings(
        f"{question.subject} {question.claim}",
        f"{counts}; {sample}",
        findings,
        _varying_labels(findings, result),
        size_of,
        extent="in the cluster" if is_clustered else "significant",
        backwards=backwards,
    )
    if is_clustered:
        text += " A cluster's p applies to the whole cluster and not to any place in it."
    return text


def fixed_filter_answer(
    question: Question, result: xr.Dataset, atlas: Atlas, alpha: float, finding_rows: Sequence[int]
) -> str:
    """The same test through the fixed filter, at the place that the main answer names.

    If that names none, it is the place with the fixed filter's smallest p.
    """
    p, effect = result[FIXED_P], result[FIXED_EFFECT]
    strength = strength_of(result, alpha)
    if not (result["p_corrected"] <= alpha).any():
        strength = 1e-9 * abs(effect) / abs(effect).max() - p  # the effect only breaks ties
    rows = [*finding_rows, *strongest_rows(strength.where(p.notnull()), 1)]
    if not len(rows):
        return f"{THROUGH_FIXED}, nothing could be tested."
    index = index_of(strength, rows[0])
    outcome = f"{p_name_of(result) if p.size > 1 else 'p'} = {rounded_p(p[index].item())}"
    through = THROUGH_FIXED
    if is_signed(result):
        values = {"effect": effect[index].item(), "effect_low": np.nan, "effect_high": np.nan}
        fixed = result.assign_attrs(quantity=result.fixed_quantity)
        size, _ = _signed_size(values, fixed, pd.DataFrame(), question)
        outcome = f"{size} ({outcome})"
        if result.effect_kind == "difference":
            through += ", which has different units"
    if p.size == 1:
        return f"{through}, {outcome}."
    n_significant = int((p <= alpha).sum())
    if "mass" in result:
        verdict = f"{'a' if n_significant else 'no'} cluster was significant"
    else:
        tested = counted(int(p.count()), _test_noun(strength))
        verdict = f"{n_significant:,} of {tested} were significant"
    return f"{through}, {verdict}; at {where_in_words(strength, rows[0], atlas)}, {outcome}."
