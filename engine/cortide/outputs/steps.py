"""Keep the files that a step wrote in an earlier run, if nothing that they show has changed."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cortide.jobs.atomic import PRIVATE, write_text
from cortide.jobs.keys import WRITING, key_of, versions
from cortide.outputs.folder import OutputFolder, holds, stamps
from cortide_runtime.messages import collecting, replay


class Steps:
    def __init__(self, output: OutputFolder) -> None:
        self.output, self._folder = output, output.path / PRIVATE / "steps"
        self._taken: set[Path] = set()

    def take(self, key: str, write: Callable[[], Any]) -> Any:
        """What ``write`` returned, through JSON. Its warnings are given again."""
        path = self._folder / f"{key_of(key, versions(WRITING))}.json"
        self._taken.add(path)
        record = self._earlier(path)
        if record is None:
            before = len(self.output.written)
            with collecting() as messages:
                facts = write()
            then = stamps(self.output.path, self.output.written[before:])
            text = json.dumps({"stamps": then, "facts": facts, "warnings": messages.warnings})
            write_text(path, text)
            record = json.loads(text)
        else:
            self.output.written += record["stamps"]
        replay([], record["warnings"])
        return record["facts"]

    def _earlier(self, path: Path) -> dict[str, Any] | None:
        try:
            record = json.loads(path.read_text("utf-8"))
        except (OSError, ValueError):
            return None
        return record if holds(self.output.path, record["stamps"]) else None

    def forget_others(self) -> None:
        for path in set(self._folder.glob("*")) - self._taken:
            path.unlink(missing_ok=True)
