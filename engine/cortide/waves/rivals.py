"""A wave's rivals: a few patches of cortex that stay put, each with its own size and phase."""

import numpy as np

from cortide.waves.misfit import RADII, Target, envelope

_EXTENTS = np.array([0.003, 0.007, 0.012, 0.02])
_ROUNDS = 3


def patch_fields(rings: np.ndarray, n_signals: int) -> np.ndarray:
    """Patches x signals, each of length 1."""
    fields = envelope(RADII, _EXTENTS[:, None]).astype(np.float32) @ rings
    fields = fields.reshape(-1, rings.shape[2])[:, :n_signals]
    return fields / np.sqrt(np.einsum("ps,ps->p", fields, fields) + np.float32(1e-30))[:, None]


def patch_of(row: int) -> tuple[int, float]:
    """The number of its origin, and its extent."""
    return row // len(_EXTENTS), _EXTENTS[row % len(_EXTENTS)]


def fit_patches(fields: np.ndarray, target: Target, most: int) -> list[tuple[float, list[int]]]:
    """For 1 to ``most`` patches, the least misfit found and its rows. One is added at a time, and
    then each is chosen again given the others."""
    data = target.parts.astype(np.float32)

    def best_beside(others: list[int], aim: np.ndarray = data) -> tuple[float, int]:
        basis = np.linalg.qr(fields[others].T)[0].T
        rest = aim - aim @ basis.T @ basis
        products = np.vstack([rest, basis]) @ fields.T
        products *= products
        new = 1 - products[len(aim) :].sum(axis=0)
        explained = products[: len(aim)].sum(axis=0) / np.maximum(new, 1e-3)
        row = int(explained.argmax())
        return float((rest**2).sum() - explained[row]), row

    def settled(rows: list[int]) -> tuple[float, list[int]]:
        misfit, row = best_beside(rows)
        rows, unchanged = [*rows, row], 1
        for _ in range(_ROUNDS * len(rows)):
            misfit, row = best_beside(rows[1:])
            unchanged = unchanged + 1 if row == rows[0] else 1
            rows = [*rows[1:], row]
            if unchanged >= len(rows):
                break
        return misfit, rows

    misfit, row = best_beside([])
    found = [(misfit, [row])]
    # Two sources span the plane of both parts, so also start from one that lies in that plane.
    in_plane = best_beside([], np.linalg.qr(data.T)[0].T)[1]
    found.append(min(settled([start]) for start in {row, in_plane}))
    while len(found) < most:
        found.append(settled(found[-1][1]))
    return found
