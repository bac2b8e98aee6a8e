"""Repeated-measures ANOVA, and the rank tests, for many places at once."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg, stats

from cortide.stats.blocks import as_values, per_place, with_leading
from cortide.stats.corrections import ADJUSTMENTS, adjust
from cortide.stats.designs import differences
from cortide.stats.inputs import make_design
from cortide.stats.permutation import TAILS, scattered
from cortide_runtime.errors import InputError, check_choice

_COLUMNS = (
    *("F", "df1", "df2", "epsilon", "p_sphericity_assumed", "p", "p_corrected"),
    *("eta_squared", "partial_eta_squared"),
)


@dataclass(frozen=True, eq=False)
class RankResult:
    statistic: np.ndarray
    p: np.ndarray
    p_corrected: np.ndarray
    effect_size: np.ndarray


def rm_anova(
    values: Any, *, factors: Sequence[str] = ("condition",), correction: str = "fdr"
) -> xr.Dataset:
    """For subjects x levels (x the second factor's levels) x places.

    ``p`` has Greenhouse and Geisser's correction, and ``p_corrected`` that for the places too.
    """
    check_choice("correction", correction, ADJUSTMENTS)
    values, factors = as_values(values), [factors] if isinstance(factors, str) else factors
    levels, places = values.shape[1 : 1 + len(factors)], values.shape[1 + len(factors) :]
    if len(factors) not in (1, 2) or len(levels) < len(factors) or min(levels) < 2:
        raise InputError(
            "Name one or two factors, each an axis of two or more levels after the subjects."
        )
    cells = with_leading(values, len(values), math.prod(levels))
    design, tested = make_design(cells, None, None, None, True, None)
    steps = [linalg.helmert(k) for k in levels]
    means = [np.full((1, k), k**-0.5) for k in levels]
    terms = {factors[0]: steps[0]}
    if len(factors) == 2:
        terms = {
            factors[0]: np.kron(steps[0], means[1]),
            factors[1]: np.kron(means[0], steps[1]),
            ":".join(factors): np.kron(*steps),
        }
    rows = []
    for contrasts in terms.values():
        row = dict(zip(_COLUMNS, per_place(partial(_term, contrasts), design.values), strict=True))
        rows.append(row | {"p_corrected": adjust(row["p"], correction)})
    tested = tested.reshape(places)
    dims = (
        "term",
        *(["place"] if len(places) == 1 else [f"place_{i}" for i in range(len(places))]),
    )
    columns = {key: (dims, [scattered(row[key], tested) for row in rows]) for key in _COLUMNS}
    return xr.Dataset(columns, {"term": list(terms)})


def _term(contrasts: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """The columns, from orthonormal contrasts x cells and subjects x cells x places."""
    centred = values - values.mean(axis=(0, 1))
    scores, total = contrasts @ centred, (centred**2).sum(axis=(0, 1))
    n, df = scores.shape[:2]
    residuals = scores - scores.mean(axis=0)
    spread = np.einsum("sip,sjp->pij", residuals, residuals)
    effect, error = n * (scores.mean(axis=0) ** 2).sum(axis=0), np.einsum("pii->p", spread)
    error = np.where(error > 1e-24 * total, error, np.nan)
    f, epsilon = effect / error * (n - 1), error**2 / (df * (spread**2).sum(axis=(1, 2)))
    dfs = np.full(len(f), df), np.full(len(f), df * (n - 1))
    p = stats.f.sf(f, epsilon * dfs[0], epsilon * dfs[1])
    return [f, *dfs, epsilon, stats.f.sf(f, *dfs), p, p, effect / total, effect / (effect + error)]


def _rank_result(columns: Iterable[np.ndarray], tested: np.ndarray, correction: str) -> RankResult:
    check_choice("correction", correction, ADJUSTMENTS)
    statistic, p, size = (scattered(np.asarray(column, float), tested) for column in columns)
    return RankResult(statistic, p, adjust(p, correction), size)


def friedman(values: Any, *, correction: str = "fdr") -> RankResult:
    """For subjects x conditions x places: chi-squared with ties allowed for, and Kendall's W."""
    design, tested = make_design(values, None, None, None, True, None)
    n, k = design.values.shape[:2]

    def chi_squared(values: np.ndarray) -> np.ndarray:
        ranks = stats.rankdata(values, axis=1) - (k + 1) / 2
        return (k - 1) * (ranks.sum(axis=0) ** 2).sum(axis=0) / (ranks**2).sum(axis=(0, 1))

    statistic = per_place(chi_squared, design.values)
    p = stats.chi2.sf(statistic, k - 1)
    if k == 2:  # the sign test, for which chi-squared is too coarse
        signs = per_place(
            lambda x: [(differences(x) > 0).sum(0), (differences(x) < 0).sum(0)], design.values
        )
        p = np.minimum(2 * stats.binom.cdf(signs.min(axis=0), signs.sum(axis=0), 0.5), 1)
    columns = statistic, p, statistic / (n * (k - 1))
    return _rank_result(columns, tested, correction)


def wilcoxon(
    a: Any, b: Any = None, *, tail: str = "two-sided", correction: str = "fdr"
) -> RankResult:
    """Signed ranks of subjects x places: the sum of the positive ones, and the rank-biserial r."""
    check_choice("tail", tail, TAILS)
    design, tested = make_design(a, b, None, None, False, None)
    columns = per_place(lambda part: _signed_ranks(differences(part), tail), design.values)
    return _rank_result(columns, tested, correction)


def _signed_ranks(values: np.ndarray, tail: str) -> tuple[np.ndarray, ...]:
    sizes = np.where(values == 0, np.nan, np.abs(values))
    ranks = np.nan_to_num(stats.rankdata(sizes, axis=0, nan_policy="omit"))
    positive, p = (ranks * (values > 0)).sum(axis=0), np.empty(values.shape[1])
    # The null distribution depends on the set of ranks alone, which most places share.
    patterns, which = np.unique(np.sort(2 * ranks, axis=0).astype(int), axis=1, return_inverse=True)
    for index, doubled in enumerate(patterns.T):
        chances = np.zeros(doubled.sum() + 1)
        chances[0] = 1
        for rank in doubled:
            chances = (chances + np.roll(chances, rank)) / 2
        own = np.rint(2 * positive[which.ravel() == index]).astype(int)
        less, greater = chances.cumsum()[own], chances[::-1].cumsum()[::-1][own]
        both = 2 * np.minimum(less, greater)
        p[which.ravel() == index] = np.minimum(
            {"less": less, "greater": greater}.get(tail, both), 1
        )
    return positive, p, 2 * positive / ranks.sum(axis=0) - 1
