"""Welch's statistics for groups of unequal variance, from groups x ... x places of their means
and of those means' variances."""

from typing import Any

import numpy as np


def welch_t(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return (means[0] - means[1]) / np.sqrt(variances.sum(axis=0))


def comparable_t(means: np.ndarray, variances: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The t on the pooled degrees of freedom that has the same p as Welch's on its own.

    A small, noisy group gives t heavier tails than its permutations have, which a correction over
    places would magnify. Both steps use Wallace's (1959) normal approximation.
    """

    def factor(df: Any) -> Any:
        return ((8 * df + 1) / (8 * df + 3)) ** 2

    t, pooled = welch_t(means, variances), sizes.sum() - 2
    df = variances.sum(axis=0) ** 2 / (variances**2 / (sizes - 1)).sum(axis=0)
    z_squared = factor(df) * df * np.log1p(t**2 / df)
    return np.sign(t) * np.sqrt(pooled * np.expm1(z_squared / factor(pooled) / pooled))


def welch_f(means: np.ndarray, variances: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Welch 1951."""
    shares, k = 1 / variances / (1 / variances).sum(axis=0), len(sizes)
    between = ((means - (shares * means).sum(axis=0)) ** 2 / variances).sum(axis=0) / (k - 1)
    unevenness = ((1 - shares) ** 2 / (sizes - 1)).sum(axis=0)
    return between / (1 + 2 * (k - 2) / (k**2 - 1) * unevenness)
