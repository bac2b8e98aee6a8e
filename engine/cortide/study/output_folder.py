"""The output folder. Cortide replaces and removes only the files that it wrote there."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cortide.study.store import atomically
from cortide_atlases.errors import InputError

PRIVATE = ".cortide"


def file_name(*labels: object) -> str:
    """A safe and distinct name for any labels."""
    joined = "_".join(map(str, labels))
    safe = re.sub(r"[^\w.-]+", "-", joined).strip(".-")[:100]
    if safe == joined and safe:
        return safe
    return f"{safe}-{hashlib.sha256(joined.encode()).hexdigest()[:6]}".lstrip("-")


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

    def remove_stale(self) -> None:
        """Remove what an earlier run wrote and this one did not, lest it pass for a result."""
        for name in self._ours - {*self.written, ""}:
            if (self.path / name).resolve().is_relative_to(self.path.resolve()):
                (self.path / name).unlink(missing_ok=True)
        with atomically(self._ledger) as partial:
            partial.write_text("\n".join(self.written), "utf-8")
