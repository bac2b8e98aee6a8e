"""How much of a complex scalp pattern one or two fixed dipoles explain."""

import numpy as np

from cortide_forward.sphere import Spheres, sphere_gain

_HEAD = Spheres(np.zeros(3), (0.87, 0.92, 1.0), (0.3, 0.006, 0.3))
_STEP, _DEEPEST_REACH = 0.08, 0.8


def explained_by_dipoles(
    pattern: np.ndarray, directions: np.ndarray, matrix: np.ndarray
) -> tuple[float, float]:
    """The shares of variance. Each dipole has a fixed place and orientation, and its own phase.

    ``matrix`` makes the pattern's signals from the electrodes. The search is over a grid, so the
    shares are lower bounds.
    """
    axis = np.arange(-_DEEPEST_REACH, _DEEPEST_REACH + 1e-9, _STEP)
    grid = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    gain = sphere_gain(_HEAD, None, directions)(
        grid[np.linalg.norm(grid, axis=1) <= _DEEPEST_REACH]
    )
    fields = np.tensordot(matrix, gain, 1).transpose(1, 0, 2)
    fields, data = (
        fields - fields.mean(axis=1, keepdims=True),
        np.column_stack([pattern.real, pattern.imag]),
    )
    data = (data - data.mean(axis=0)) / np.linalg.norm(data - data.mean(axis=0))

    def best(target: np.ndarray, beside: np.ndarray | None) -> tuple[np.ndarray, float]:
        own = fields if beside is None else fields - beside[:, None] * (beside @ fields)[:, None]
        variances, axes = np.linalg.eigh(own.swapaxes(1, 2) @ own)
        whiten = axes / np.sqrt(np.maximum(variances, 1e-9 * variances[:, -1:]))[:, None]
        left, strengths, _ = np.linalg.svd(whiten.swapaxes(1, 2) @ (own.swapaxes(1, 2) @ target))
        top = strengths[:, 0].argmax()
        field = fields[top] @ whiten[top] @ left[top, :, 0]
        return field / np.linalg.norm(field), float(strengths[top, 0] ** 2)

    single, one = best(data, None)
    two = one
    # Two sources span the plane of the real and imaginary parts, so also start within that plane.
    for field in (single, best(np.linalg.qr(data)[0], None)[0]):
        for _ in range(4):
            kept = float(((field @ data) ** 2).sum())
            field, added = best(data, field)
            two = max(two, kept + added)
    return one, min(two, 1)
