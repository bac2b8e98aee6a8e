"""LCMV (Van Veen et al. 1997), and DICS (Gross et al. 2001), which is LCMV on a cross-spectrum."""

import numpy as np

from cortide.inverse.blocks import eigh, grams, matrix_power, mix, reciprocal_root, whitened_gain
from cortide.inverse.problem import Problem, Weights

NORMALIZATIONS = ("unit-noise-gain-invariant", "unit-noise-gain", "unit-gain", "nai")


def beamformer(problem: Problem) -> Weights:
    """W = (G' C^-1 G)^-1 G' C^-1, with C loaded by ``reg`` times its mean diagonal.

    With F = G' C^-1/2 in the eigenbasis of C, each source needs only F F' and F C^-1 F'.
    """
    assert problem.data is not None
    variances, axes = np.linalg.eigh(problem.whitener @ problem.data @ problem.whitener.T)
    loading = problem.reg * variances.sum() / len(problem.gain)
    loaded = np.maximum(variances + loading, 1e-14 * variances[-1])
    whitener = (axes / np.sqrt(loaded)).T @ problem.whitener
    fields = whitened_gain(problem.gain, whitener)
    signal, noise = grams(fields), grams(fields, 1 / loaded)  # G' C^-1 G and G' C^-2 G
    basis = np.eye(fields.shape[1])[None]
    if problem.reduce_rank and fields.shape[1] == 3:
        strongest = eigh(grams(fields, loaded))[1][:, :, 1:]
        basis = strongest @ strongest.swapaxes(1, 2)
        signal, noise = basis @ signal @ basis, basis @ noise @ basis
    if problem.orientation == "best":
        basis = _best_orientation(signal, noise, problem)[:, None]
        signal, noise = (basis @ m @ basis.swapaxes(1, 2) for m in (signal, noise))
    if problem.normalization == "unit-noise-gain-invariant":
        return mix(matrix_power(noise, -0.5) @ basis, fields), whitener
    gains = matrix_power(signal, -1)
    if problem.normalization != "unit-gain":
        gains *= reciprocal_root(np.einsum("sii->si", gains @ noise @ gains))[:, :, None]
    if problem.normalization == "nai":  # the noise floor is the data's weakest direction
        gains /= np.sqrt(max(variances[0], loading, loaded[0] - loading))
    return mix(gains @ basis, fields), whitener


def _best_orientation(signal: np.ndarray, noise: np.ndarray, problem: Problem) -> np.ndarray:
    """That of most output (Sekihara and Nagarajan 2008), signed like the surface normal."""
    if problem.normalization == "unit-gain":
        best = eigh(matrix_power(signal, -1))[1][:, :, -1]
    else:
        root = matrix_power(noise, -0.5)
        best = (root @ eigh(root @ signal @ root)[1][:, :, -1:])[:, :, 0]
    outward = np.where((best * problem.lead.sources.normals).sum(axis=1) < 0, -1, 1)
    return best * (outward * reciprocal_root((best**2).sum(axis=1)))[:, None]
