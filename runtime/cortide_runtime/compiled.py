"""Compile kernels with numba.

Write ``x * x`` in them, not ``x ** 2``. numba compiles a whole power once for a process, with the
flags of the first kernel that uses it, so two processes could round differently.
"""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered, so that loops vectorise, but NaN and infinity keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile with numba, releasing the GIL."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the home folder can hold numba's cache
        return numba.njit(**options)(function)


def vector_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    return kernel(function, fastmath=_VECTOR_MATH)
