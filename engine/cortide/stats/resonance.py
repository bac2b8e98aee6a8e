"""How response amplitude depends on a stimulus's distance from a rhythm (Nuttall et al. 2022)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cortide_forward.mesh import unit
from cortide_runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class ResonanceResult:
    r: np.ndarray
    tests: pd.DataFrame  # test, n, observed, null_mean, p


def correlations(amplitudes: np.ndarray, distances: np.ndarray) -> np.ndarray:
    x, y = (unit(z - z.mean(axis=-1, keepdims=True)) for z in (amplitudes, distances))
    return (x * y).sum(axis=-1)


def resonance_test(
    amplitudes: Any,
    distances: Any,
    *,
    by: Any = None,
    subjects: Any = None,
    n_permutations: int = 1000,
    seed: int = 0,
) -> ResonanceResult:
    """For sources x rates: each source's r, and permutation tests of the SD of r, its mean and,
    given a value a source, its mean in each third of ``by``. Negative r is a peak at the rhythm.

    Permuting needs the rates to be equally noisy. Given each source's subject, the null instead
    flips the signs of the deviations from a source's mean, alike for the sources of one subject.
    """
    amplitudes = np.asarray(amplitudes, float)
    distances = np.broadcast_to(distances, amplitudes.shape)
    if (
        amplitudes.ndim != 2
        or amplitudes.shape < (2, 0)
        or amplitudes.shape[1] < 4
        or not np.isfinite(amplitudes + distances).all()
    ):
        raise InputError("Give complete amplitudes of two or more sources at four or more rates.")
    generator = np.random.default_rng(seed)
    if subjects is None:
        shuffled = [generator.permuted(amplitudes, axis=1) for _ in range(n_permutations - 1)]
    else:
        own = np.unique(subjects, return_inverse=True)[1]
        signs = generator.choice([-1, 1], (n_permutations - 1, own.max() + 1, amplitudes.shape[1]))
        shuffled = list(signs[:, own] * (amplitudes - amplitudes.mean(axis=1, keepdims=True)))
    r = correlations(np.array([amplitudes, *shuffled]), distances)
    tests = {"SD of r": (r.shape[1], r.std(axis=1, ddof=1)), "mean r": (r.shape[1], r.mean(axis=1))}
    if by is not None and r.shape[1] >= 3:
        for name, own in zip(
            ("low", "middle", "high"), np.array_split(np.argsort(by), 3), strict=True
        ):
            tests[f"mean r, {name} third"] = len(own), r[:, own].mean(axis=1)
    rows = [
        (name, n, x[0], x[1:].mean(), (abs(x) >= abs(x[0])).mean())
        for name, (n, x) in tests.items()
    ]
    return ResonanceResult(
        r[0], pd.DataFrame(rows, columns=["test", "n", "observed", "null_mean", "p"])
    )
