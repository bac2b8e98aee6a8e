"""Correlations of amplitude envelopes, after removing what leaks at zero lag."""

from collections.abc import Sequence

import numpy as np

from cortide_forward.mesh import phasors, unit
from cortide_runtime.compiled import vector_kernel
from cortide_runtime.threads import blocks, thread_map

_OVERSAMPLING, _SKIRTS = 3, 4  # times the band's width; the hertz that its filter adds to that
_FEWEST_EACH, _FEWEST = 100, 10_000  # samples, in a window and in all
_CACHED = 512  # samples


def envelope_stride(length: int, n_windows: int, sfreq: float, band: Sequence[float]) -> int:
    """An envelope changes no faster than its band is wide, so most samples repeat their neighbours.
    Enough are kept that a correlation is within 0.01 of that of all."""
    by_band = sfreq / (_OVERSAMPLING * (band[1] - band[0] + _SKIRTS))
    by_count = length * min(1 / _FEWEST_EACH, n_windows / _FEWEST)
    return max(int(min(by_band, by_count)), 1)


def _standardised(values: np.ndarray) -> np.ndarray:
    return unit(values - values.mean(axis=1, keepdims=True))


def pairwise_envelopes(seeds: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Hipp et al. 2012, for analytic signals x times: the mean of both directions."""

    def one_way(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        turns, envelopes = phasors(x), _standardised(np.abs(x))
        tables = turns.real.copy(), turns.imag.copy(), envelopes
        others = y.real.copy(), y.imag.copy()
        return np.vstack(
            thread_map(lambda s: _orthogonal(*(t[s] for t in tables), *others), blocks(len(x), 32))
        )

    forward = one_way(seeds, targets)
    return (forward + (forward if seeds is targets else one_way(targets, seeds)).T) / 2


@vector_kernel
def _orthogonal(
    cosines: np.ndarray,
    sines: np.ndarray,
    envelopes: np.ndarray,
    real: np.ndarray,
    imaginary: np.ndarray,
) -> np.ndarray:
    n, sums = real.shape[1], np.zeros((len(cosines), len(real), 3))
    for start in range(0, n, _CACHED):
        for j in range(len(real)):
            x, y = real[j, start : start + _CACHED], imaginary[j, start : start + _CACHED]
            for i in range(len(cosines)):
                cosine, sine, envelope = cosines[i, start:], sines[i, start:], envelopes[i, start:]
                total = squares = product = 0.0
                for t in range(len(x)):
                    part = abs(y[t] * cosine[t] - x[t] * sine[t])
                    total += part
                    squares += part * part
                    product += part * envelope[t]
                sums[i, j, 0] += total
                sums[i, j, 1] += squares
                sums[i, j, 2] += product
    out = np.zeros((len(cosines), len(real)))
    for j in range(len(real)):
        power = 0.0
        for t in range(n):
            power += real[j, t] * real[j, t]
        for i in range(len(cosines)):
            total, squares, product = sums[i, j]
            if not squares <= 1e-24 * power:
                out[i, j] = product / np.sqrt(squares - total * total / n)
    return out


def symmetric_orthogonaliser(covariance: np.ndarray) -> np.ndarray:
    """The mix that gives the orthogonal signals nearest to the given ones (Colclough et al.
    2015).
    """
    lengths = np.sqrt(np.diag(covariance))
    for _ in range(200):
        values, vectors = np.linalg.eigh(covariance * np.outer(lengths, lengths))
        mix = (vectors / np.sqrt(values)) @ vectors.T * lengths
        previous, lengths = lengths, np.diag(mix @ covariance)
        if np.allclose(lengths, previous, 1e-9, 0):
            break
    return mix


def plain_envelopes(seeds: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return _standardised(np.abs(seeds)) @ _standardised(np.abs(targets)).T
