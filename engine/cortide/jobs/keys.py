"""Keys: digests of what a piece of work depends on, the code included."""

import hashlib
import json
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path, PurePath
from typing import Any

from cortide.jobs.code import code_digest
from cortide_runtime.paths import Located

COMPUTING = (
    *("llvmlite", "numba", "numpy", "pandas", "scipy", "xarray"),
    *("mne", "mne-bids", "nibabel", "nilearn", "scikit-learn"),
    *("mne-icalabel", "onnxruntime", "patsy", "pydantic"),
    *("antio", "curryreader", "defusedxml", "h5py", "mffpy", "neo", "pymatreader", "pymef"),
    "pyxdf",
)
WRITING = ("h5netcdf", "jinja2", "matplotlib", "pillow", "polars")


@cache
def versions(packages: tuple[str, ...]) -> dict[str, str]:
    """Of those that are installed."""
    found = {}
    for name in packages:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def plain(value: Any) -> Any:
    """For JSON. Anything else is refused, since its text might not show a change."""
    if hasattr(value, "model_dump"):
        return [type(value).__name__, value.model_dump()]
    if is_dataclass(value):
        return {each.name: getattr(value, each.name) for each in fields(value)}
    raise TypeError(f"A {type(value).__name__} cannot be part of a key.")


def _movable(value: Any, default: Callable[[Any], Any]) -> Any:
    """Of a path, only its name and any folders that a pattern fills in. The files' digests say the
    rest, so a study can be moved."""
    if isinstance(value, Located | Path):
        parts = PurePath(value).parts
        varying = (number for number, part in enumerate(parts) if set(part) & set("{*?["))
        return "/".join(parts[next(varying, -1) :])
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        return [[_movable(part, default) for part in item] for item in value.items()]
    if isinstance(value, list | tuple):
        return [_movable(item, default) for item in value]
    return value.tolist() if hasattr(value, "tolist") else _movable(default(value), default)


def key_of(
    *parts: Any, default: Callable[[Any], Any] = plain, modules: Collection[str] | None = None
) -> str:
    """It follows the code that the ``modules`` can reach, or else all of Cortide's, and the
    libraries that compute. ``default`` may add to the modules as it meets the parts."""
    text = json.dumps(_movable(parts, default))
    code = code_digest(None if modules is None else frozenset(modules)), versions(COMPUTING)
    return hashlib.sha256(f"{code}{text}".encode()).hexdigest()[:40]
