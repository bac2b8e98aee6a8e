"""The output folder. Cortide replaces and removes only the files that it wrote there."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from cortide.jobs.atomic import PARTIAL, PRIVATE, atomically, write_text
from cortide.jobs.locks import locked
from cortide.outputs.ledger import (
    UNKNOWN,
    Written,
    as_written,
    enter,
    is_unchanged,
    read_ledger,
    replace_ledger,
)
from cortide_runtime.errors import InputError, listing, warn
from cortide_runtime.watching import stamp

KEPT = "kept"  # the folder for outputs that a user has edited


def file_name(*labels: object) -> str:
    """A safe and distinct name for any labels."""
    joined = "_".join(map(str, labels))
    safe = re.sub(r"[^\w.-]+", "-", joined).strip(".-")[:100]
    if safe == joined and safe:
        return safe
    return f"{safe}-{hashlib.sha256(joined.encode()).hexdigest()[:6]}".lstrip("-")


def stamps(folder: Path, names: Iterable[str]) -> dict[str, list[int]]:
    return {name: list(stamp(folder / name)[:3]) for name in names}


def holds(folder: Path, then: dict[str, list[int]]) -> bool:
    """Whether these files are still as they were written."""
    try:
        return stamps(folder, then) == then
    except OSError:
        return False


def is_current(folder: Path, key: str) -> bool:
    """Whether the folder holds all that was written under this key."""
    try:
        recorded, then = json.loads((folder / PRIVATE / "run.json").read_text("utf-8"))
        return recorded == key and holds(folder, then)
    except (OSError, ValueError, TypeError):
        return False


def written_in(folder: Path) -> list[Path]:
    """The files there that are Cortide's."""
    return [folder / name for name in read_ledger(folder)]


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            (path / PRIVATE).mkdir(parents=True, exist_ok=True)
            (path / PRIVATE / "written.txt").touch()
            self._ours = read_ledger(path)
        except OSError as error:
            raise InputError(
                f"output: {path} cannot be written ({error.strerror}). Choose another folder."
            ) from error
        self.written: list[str] = []

    def check_free(self, name: str) -> None:
        if (self.path / name).exists() and name not in self._ours:
            raise InputError(
                f"{self.path / name} was not written by Cortide, and would be overwritten. "
                "Move it, or choose another output folder."
            )

    def check_free_for_results(self) -> None:
        for name in ("report.html", "manifest.json", "dataset_description.json"):
            self.check_free(name)

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        self.check_free(name)
        enter(self.path, name, Written())
        self._ours[name] = Written()
        with atomically(self.path / name) as partial:
            yield partial
        self._ours[name] = as_written(self.path / name)
        enter(self.path, name, self._ours[name])
        self.written.append(name)

    def notice_others(self) -> None:
        """What other processes of this run have written."""
        self._ours = read_ledger(self.path)

    def digests(self) -> dict[str, str]:
        """Of the files that have been written, or kept, so far."""
        known = read_ledger(self.path)
        return {name: known[name].digest for name in sorted(self.written)}

    @contextmanager
    def adding(self, folder: str) -> Iterator[None]:
        """Write a subfolder anew, beside the results. It goes when they are next rewritten."""
        with locked(self.path / PRIVATE / "lock"):
            self._ours = read_ledger(self.path)
            self._set_aside(names := [name for name in self._ours if name.startswith(f"{folder}/")])
            self._remove(names)
            yield

    @contextmanager
    def rewriting(self, key: str) -> Iterator[None]:
        """One run at a time. Until it ends there is no manifest, so a mix of old and new files
        cannot pass for results; then whatever earlier runs wrote and it did not is removed."""
        with locked(self.path / PRIVATE / "lock"):
            self._ours = read_ledger(self.path)
            self._set_aside(list(self._ours))
            replace_ledger(self.path, self._ours)  # the manifest may have been all that knew them
            self._remove(self._ours.keys() & {"manifest.json", "report.html"})
            yield
            self._ours = read_ledger(self.path)
            for folder in {(self.path / name).parent for name in self._ours}:
                for partial in folder.glob(PARTIAL):
                    partial.unlink()
            self._remove(stale := self._ours.keys() - set(self.written))
            self._remove_if_empty({x for name in stale for x in Path(name).parents[:-1]})
            replace_ledger(self.path, {name: self._ours[name] for name in self.written})
            record = json.dumps([key, stamps(self.path, self.written)])
            write_text(self.path / PRIVATE / "run.json", record)

    def _is_inside(self, name: str | Path) -> bool:
        return (self.path / name).resolve().is_relative_to(self.path.resolve())

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            if self._is_inside(name):
                (self.path / name).unlink(missing_ok=True)

    def _remove_if_empty(self, folders: Iterable[Path]) -> None:
        for folder in sorted(folders, reverse=True):
            if self._is_inside(folder):
                with suppress(OSError):
                    (self.path / folder).rmdir()

    def _set_aside(self, names: list[str]) -> None:
        """Those that have been edited, or may have been, move into a new folder."""
        present = [name for name in names if (self.path / name).is_file()]
        changed = [x for x in present if not is_unchanged(self.path / x, self._ours[x])]
        folders = (self.path / KEPT / str(number) for number in count(1))
        folder = next(folder for folder in folders if not folder.exists())
        for name in changed:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.path / name).rename(folder / name)
        if changed:
            why = "were changed after Cortide wrote them"
            if any(self._ours[name].digest == UNKNOWN.digest for name in changed):
                why = "may hold your own work, as an earlier release kept no hashes of its files"
            warn(f"These files {why}, so they were moved to {folder}: {listing(changed)}.")
