"""The boundary element method, solved for the sensors (Hämäläinen and Sarvas 1989)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from cortide_forward.fields import Gain, free_potentials, in_blocks, primary_field
from cortide_forward.mesh import Mesh, nearest_on_mesh
from cortide_forward.sensors import Coils
from cortide_forward.solid_angles import solid_angle_matrix
from cortide_runtime.errors import InputError
from cortide_runtime.memory import check_size

_POOR_SKULL = 0.1  # the skull's share of the brain's conductivity below which it is isolated


def bem_gain(
    layers: Sequence[Mesh],
    conductivity: Sequence[float],
    coils: Coils | None,
    electrodes: np.ndarray,
) -> Gain:
    """Lead fields of the MEG channels and then the electrodes. Layers run from the brain out."""
    inside = np.array(conductivity[: len(layers)], float)
    outside = np.append(inside[1:], 0)
    sizes = [len(layer.points) for layer in layers]
    check_size("The BEM", 1.5 * sum(sizes) ** 2, "Use surfaces of 2,562 vertices.")
    readout = [_electrode_weights(layers[-1], electrodes, sum(sizes))]
    if coils is not None:
        jumps = zip(layers, inside - outside, strict=True)
        readout.insert(0, np.hstack([jump * _volume_field(coils, layer) for layer, jump in jumps]))
    transfer = _transfer(layers, inside, outside, np.vstack(readout))
    transfer *= np.repeat(2 / (inside + outside) / (4 * np.pi), sizes)
    points = np.vstack([layer.points for layer in layers])

    def part(sources: np.ndarray) -> np.ndarray:
        free = free_potentials(points, sources).reshape(len(points), -1)
        fields = (transfer @ free).reshape(len(transfer), 3, -1)
        if coils is not None:
            fields[: len(coils.centres)] += primary_field(coils, sources)
        return fields

    return in_blocks(part, len(transfer), 128)


def _electrode_weights(scalp: Mesh, electrodes: np.ndarray, n_vertices: int) -> np.ndarray:
    """Interpolation at each electrode's nearest place on the scalp, which is the last layer."""
    _, triangle, weights = nearest_on_mesh(scalp, electrodes)
    rows = np.zeros((len(electrodes), n_vertices))
    np.put_along_axis(rows, scalp.triangles[triangle] + n_vertices - len(scalp.points), weights, 1)
    return rows


def _volume_field(coils: Coils, layer: Mesh) -> np.ndarray:
    """Geselowitz's integral: a vertex's potential acts as a dipole along its share of the area."""
    fields = primary_field(coils, layer.points.T.copy())
    return -np.einsum("cxv,vx->cv", fields, layer.gather(layer.area_vectors) / 3)


def _transfer(
    layers: Sequence[Mesh], inside: np.ndarray, outside: np.ndarray, readout: np.ndarray
) -> np.ndarray:
    """The readout times the inverse of the system, which is never formed."""
    system, n_brain = solid_angle_matrix(layers), len(layers[0].points)
    isolate = len(layers) == 3 and inside[1] / inside[0] <= _POOR_SKULL
    brain = system[:n_brain, :n_brain] / (-2 * np.pi) if isolate else None
    spans = [slice(*ends) for ends in pairwise(np.cumsum([0, *(len(m.points) for m in layers)]))]
    weights = np.repeat(inside + outside, [len(layer.points) for layer in layers])
    for span, jump in zip(spans, inside - outside, strict=True):
        system[span] *= -jump / (2 * np.pi * weights)
    transfer = _solve(system, readout)
    if brain is not None:
        # Potentials outside a poorly conducting skull are small differences of large ones. So
        # solve first for a brain in an insulating skull, and only correct that.
        share = inside[1] / inside[0]
        transfer *= share
        isolated = (1 + share) * readout[:, :n_brain] - 2 * transfer[:, :n_brain]
        transfer[:, :n_brain] += _solve(brain, isolated)
    return transfer


def _solve(transposed: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """rows (I + K + 1/n)^-1, given K', which is overwritten. The 1/n fixes the mean potential.

    One single-precision factorisation, refined against the double-precision matrix.
    """
    transposed += 1 / len(transposed)
    transposed[np.diag_indices(len(transposed))] += 1
    factors = lu_factor(transposed.astype(np.float32).T, overwrite_a=True, check_finite=False)
    scale = np.abs(rows).max(axis=1, keepdims=True) + 1e-300
    solution, residual = np.zeros_like(rows), rows / scale
    for _ in range(8):
        step = lu_solve(factors, residual.T.astype(np.float32), trans=1, check_finite=False).T
        solution += step
        # The error left is about the square of this step's relative size.
        if np.abs(step).max() <= 1e-4 * np.abs(solution).max():
            return solution * scale
        residual = rows / scale - solution @ transposed.T
    raise InputError(
        "The BEM's equations have no stable solution. Check that the surfaces are smooth and "
        "apart, and that the conductivities are realistic."
    )
