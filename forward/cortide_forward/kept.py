"""One set of arrays that is kept in the user's cache folder, where that can be written."""

import hashlib
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

Arrays = dict[str, np.ndarray]


def kept(name: str, given: list[np.ndarray], compute: Callable[[], Arrays]) -> Arrays:
    """The file is replaced if it is damaged, or was made from other arrays or by other code."""
    path, digest = user_cache_path("cortide") / f"{name}.npz", hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    for array in given:
        digest.update(array.tobytes())
    damaged = OSError, ValueError, KeyError, EOFError, RuntimeError, TypeError, zipfile.BadZipFile
    with suppress(*damaged), path.open("rb") as file, np.load(file) as stored:
        if stored["key"] == digest.hexdigest():
            return {key: stored[key] for key in stored if key != "key"}
    arrays = compute()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        for left in path.parent.glob(f"{name}-*/*"):  # by a process that was killed
            left.unlink()
        with tempfile.TemporaryDirectory(prefix=f"{name}-", dir=path.parent) as folder:
            np.savez(whole := Path(folder, path.name), key=digest.hexdigest(), **arrays)  # type: ignore[arg-type]
            whole.replace(path)
    return arrays
