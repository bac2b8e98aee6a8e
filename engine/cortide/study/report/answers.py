"""A test's result in a sentence or two: what differs, where, by how much, and how surely."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from cortide.inverse.solvers import SOLVERS
from cortide.outputs.wording import counted, rounded, split_unit
from cortide.stats.effects import several
from cortide.study.report.leakage import count_of_marks, mark_in_words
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
from cortide.study.results.scales import LINEAR, LOG
from cortide.study.settings.inverses import FIXED_METHOD
from cortide_atlases.atlas import Atlas, mni_positions

THROUGH_FIXED = f"Through a fixed filter ({SOLVERS[FIXED_METHOD].name})"
_SYMBOLS = {"chi_squared": "χ²", "log_f": "log F"}
_NOUNS = {"point": "grid point", "component": "test"}


@dataclass(frozen=True)
class Question:
    """What a test asked, in words."""

    subject: str  # such as "Power (alpha)"
    quantity: str
    claim: str  # such as "differed between open and closed"
    denial: str  # such as "did not differ significantly between open and closed"
    directions: tuple[str, str]  # of a positive and a negative effect, such as "higher for open"
    alpha: float


def effect_label(result: xr.Dataset, quantity: str) -> str:
    """The unit of a test's effects."""
    name, scale = split_unit(quantity)[0], result.attrs["scale"]
    label = "index (a - b) / (a + b)" if "index" in scale else f"difference in Fisher z of {name}"
    if scale.startswith((LOG.name, LINEAR.name)):
        label = (
            f"log ratio of {name}" if scale.startswith(LOG.name) else f"difference in {quantity}"
        )
    return f"{label}, per unit of {result.covariate}" if "covariate" in result.attrs else label


def shown_effect(result: xr.Dataset, quantity: str) -> tuple[xr.DataArray, str]:
    """What a test's maps show, and its label: the effect, or else the statistic."""
    if is_signed(result):
        return result["effect"], effect_label(result, quantity)
    return result[result.attrs["statistic"]], result.attrs["statistic"].replace("_", " ")


def _median_interval(values: pd.Series) -> tuple[float, float]:
    """From the order statistics, which assume no distribution."""
    ordered = np.sort(values.dropna())
    outer = int(stats.binom.ppf(0.025, len(ordered), 0.5))
    return (ordered[outer - 1], ordered[-outer]) if outer else (np.nan, np.nan)


def _signed_size(at: dict, result: xr.Dataset, own: pd.DataFrame, asked: Question) -> list[str]:
    effect, scale, unit = at["effect"], result.attrs["scale"], split_unit(asked.quantity)[1]
    ends, kind = (at.get("effect_low"), at.get("effect_high")), ""
    if "effect_low" not in at:
        ends, kind = _median_interval(own.drop_duplicates("subject")["tested"]), "a median of "
    sizes = np.array([effect, *ends]) * (-1 if effect < 0 else 1)
    if scale.startswith(LOG.name):
        sizes, how = np.exp(sizes), "a factor of {}" if not kind else "a median factor of {}"
    elif scale.startswith(LINEAR.name):
        how = f"{kind}{{}} {unit}".strip()
    else:
        how = kind + ("{} in the index (a - b) / (a + b)" if "index" in scale else "{} in Fisher z")
    low, high = map(rounded, np.sort(sizes[1:]))
    size = f"it was {asked.directions[int(effect < 0)]} {how.replace('{}', rounded(sizes[0]), 1)}"
    return [size, f"{low} to {high}" * bool(np.isfinite(sizes).all())]


def _share_of_variance(at: dict, own: pd.DataFrame) -> list[str]:
    medians = own.groupby("side")["value"].median()
    if "group" in own:
        medians = own.groupby(own["predictor"] + " " + own["group"])["tested"].median()
    order = f"the median was highest for {medians.idxmax()} and lowest for {medians.idxmin()}"
    if "kendall_w" in at:
        return [f"{order}, and Kendall's W was {rounded(at['kendall_w'], 2)}", ""]
    if "effect_size" not in at:
        found = several(np.zeros((1, 1)), np.array([at["F"]]), (at["df1"], at["df2"]))
        at = {name: values[0] for name, values in found.items()}
    size, low, high = (rounded(at[f"effect_size{end}"], 2) for end in ("", "_low", "_high"))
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


def answer(
    asked: Question, result: xr.Dataset, subjects: pd.DataFrame, atlas: Atlas, first_row: int = 0
) -> str:
    """``first_row`` is where these places start in the table of the subjects' values."""
    strength = strength_of(result, asked.alpha)
    if not len(rows := strongest_rows(strength, 1)):
        return f"{asked.subject} had no value that could be tested."
    at = {name: own.item() for name, own in result.isel(index_of(strength, rows[0])).items()}
    own = subjects[subjects["test_row"] == first_row + rows[0]]
    size, interval = (
        _signed_size(at, result, own, asked) if is_signed(result) else _share_of_variance(at, own)
    )
    name, tested = result.attrs["statistic"], int(result["p"].count())
    passed, noun = int((result["p_corrected"] <= asked.alpha).sum()), _family(strength)
    alone = tested == 1 and at["p"] == at["p_corrected"]
    p_name = "one-tailed " * (result.attrs.get("tail", "two-sided") != "two-sided")
    p_name += "p" if alone else p_name_of(result)
    facts = [f"{'descriptive ' * (not alone)}95% interval {interval}"] * bool(interval)
    facts.append(f"{_SYMBOLS.get(name, name)} = {rounded(at[name])}")
    having = own.groupby("subject")["value"].agg(lambda values: values.notna().all()).sum()
    p, people = f"{p_name} = {rounded(at['p_corrected'], 2)}", counted(result.n_subjects, "subject")
    people += f", of whom {having} had a value there" * bool(having < result.n_subjects)
    if missing := result["p"].size - tested:
        people += f"; {counted(missing, noun)} left out for missing or constant values"
    where = where_in_words(strength, rows[0], atlas)
    verdict = f"{asked.subject} {asked.claim if passed else asked.denial}"
    if tested == 1:
        return (
            f"{verdict}{f' at {where}' * bool(where)}: {size} ({'; '.join([*facts, p, people])})."
        )
    if not passed:
        smallest = rounded(float(result["p_corrected"].min()), 2)
        return f"{verdict} ({counted(tested, noun)}; smallest {p_name} = {smallest}; {people})."
    mark = mark_in_words(at)
    if "mass" in result:
        members = counted(int((result["cluster"] == 1).sum()), noun.replace("test", "member"))
        clusters = np.unique(result["cluster"].values[result["p_corrected"].values <= asked.alpha])
        return (
            f"{verdict} ({counted(len(clusters), 'cluster')} with p ≤ {asked.alpha:g}; {people}). "
            f"The heaviest has {members} and p = {rounded(at['p_corrected'], 2)}, which belongs to "
            f"the cluster and not to a place in it. At its peak, {where}, {size} "
            f"({'; '.join(facts)}).{mark}"
        )
    return (
        f"{verdict} in {passed:,} of {counted(tested, noun)} ({people}). At the strongest, "
        f"{where}, {size} ({'; '.join([*facts, p])}).{mark}{count_of_marks(result)}"
    )


def fixed_filter_answer(asked: Question, result: xr.Dataset, atlas: Atlas) -> str:
    """At the place that the answer names; if it names none, where the fixed filter is surest."""
    p, effect = result[FIXED_P], result[FIXED_EFFECT]
    strength = strength_of(result, asked.alpha)
    if not (result["p_corrected"] <= asked.alpha).any():
        strength = 1e-9 * abs(effect) / abs(effect).max() - p
    rows = strongest_rows(strength.where(p.notnull()), 1)
    if not len(rows):
        return f"{THROUGH_FIXED}, nothing could be tested."
    index = index_of(strength, rows[0])
    said = f"{p_name_of(result) if p.size > 1 else 'p'} = {rounded(p[index].item(), 2)}"
    if is_signed(result):
        at = {"effect": effect[index].item(), "effect_low": np.nan, "effect_high": np.nan}
        fixed = replace(asked, quantity=result.attrs["fixed_quantity"])
        said = f"{_signed_size(at, result, pd.DataFrame(), fixed)[0]} ({said})"
    through = THROUGH_FIXED
    if is_signed(result) and result.attrs["scale"].startswith(LINEAR.name):
        through += ", whose units are its own"
    if p.size == 1:
        return f"{through}, {said}."
    passed, tested = int((p <= asked.alpha).sum()), counted(int(p.count()), _family(strength))
    where = where_in_words(strength, rows[0], atlas)
    verdict = f"{passed:,} of {tested} were significant"
    if "mass" in result:
        verdict = f"{'a' if passed else 'no'} cluster was significant"
    return f"{through}, {verdict}; at {where}, {said}."
