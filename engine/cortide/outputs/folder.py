"""The output folder. Cortide replaces and removes only the files that it wrote there."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cortide.jobs.atomic import PARTIAL, PRIVATE, atomically, write_text
from cortide.jobs.locks import locked
from cortide_runtime.errors import InputError
from cortide_runtime.watching import stamp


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
    except (OSError, ValueError):
        return False
    return recorded == key and holds(folder, then)


def written_in(folder: Path) -> list[Path]:
    """The files there that are Cortide's."""
    ledger = folder / PRIVATE / "written.txt"
    names = ledger.read_text("utf-8").splitlines() if ledger.exists() else []
    return [folder / name for name in names if name]


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path, self._ledger = path, path / PRIVATE / "written.txt"
        try:
            self._ledger.parent.mkdir(parents=True, exist_ok=True)
            self._ledger.touch()
        except OSError as error:
            raise InputError(
                f"output: {path} cannot be written ({error.strerror}). Choose another folder."
            ) from error
        self._ours = set(self._ledger.read_text("utf-8").splitlines())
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
        if name not in self._ours:
            with self._ledger.open("a", encoding="utf-8") as ledger:
                ledger.write(f"\n{name}\n")
            self._ours.add(name)
        with atomically(self.path / name) as partial:
            yield partial
        self.written.append(name)

    @contextmanager
    def adding(self, folder: str) -> Iterator[None]:
        """Write a subfolder anew, beside the results. It goes when they are next rewritten."""
        with locked(self.path / PRIVATE / "lock"):
            self._ours = set(self._ledger.read_text("utf-8").splitlines())
            for path in self.path.glob(f"{folder}/*"):
                if f"{folder}/{path.name}" in self._ours:
                    path.unlink()
            yield

    @contextmanager
    def rewriting(self, key: str) -> Iterator[None]:
        """One run at a time. Until it ends there is no manifest, so a mix of old and new files
        cannot pass for results; then whatever earlier runs wrote and it did not is removed."""
        with locked(self.path / PRIVATE / "lock"):
            self._ours = set(self._ledger.read_text("utf-8").splitlines()) - {""}
            for name in self._ours & {"manifest.json", "report.html"}:
                (self.path / name).unlink(missing_ok=True)
            yield
            for folder in {(self.path / name).parent for name in self._ours}:
                for partial in folder.glob(PARTIAL):
                    partial.unlink()
            for name in self._ours - set(self.written):
                if (self.path / name).resolve().is_relative_to(self.path.resolve()):
                    (self.path / name).unlink(missing_ok=True)
            write_text(self._ledger, "\n".join(self.written))
            record = json.dumps([key, stamps(self.path, self.written)])
            write_text(self._ledger.with_name("run.json"), record)
