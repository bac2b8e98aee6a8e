"""The contents of input files, as digests that are remembered while a file's stamp holds."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cortide.jobs.code import code_digest
from cortide.jobs.keys import key_of
from cortide.jobs.store import Address, Entry, Store
from cortide_runtime.errors import InputError
from cortide_runtime.paths import endings
from cortide_runtime.watching import Stamp, file_digest, is_settled, stamp, watch

_SMALL = 1e6  # bytes that are as quick to read again as to look up


class Unseen(Exception):
    """Too much would have to be read here. A task can do it."""


class Inputs:
    def __init__(self, store: Store, at_most: float = math.inf) -> None:
        self.store, self._allowance = store, at_most
        self.digests: dict[Path, str] = {}
        self.memos: set[Address] = set()
        self._stamps: dict[Path, Stamp] = {}

    def of(self, paths: Iterable[Path]) -> dict[str, str]:
        """Each file's SHA-256, under as much of the end of its path as tells it from the others.
        A user's code may call any of Cortide's, so beside it comes the digest of all that."""
        namesakes = defaultdict(list)
        for path in (distinct := list(dict.fromkeys(paths))):
            namesakes[path.name].append(path)
        names = {
            x: end for own in namesakes.values() for x, end in zip(own, endings(own), strict=True)
        }
        digests = {names[path]: self._digest(path) for path in distinct}
        if any(path.suffix == ".py" for path in distinct):
            digests["cortide"] = code_digest(None)
        return digests

    def _digest(self, path: Path) -> str:
        def once(_: Path) -> str:
            if path not in self.digests:
                self.digests[path] = self.remembered(file_digest, path)
            return self.digests[path]

        watch(path, once)
        return once(path)

    def remembered(self, read: Callable[[Path], Any], path: Path) -> Any:
        then = self._stamps.setdefault(path, stamp(path))
        address = Address(
            "files", key_of(read.__name__, str(path), then, modules=[read.__module__])
        )
        if large := then[0] > _SMALL:
            self.memos.add(address)
            if (known := self.store.get(*address)) is not None:
                return known.facts
        self._allowance -= then[0]
        if self._allowance < 0:
            raise Unseen
        settled, found = is_settled(then), read(path)
        if large and settled and stamp(path) == then:
            with suppress(OSError):  # a store may be looked at without the right to write to it
                self.store.put(*address, Entry(found))
        return found

    def check_unchanged(self) -> None:
        """Or work on a file's new content would be kept under the key of its old."""
        for path, then in self._stamps.items():
            if stamp(path)[:3] != then[:3]:
                raise InputError(f"{path} changed while it was being analysed. Run again.")
