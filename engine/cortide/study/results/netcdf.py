"""A NetCDF file that grows by subjects."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr


class _Forgiving(io.FileIO):
    """HDF5 may crash after a failed write, so the error is kept from it, and raised later."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        while rest and self.error is None:
            try:
                rest = rest[super().write(rest) :]
            except OSError as error:
                self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return size or 0


def write_netcdf(path: Path, dataset: xr.Dataset, **options: Any) -> None:
    path.write_bytes(dataset.drop_encoding().to_netcdf(engine="h5netcdf", **options))


@contextmanager
def appending(path: Path, first: xr.Dataset) -> Iterator[Callable[[xr.Dataset], None]]:
    """Write the first subjects, and give a function that adds others with the same columns."""
    growing = {name: own for name, own in first.variables.items() if "subject" in own.dims}
    encoding: dict[Any, dict] = {
        name: {"chunksizes": tuple(1 if d == "subject" else n or 1 for d, n in own.sizes.items())}
        for name, own in growing.items()
    }
    # A trial is in one condition. The others' empty cells are compressed, or if text, not written.
    of_trials = [name for name, own in growing.items() if {"condition", "trial"} <= set(own.dims)]
    for name in of_trials:
        encoding[name] |= {"compression": "gzip", "compression_opts": 1}
    texts = [name for name, own in growing.items() if own.dtype.kind in "UO"]
    empty = first.isel(subject=slice(0))
    empty = empty.assign({name: empty.variables[name].astype(str) for name in texts})
    write_netcdf(path, empty, unlimited_dims=["subject"], encoding=encoding)

    def append(part: xr.Dataset) -> None:
        stop = (start := len(arrays["subject"])) + part.sizes["subject"]
        for name, own in growing.items():
            arrays[name].resize(stop, own.dims.index("subject"))
            values = part.variables[name].transpose(*own.dims).values
            where = tuple(slice(start, stop) if d == "subject" else slice(None) for d in own.dims)
            if name in texts and name in of_trials:
                filled = np.zeros(arrays[name].shape, bool)
                filled[where] = values != ""
                arrays[name][filled] = values[values != ""].astype(object)
            else:
                arrays[name][where] = values.astype(object) if name in texts else values
        if handle.error:
            raise handle.error

    with _Forgiving(path, "r+") as handle:
        try:
            with h5py.File(handle, "r+") as file:
                arrays = {name: file[name] for name in growing}
                append(first)
                yield append
        finally:
            if handle.error:
                raise handle.error
