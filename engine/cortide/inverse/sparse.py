"""Solvers that give weight to few sources. Both adapt to the data's covariance, and then filter."""

import numpy as np

from cortide.inverse.blocks import grams, matrix_power, mix, whitened_gain
from cortide.inverse.problem import Problem, Weights

_MOST_DIPOLES, _SWEEPS = 10, 10
_ABOVE_NOISE = 3.0  # a further dipole must explain this many times a noise dimension's variance
_STEPS, _TOLERANCE, _PRUNED = 300, 1e-3, 1e-4


def _data_root(problem: Problem) -> tuple[np.ndarray, float]:
    """Y with Y Y' the whitened covariance, and the noise variance.

    That is the median eigenvalue, since the whitener fixes the noise's shape but not its level.
    """
    assert problem.data is not None
    values, axes = np.linalg.eigh(problem.whitener @ problem.data @ problem.whitener.T)
    kept = values > 1e-12 * values[-1]
    return axes[:, kept] * np.sqrt(values[kept]), max(np.median(values), 1e-9 * values[-1])


def _best_dipole(fields: np.ndarray, data: np.ndarray, others: np.ndarray) -> tuple:
    """The source and orientation that explain most of what the others' fields leave, and how much.

    ``fields`` has orthonormal rows for each source.
    """
    basis = np.linalg.qr(others.T)[0]
    flat, shape = fields.reshape(-1, fields.shape[2]), (*fields.shape[:2], -1)
    signal = grams((flat @ (data - basis @ (basis.T @ data))).reshape(shape))
    length = np.broadcast_to(np.eye(fields.shape[1]) * (1 + 1e-6), signal.shape)
    if len(others):
        length = length - grams((flat @ basis).reshape(shape))
    root = np.linalg.inv(np.linalg.cholesky(length))
    ratios = root @ signal @ root.swapaxes(1, 2)
    # The largest eigenvalue lies between the largest diagonal element and the trace.
    diagonals = np.einsum("sii->si", ratios)
    hopeful = np.flatnonzero(diagonals.sum(axis=1) >= diagonals.max())
    values, vectors = np.linalg.eigh(ratios[hopeful])
    best = values[:, -1].argmax()
    return hopeful[best], root[hopeful[best]].T @ vectors[best, :, -1], values[best, -1]


def alternating_projections(problem: Problem) -> Weights:
    """Adler, Wax and Pantazis 2022: a least-squares fit of several dipoles, one at a time.

    Dipoles are added while each explains ``reg`` of the signal's variance, and more than noise.
    """
    data, noise = _data_root(problem)
    data = data[:, -2 * _MOST_DIPOLES :]
    raw = whitened_gain(problem.gain, problem.whitener)
    scales = matrix_power(grams(raw), -0.5)
    fields = scales @ raw
    signal = np.maximum((data**2).sum(axis=0) - noise, 0).sum()
    least = max(problem.reg * signal, _ABOVE_NOISE * noise)
    found: list[tuple] = []

    def rows(dipoles: list[tuple]) -> np.ndarray:
        return np.array([d[1] @ fields[d[0]] for d in dipoles]).reshape(-1, fields.shape[2])

    while len(found) < min(_MOST_DIPOLES, len(data) - 1):
        trial = [*found, _best_dipole(fields, data, rows(found))]
        for _ in range(_SWEEPS if found else 0):
            before = [dipole[0] for dipole in trial]
            for i in range(len(trial)):
                trial[i] = _best_dipole(fields, data, rows(trial[:i] + trial[i + 1 :]))
            if before == [dipole[0] for dipole in trial]:
                break
        explained = [((np.linalg.qr(rows(d).T)[0].T @ data) ** 2).sum() for d in (found, trial)]
        if found and explained[1] - explained[0] < least:
            break
        found = trial
    kernel = np.zeros_like(raw)
    for (source, direction, _), weights in zip(found, np.linalg.pinv(rows(found).T), strict=True):
        kernel[source] += np.outer(scales[source] @ direction, weights)
    return kernel, problem.whitener


def champagne(problem: Problem) -> Weights:
    """Wipf et al. 2010, with one variance a source: the prior under which the data are likeliest.

    The noise is raised by ``reg`` times the mean variance, to absorb the head model's error.
    """
    data, noise = _data_root(problem)
    fields = whitened_gain(problem.gain, problem.whitener)
    kernel, rank = np.zeros_like(fields), len(data)
    noise += problem.reg * (data**2).sum() / rank
    strengths = np.einsum("sii->s", grams(fields))
    active = np.flatnonzero(strengths > 0)
    fields = fields[active] / np.sqrt(strengths[active, None, None])
    variances, cost = np.full(len(active), (data**2).sum() / len(active)), np.inf
    for step in range(_STEPS + 1):
        flat = fields.reshape(-1, rank)
        weighted = flat * np.sqrt(variances).repeat(fields.shape[1])[:, None]
        values, axes = np.linalg.eigh(weighted.T @ weighted + noise * np.eye(rank))
        turned, fitted = flat @ axes, (axes / values).T @ data
        before, cost = cost, np.log(values).sum() + values @ (fitted**2).sum(axis=1)
        if abs(before - cost) < _TOLERANCE or step == _STEPS:
            break
        observed = turned @ fitted
        observed = np.einsum("ij,ij->i", observed, observed).reshape(len(active), -1).sum(axis=1)
        expected = (np.square(turned, out=turned) @ (1 / values)).reshape(len(active), -1)
        variances = variances * observed / expected.sum(axis=1)  # MacKay's fixed point
        kept = variances > _PRUNED * variances.max()
        if not kept.all():
            active, fields, variances = active[kept], fields[kept], variances[kept]
    gains = (variances / np.sqrt(strengths[active]))[:, None, None] * np.eye(fields.shape[1])
    kernel[active] = mix(gains, fields @ (axes / values) @ axes.T)
    return kernel, problem.whitener
