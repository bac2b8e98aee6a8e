"""The linearly constrained minimum variance beamformer (Van Veen et al. 1997)."""

import numpy as np

from cortide.inverse.blocks import eigh, grams, matrix_power, mix, whitened_gain
from cortide.inverse.problem import Problem, Weights


def beamformer(problem: Problem) -> Weights:
    """W = (G' C^-1 G)^-1 G' C^-1, with C loaded by ``reg`` times its mean diagonal.

    With F = G' C^-1/2 in the eigenbasis of C, each source needs only F F' and F C^-1 F'.
    """
    assert problem.data is not None
    options = problem.options
    variances, axes = np.linalg.eigh(problem.whitener @ problem.data @ problem.whitener.T)
    loading = options.reg * variances.sum() / len(problem.gain)
    loaded = np.maximum(variances + loading, 1e-14 * variances[-1])
    whitener = (axes / np.sqrt(loaded)).T @ problem.whitener
    fields = whitened_gain(problem.gain, whitener)
    signal, noise = grams(fields), grams(fields, 1 / loaded)  # G' C^-1 G and G' C^-2 G
    basis = np.eye(fields.shape[1])[None]
    if options.reduce_rank and fields.shape[1] == 3:
        strongest = eigh(grams(fields, loaded))[1][:, :, 1:]
        basis = strongest @ strongest.swapaxes(1, 2)
        signal, noise = basis @ signal @ basis, basis @ noise @ basis
    if options.orientation == "best":
        basis = _best_orientation(signal, noise, problem)[:, None]
        signal, noise = (basis @ m @ basis.swapaxes(1, 2) for m in (signal, noise))
    return mix(matrix_power(noise, -0.5) @ basis, fields), whitener


def _best_orientation(signal: np.ndarray, noise: np.ndarray, problem: Problem) -> np.ndarray:
    """That of most output over noise (Sekihara and Nagarajan 2008), signed like the normal."""
    root = matrix_power(noise, -0.5)
    best = (root @ eigh(root @ signal @ root)[1][:, :, -1:])[:, :, 0]
    outward = np.where((best * problem.sources.normals).sum(axis=1) < 0, -1, 1)
    return best * (outward / np.maximum(np.linalg.norm(best, axis=1), 1e-300))[:, None]
