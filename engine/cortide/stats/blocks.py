"""Subjects x places that are too many to hold, kept in files a block of places each.

The functions here take such blocks or a plain array alike, so each test is written once.
"""

import math
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cortide_atlases.mne_objects import as_numbers
from cortide_runtime.threads import blocks

MOST_VALUES = 1_000_000  # in memory at once


@dataclass(frozen=True, eq=False)
class Blocks:
    folder: Path
    files: list[tuple[str, int]]  # each with its number of places
    leading: tuple[int, ...]  # subjects, and any conditions

    __array_ufunc__ = None  # so that array @ blocks comes here

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.leading, sum(width for _, width in self.files))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return self.leading[0]

    def parts(self) -> Iterator[np.ndarray]:
        for name, width in self.files:
            yield np.fromfile(self.folder / name).reshape(*self.leading, width)

    def __rmatmul__(self, matrix: np.ndarray) -> np.ndarray:
        product, start = np.empty((len(matrix), self.shape[-1])), 0
        for part in self.parts():
            product[:, start : start + part.shape[-1]] = matrix @ part
            start += part.shape[-1]
        return product


Values = np.ndarray | Blocks


def as_values(given: Any) -> Values:
    if isinstance(given, Blocks):
        return given
    return as_numbers(given, "or a list of each subject's map, source estimate or Evoked")


def _append(path: Path, values: np.ndarray) -> None:
    with path.open("ab") as file:
        file.write(np.asarray(values, float).tobytes())


def collect(rows: Iterable[np.ndarray], most_rows: int, folder: Path) -> Values:
    """Join arrays of a few subjects each, in files of this folder if they would be large."""
    held: list[np.ndarray] = []
    files: list[tuple[str, int]] = []
    n_rows = 0
    for part in rows:
        n_rows += len(part)
        width = max(MOST_VALUES // (most_rows * math.prod(part.shape[1:-1])), 1)
        spans = blocks(part.shape[-1], width)
        if len(spans) <= 1:
            held.append(part)
            continue
        files = files or [(uuid.uuid4().hex, span.stop - span.start) for span in spans]
        for (name, _), span in zip(files, spans, strict=True):
            _append(folder / name, part[..., span])
    return Blocks(folder, files, (n_rows, *part.shape[1:-1])) if files else np.concatenate(held)


def parts_of(values: Values) -> Iterator[np.ndarray]:
    return values.parts() if isinstance(values, Blocks) else iter([values])


def by_block(function: Callable[..., np.ndarray], *arrays: Values) -> Values:
    """For a function that treats each place by itself, and gives as much as it gets."""
    if not isinstance(first := arrays[0], Blocks):
        return function(*arrays)
    files = []
    for parts in zip(*map(parts_of, arrays), strict=True):
        if (made := function(*parts)).shape[-1]:
            files.append((uuid.uuid4().hex, made.shape[-1]))
            _append(first.folder / files[-1][0], made)
    return Blocks(first.folder, files, made.shape[:-1])


def per_place(function: Callable[[np.ndarray], Any], values: Values) -> np.ndarray:
    """For a function that gives a few numbers a place, with the places last."""
    return np.concatenate([np.asarray(function(part)) for part in parts_of(values)], axis=-1)


def with_leading(values: Values, *leading: int) -> Values:
    """Reshape what stands before the places."""
    if isinstance(values, Blocks):
        return replace(values, leading=leading)
    return values.reshape(*leading, -1)


def side_by_side(each: Sequence[Any]) -> Values:
    """All their places, one after the other."""
    if isinstance(each[0], Blocks):
        return replace(each[0], files=[file for own in each for file in own.files])
    return np.concatenate(each, axis=-1)
