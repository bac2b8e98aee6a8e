"""Keys: digests of what a piece of work depends on, the code included."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_OURS = ("cortide", "cortide_forward", "cortide_atlases", "cortide_runtime")
COMPUTING = (
    *("llvmlite", "numba", "numpy", "pandas", "scipy", "xarray"),
    *("mne", "mne-bids", "nibabel", "nilearn", "scikit-learn"),
    *("mne-icalabel", "onnxruntime", "patsy", "pydantic"),
    *("antio", "curryreader", "defusedxml", "h5py", "mffpy", "neo", "pymatreader", "pymef"),
    "pyxdf",
)
WRITING = ("h5netcdf", "jinja2", "matplotlib", "pillow")


@cache
def versions(packages: tuple[str, ...]) -> dict[str, str]:
    """Of those that are installed."""
    found = {}
    for name in packages:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


@cache
def code_version() -> str:
    """Changes with any edit to Cortide, and with the libraries that compute for it."""
    digest = hashlib.sha256(json.dumps(versions(COMPUTING)).encode())
    for package in _OURS:
        spec = find_spec(package)
        assert spec is not None and spec.origin is not None
        for path in sorted(Path(spec.origin).parent.rglob("*")):
            if path.suffix in (".py", ".npz", ".j2", ".html", ".js", ".css"):
                digest.update(path.read_bytes())
    return digest.hexdigest()


def plain(value: Any) -> Any:
    """For JSON. Anything else is refused, since its text might not show a change."""
    if hasattr(value, "model_dump"):
        return [type(value).__name__, value.model_dump()]
    if hasattr(value, "tolist"):
        return value.tolist()
    if is_dataclass(value):
        return {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, Path):
        return str(value)
    raise TypeError(f"A {type(value).__name__} cannot be part of a key.")


def key_of(*parts: Any, default: Callable[[Any], Any] = plain) -> str:
    text = json.dumps([code_version(), parts], default=default)
    return hashlib.sha256(text.encode()).hexdigest()[:40]
