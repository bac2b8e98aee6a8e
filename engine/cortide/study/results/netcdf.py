"""A NetCDF file that grows by subjects."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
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
    for name in (name for name, own in growing.items() if {"condition", "trial"} <= set(own.dims)):
        # A trial is in one condition, and the empty cells of the others take next to no room so.
        encoding[name] |= {"compression": "gzip", "compression_opts": 1}
    write_netcdf(path, first, unlimited_dims=["subject"], encoding=encoding)

    def append(part: xr.Dataset) -> None:
        stop = (start := len(arrays["subject"])) + part.sizes["subject"]
        for name, own in growing.items():
            arrays[name].resize(stop, own.dims.index("subject"))
            values = part.variables[name].transpose(*own.dims).values
            where = tuple(slice(start, stop) if d == "subject" else slice(None) for d in own.dims)
            arrays[name][where] = values.astype(object) if values.dtype.kind == "U" else values
        if handle.error:
            raise handle.error

    with _Forgiving(path, "r+") as handle:
        try:
            with h5py.File(handle, "r+") as file:
                arrays = {name: file[name] for name in growing}
                yield append
        finally:
            if handle.error:
                raise handle.error
