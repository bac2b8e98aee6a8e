"""Solve the BEM's equations by block elimination.

The matrix is near the identity, so no block needs rows from another as pivots. All the work is then
matrix products of fixed shapes, each on one thread, and the number of threads changes no digit.
"""

from functools import partial

import numpy as np

from cortide_runtime.errors import InputError
from cortide_runtime.threads import blocks, thread_map

_BLOCK, _COLUMNS = 432, 648
_LOST = 1e-2  # the error in a known solution at which the equations count as unstable
each = partial(thread_map, alone=True)


def factor(matrix: np.ndarray) -> np.ndarray:
    """In place: L, with the inverses of its diagonal blocks, and U, whose own are the identity."""
    known = np.cos(np.arange(len(matrix), dtype=matrix.dtype))[:, None]
    given, spans = matrix @ known, blocks(len(matrix), _BLOCK)

    def invert(pivot: slice) -> None:
        matrix[pivot, pivot] = np.linalg.inv(matrix[pivot, pivot])

    def eliminate(pivot: slice, columns: slice) -> None:
        matrix[pivot, columns] = row = matrix[pivot, pivot] @ matrix[pivot, columns]
        matrix[pivot.stop :, columns] -= matrix[pivot.stop :, pivot] @ row
        if columns.start == pivot.stop:  # while other threads go on
            invert(columns)

    try:
        each(invert, spans[:1])
        for number, pivot in enumerate(spans, 1):
            each(partial(eliminate, pivot), spans[number:])
        stable = np.abs(solve(matrix, given) - known).max() < _LOST
    except np.linalg.LinAlgError:
        stable = False
    if not stable:
        raise InputError(
            "The BEM's equations have no stable solution. Check that the surfaces are smooth and "
            "apart, and that the conductivities are realistic."
        )
    return matrix


def solve(factors: np.ndarray, given: np.ndarray) -> np.ndarray:
    spans, solution = blocks(len(factors), _BLOCK), np.empty(given.shape, factors.dtype)

    def substitute(columns: slice) -> None:
        x = given[:, columns].astype(factors.dtype, order="C")
        for own in spans:
            x[own] = factors[own, own] @ (x[own] - factors[own, : own.start] @ x[: own.start])
        for own in spans[::-1]:
            x[own] -= factors[own, own.stop :] @ x[own.stop :]
        solution[:, columns] = x

    each(substitute, blocks(given.shape[1], min(_COLUMNS, given.shape[1] // 2 + 1)))
    return solution


def subtract_product(target: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    def part(rows: slice) -> None:
        target[rows] -= left[rows] @ right

    each(part, blocks(len(target), _COLUMNS))
