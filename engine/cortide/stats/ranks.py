"""Rank tests, for many places at once."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from cortide.stats.blocks import per_place
from cortide.stats.corrections import ADJUSTMENTS, adjust
from cortide.stats.designs import differences
from cortide.stats.inputs import make_design
from cortide.stats.labelled import Labelled, labelled_sides, labels_of
from cortide.stats.permutation import TAILS, scattered
from cortide_runtime.errors import check_choice


@dataclass(frozen=True, eq=False)
class RankResult:
    statistic: np.ndarray
    p: np.ndarray
    p_corrected: np.ndarray
    effect_size: np.ndarray
    smallest_p: float  # that the number of subjects and the correction allow
    given: Labelled | None = field(default=None, repr=False)

    @property
    def maps(self) -> xr.Dataset:
        """The results at each place, with the labels that the values had."""
        names = "statistic", "p", "p_corrected", "effect_size"
        return labels_of(self.given).maps({name: getattr(self, name) for name in names})


def medians(values: np.ndarray) -> np.ndarray:
    """Over the subjects who have a value."""
    with warnings.catch_warnings(action="ignore"):  # of places that nobody has
        return np.nanmedian(values, axis=0)


def _rank_result(
    columns: Iterable[np.ndarray], tested: np.ndarray, correction: str, smallest_p: float
) -> RankResult:
    check_choice("correction", correction, ADJUSTMENTS)
    statistic, p, size = (scattered(np.asarray(column, float), tested) for column in columns)
    smallest_p *= tested.sum() if correction == "bonferroni" else 1
    return RankResult(statistic, p, adjust(p, correction), size, min(smallest_p, 1))


def friedman(values: Any, *, correction: str = "fdr") -> RankResult:
    """For subjects x conditions x places: chi-squared with ties allowed for, and Kendall's W."""
    values, _, given = labelled_sides(values, n_leading=2)
    design, tested = make_design(values, repeated=True)
    k = design.values.shape[1]
    n = per_place(lambda part: np.isfinite(part).all(axis=1).sum(axis=0), design.values)

    def chi_squared(values: np.ndarray) -> np.ndarray:
        ranks = np.nan_to_num(
            stats.rankdata(values, axis=1) - (k + 1) / 2
        )  # 0 for one who lacks it
        return (k - 1) * (ranks.sum(axis=0) ** 2).sum(axis=0) / (ranks**2).sum(axis=(0, 1))

    statistic = per_place(chi_squared, design.values)
    p = stats.chi2.sf(statistic, k - 1)
    if k == 2:  # the sign test, for which chi-squared is too coarse
        signs = per_place(
            lambda x: [(differences(x) > 0).sum(0), (differences(x) < 0).sum(0)], design.values
        )
        p = np.minimum(2 * stats.binom.cdf(signs.min(axis=0), signs.sum(axis=0), 0.5), 1)
    columns = statistic, p, statistic / (n * (k - 1))
    smallest = 2 * 0.5 ** n.max() if k == 2 else stats.chi2.sf(n.max() * (k - 1), k - 1)
    return replace(_rank_result(columns, tested, correction, smallest), given=given)


def wilcoxon(
    a: Any, b: Any = None, *, tail: str = "two-sided", correction: str = "fdr"
) -> RankResult:
    """Signed ranks of subjects x places: the sum of the positive ones, and the rank-biserial r."""
    check_choice("tail", tail, TAILS)
    a, b, given = labelled_sides(a, b)
    design, tested = make_design(a, b)
    columns = per_place(lambda part: _signed_ranks(differences(part), tail), design.values)
    tails = 2 if tail == "two-sided" else 1
    result = _rank_result(columns, tested, correction, tails * 0.5 ** len(design.values))
    return replace(result, given=given)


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
