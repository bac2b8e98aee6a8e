"""Correlations of amplitude envelopes, after removing what leaks at zero lag."""

import numpy as np

from cortide_forward.mesh import phasors, unit
from cortide_runtime.compiled import vector_kernel
from cortide_runtime.threads import blocks, thread_map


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
    n, out = real.shape[1], np.empty((len(cosines), len(real)))
    for i in range(len(cosines)):
        for j in range(len(real)):
            total = squares = product = power = 0.0
            for t in range(n):
                part = abs(imaginary[j, t] * cosines[i, t] - real[j, t] * sines[i, t])
                total, squares, product = (
                    total + part,
                    squares + part * part,
                    product + part * envelopes[i, t],
                )
                power += real[j, t] * real[j, t]
            out[i, j] = (
                0 if squares <= 1e-24 * power else product / np.sqrt(squares - total * total / n)
            )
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
