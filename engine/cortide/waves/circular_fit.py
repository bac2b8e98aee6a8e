"""Fit phase as a linear function of position, on the circle, so that wrapping does no harm."""

from dataclasses import dataclass

import numpy as np

from cortide_forward.mesh import phasors


@dataclass(frozen=True, eq=False)
class WaveFits:
    """One entry a pattern."""

    candidate: np.ndarray
    wave_vector: np.ndarray  # rad/m: phase falls by this much along each coordinate
    fit: np.ndarray  # the share of the circular variance of phase that the wave explains
    ambiguous: np.ndarray  # whether a quite different wave fits about as well


def fit_waves(
    patterns: np.ndarray,
    weights: np.ndarray,
    coordinates: np.ndarray,
    grid: np.ndarray,
    *,
    outward: bool = False,
) -> WaveFits:
    """Maximise |sum w exp(i (phase + k . x))| over wave vectors k and candidate coordinates x.

    Patterns and weights are n x places; coordinates, candidates x places x dimensions; the grid of
    starting wave vectors, m x dimensions.
    """
    weights = weights / weights.sum(axis=1, keepdims=True)
    signals, rows = phasors(patterns) * weights, np.arange(len(patterns))
    best, vectors, rivals = (
        np.empty((len(coordinates), len(patterns), *extra)) for extra in ((), grid.shape[1:], ())
    )
    for index, x in enumerate(coordinates):
        resultants = np.abs(signals @ np.exp(1j * x @ grid.T))
        k = grid[resultants.argmax(axis=1)]
        centred = x - (weights @ x)[:, None]
        steps = np.linalg.pinv(
            (centred * weights[:, :, None]).swapaxes(1, 2) @ centred, hermitian=True
        )
        for _ in range(6):  # Fisher scoring
            turned = signals * np.exp(1j * k @ x.T)
            residuals = (turned * phasors(turned.sum(axis=1, keepdims=True)).conj()).imag
            k = k - (steps @ (residuals[:, None] @ centred).swapaxes(1, 2))[:, :, 0]
        best[index], vectors[index] = np.abs((signals * np.exp(1j * k @ x.T)).sum(axis=1)), k
        apart = np.linalg.norm(grid - k[:, None], axis=2) > 2 * np.pi / np.ptp(x, axis=0).min()
        rivals[index] = (resultants * apart).max(axis=1)
    chosen = np.where(outward & (vectors[:, :, 0] <= 0), -1, best).argmax(axis=0)
    flat, top = np.abs(signals.sum(axis=1)), best[chosen, rows]
    fit = (top - flat) / np.maximum(1 - flat, 1e-12)
    return WaveFits(
        chosen,
        vectors[chosen, rows],
        fit.clip(0, 1),
        1 - rivals[chosen, rows] < 1.5 * (1 - top) + 0.01,
    )
