"""Sign-flip tests (Nichols and Holmes 2002)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cortide.stats.corrections import adjust
from cortide_atlases.errors import InputError, check_choice, warn
from cortide_forward.compiled import blocks

CORRECTIONS = ("max", "bonferroni", "fdr", "none")
TAILS = ("two-sided", "greater", "less")
_TIE = 1e-12


@dataclass(frozen=True, eq=False)
class PermutationResult:
    effect: np.ndarray
    t: np.ndarray
    p: np.ndarray
    p_corrected: np.ndarray
    n_permutations: int
    exact: bool


def permutation_test(
    a: Any,
    b: Any = None,
    *,
    correction: str = "max",
    tail: str = "two-sided",
    n_permutations: int | None = None,
    seed: int = 0,
) -> PermutationResult:
    """Test subjects x places against 0, or against the paired values ``b``."""
    check_choice("correction", correction, CORRECTIONS)
    check_choice("tail", tail, TAILS)
    values = np.asarray(a, float) - (0 if b is None else np.asarray(b, float))
    n, shape = len(values), values.shape[1:]
    if n < 2:
        raise InputError(f"A test across subjects needs two or more, not {n}.")
    values = values.reshape(n, -1)
    valid = np.isfinite(values).all(axis=0) & (values != values[0]).any(axis=0)
    if not valid.all():
        warn(f"{(~valid).sum()} places have missing values or no variance, and were not tested.")
    x = values[:, valid]
    exact = 2**n <= (n_permutations or 2**17)
    total = 2**n if exact else n_permutations or 10_000
    # t rises with the sum of the values once their sum of squares, which flips keep, is 1.
    scaled = x / np.linalg.norm(x, axis=0)
    fold = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[tail]
    observed = fold(scaled.sum(axis=0)) - _TIE
    counts, maxima = np.zeros(len(observed)), []
    generator = np.random.default_rng(seed)
    for batch in blocks(total, 512):
        index = np.arange(batch.start, batch.stop)
        flips = (
            index[:, None] >> np.arange(n) & 1 if exact else generator.random((len(index), n)) < 0.5
        )
        flips[index == 0] = 0
        null = fold((1 - 2.0 * flips) @ scaled)
        counts += (null >= observed).sum(axis=0)
        maxima.append(null.max(axis=1, initial=-np.inf))
    p = counts / total
    above = total - np.searchsorted(np.sort(np.concatenate(maxima)), observed)
    corrected = above / total if correction == "max" else adjust(p, correction)
    full = np.full((3, len(valid)), np.nan)
    full[:, valid] = x.mean(axis=0) / x.std(axis=0, ddof=1) * np.sqrt(n), p, corrected
    t, p, corrected = full.reshape(3, *shape)
    return PermutationResult(values.mean(axis=0).reshape(shape), t, p, corrected, total, exact)
