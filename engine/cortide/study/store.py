"""Finished work, kept by a key of its inputs, its settings and the code."""

import hashlib
import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from filelock import FileLock

import cortide
import cortide_atlases
import cortide_forward
import cortide_runtime

_NUMERICAL_PACKAGES = ("mne", "nilearn", "numpy", "scipy")


@cache
def code_version() -> str:
    """Changes with any edit to Cortide, and with the libraries that compute for it."""
    digest = hashlib.sha256(str([version(name) for name in _NUMERICAL_PACKAGES]).encode())
    for package in (cortide, cortide_forward, cortide_atlases, cortide_runtime):
        for path in sorted(Path(package.__path__[0]).rglob("*")):
            if path.suffix in (".py", ".npz", ".j2", ".html"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def key_of(*parts: Any) -> str:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

    return hashlib.sha256(json.dumps([code_version(), parts], default=plain).encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A name to write to. The file takes its real name only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{uuid.uuid4().hex}-{path.name[-80:]}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@dataclass(frozen=True)
class Store:
    """An entry is a zip of arrays and JSON, whose checksums show any damage."""

    folder: Path

    def path(self, kind: str, key: str) -> Path:
        return self.folder / kind / f"{key[:40]}.npz"

    def locked(self, kind: str, key: str) -> FileLock:
        """Held while an entry is computed, so that whoever else needs it waits instead."""
        self.path(kind, key).parent.mkdir(parents=True, exist_ok=True)
        return FileLock(self.path(kind, key).with_suffix(".lock"))

    def put(self, kind: str, key: str, facts: Any, arrays: Mapping[str, np.ndarray]) -> None:
        text = np.frombuffer(json.dumps(facts).encode(), np.uint8)
        with atomically(self.path(kind, key)) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, facts=text, **arrays)

    def get(self, kind: str, key: str) -> tuple[Any, dict[str, np.ndarray]] | None:
        """None if the entry is absent or damaged."""
        try:
            with zipfile.ZipFile(self.path(kind, key)) as archive:
                arrays = {
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                    for name in archive.namelist()
                }
            return json.loads(arrays.pop("facts").tobytes()), arrays
        except (
            OSError,
            ValueError,
            KeyError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ):
            return None


def pack(datasets: Mapping[str, xr.Dataset]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Datasets as a layout and arrays."""
    layout = {}
    arrays: dict[str, np.ndarray] = {}
    for name, dataset in datasets.items():
        layout[name] = dataset.to_dict(data=False)
        for section in ("coords", "data_vars"):
            for variable, entry in layout[name][section].items():
                values = dataset[variable].values
                entry["data"] = str(len(arrays))
                arrays[entry["data"]] = values.astype(str) if values.dtype == object else values
    return layout, arrays


def unpack(layout: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> dict[str, xr.Dataset]:
    def variables(entries: Mapping[str, Any]) -> dict[str, Any]:
        return {name: (e["dims"], arrays[e["data"]], e["attrs"]) for name, e in entries.items()}

    return {
        name: xr.Dataset(variables(parts["data_vars"]), variables(parts["coords"]), parts["attrs"])
        for name, parts in layout.items()
    }
