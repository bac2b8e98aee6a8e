"""Keys: digests of what a piece of work depends on, the code included."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from cortide.jobs.code import code_digest
from cortide_runtime.paths import Located, endings

COMPUTING = (
    *("llvmlite", "numba", "numpy", "pandas", "scipy", "xarray"),
    *("mne", "mne-bids", "nibabel", "nilearn", "scikit-learn"),
    *("mne-icalabel", "onnxruntime", "patsy", "pydantic"),
    *("antio", "curryreader", "defusedxml", "h5py", "mffpy", "neo", "pymatreader", "pymef"),
    "pyxdf",
)
WRITING = ("h5netcdf", "jinja2", "matplotlib", "pillow", "polars", "pyvista", "vtk")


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


def _as_lists(value: Any, default: Callable[[Any], Any], paths: list[Path]) -> Any:
    """For JSON, but for any paths, which are added to ``paths`` too."""
    if isinstance(value, Located | Path):
        paths.append(Path(value))
        return paths[-1]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return [_as_lists(item, default, paths) for item in value]
    return value.tolist() if hasattr(value, "tolist") else _as_lists(default(value), default, paths)


def _movable(paths: list[Path]) -> dict[Path, str]:
    """Of each, its name and any folders that a pattern fills in. The files' digests say the rest,
    so a study can be moved. Files of one kind in several folders may have the same names, so they
    keep as much as tells those folders apart."""
    by_kind: dict[str, dict[Path, Path]] = defaultdict(dict)
    for path in paths:
        varying = (number for number, part in enumerate(path.parts) if set(part) & set("{*?["))
        kind = path.suffix.partition(":")[0]  # of FILE.py:NAME
        by_kind[kind][path] = Path(*path.parts[: next(varying, -1)])
    names = {}
    for folder_of in by_kind.values():
        folders = list(set(folder_of.values()))
        kept = dict(zip(folders, endings(folders), strict=True)) if len(folders) > 1 else {}
        for path, folder in folder_of.items():
            names[path] = f"{kept.get(folder, '')}/{path.relative_to(folder).as_posix()}"
    return names


def key_of(
    *parts: Any, default: Callable[[Any], Any] = plain, modules: Collection[str] | None = None
) -> str:
    """It follows the code that the ``modules`` can reach, or else all of Cortide's, and the
    libraries that compute. ``default`` may add to the modules as it meets the parts."""
    paths: list[Path] = []
    lists = _as_lists(parts, default, paths)
    text = json.dumps(lists, default=_movable(paths).__getitem__)
    code = code_digest(None if modules is None else frozenset(modules)), versions(COMPUTING)
    return hashlib.sha256(f"{code}{text}".encode()).hexdigest()[:40]
