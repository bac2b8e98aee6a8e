"""sLORETA (Pascual-Marqui 2002)."""

import numpy as np

from cortide.inverse.blocks import grams, matrix_power, mix, reciprocal_root, whitened_gain
from cortide.inverse.problem import Problem, Weights


def sloreta(problem: Problem) -> Weights:
    """The minimum norm estimate over its own standard deviation under the model."""
    flat, loading = problem.gain.reshape(len(problem.gain), -1), problem.options.snr**-2
    variances, axes = np.linalg.eigh(problem.whitener @ (flat @ flat.T) @ problem.whitener.T)
    whitener = (axes / np.sqrt(variances / variances.mean() + loading)).T @ problem.whitener
    fields = whitened_gain(problem.gain, whitener)
    variance = grams(fields) / loading
    if problem.options.standardization == "block":
        return mix(matrix_power(variance, -0.5), fields), whitener
    fields *= reciprocal_root(np.einsum("sii->s", variance))[:, None, None]
    return fields, whitener
