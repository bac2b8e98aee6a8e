"""Look for input files, and keep what was seen, so that it can be checked again cheaply."""

import hashlib
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from glob import escape, glob
from pathlib import Path

_SETTLED_NS = 2 * 10**9  # a file changed more lately may change again within its clock's tick
_MOST_REREAD = 2e7

Stamp = tuple[int, ...]


@dataclass(frozen=True)
class Seen:
    """What each search found, and each file's stamp. A stamp that was too new to be trusted comes
    with the file's digest."""

    searches: set[tuple[str, tuple[str, ...]]] = field(default_factory=set)
    files: set[tuple[str, Stamp, str]] = field(default_factory=set)

    def update(self, other: "Seen") -> None:
        self.searches.update(other.searches)
        self.files.update(other.files)

    def as_lists(self) -> list[list]:
        return [sorted(self.searches), sorted(self.files)]

    @classmethod
    def from_lists(cls, searches: list, files: list) -> "Seen":
        return cls(
            {(pattern, tuple(found)) for pattern, found in searches},
            {(path, tuple(then), digest) for path, then, digest in files},
        )

    def still_holds(self) -> bool:
        """False too if it would take long to be sure."""
        doubtful = [(Path(path), then, digest) for path, then, digest in self.files if digest]
        try:
            return (
                all(stamp(Path(path)) == then for path, then, _ in self.files)
                and all(_search(pattern) == found for pattern, found in self.searches)
                and sum(then[0] for _, then, _ in doubtful) <= _MOST_REREAD
                and all(file_digest(path) == digest for path, _, digest in doubtful)
            )
        except OSError:
            return False


_watcher: ContextVar[Seen | None] = ContextVar("watcher", default=None)


@contextmanager
def watching() -> Iterator[Seen]:
    token = _watcher.set(seen := Seen())
    try:
        yield seen
    finally:
        _watcher.reset(token)


def _search(pattern: str) -> tuple[str, ...]:
    return tuple(sorted(glob(pattern, recursive=True)))  # noqa: PTH207 (the pattern is absolute)


def look(path: Path, wildcard: str = "") -> list[Path]:
    """What matches the wildcard in this folder; without one, the path itself if it exists."""
    return look_for(escape(str(path)) + f"/{wildcard}" * bool(wildcard))


def look_for(pattern: str) -> list[Path]:
    found = _search(pattern)
    if (seen := _watcher.get()) is not None:
        seen.searches.add((pattern, found))
    return [Path(path) for path in found]


def stamp(path: Path) -> Stamp:
    """It changes whenever the file does: no program can set the change time back."""
    status = path.stat()
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns


def is_settled(then: Stamp) -> bool:
    return time.time_ns() - then[3] > _SETTLED_NS


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def watch(path: Path, digest_of: Callable[[Path], str] = file_digest) -> None:
    """To be called before the file is read."""
    if (seen := _watcher.get()) is not None and look(path) and path.is_file():
        then = stamp(path)
        seen.files.add((str(path), then, "" if is_settled(then) else digest_of(path)))
