"""Results to turn, slide through and click: as a page, in Jupyter, or in a window."""

import html
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from cortide.viz.layers import Scene
from cortide.viz.page import writing_to
from cortide.viz.webpage import ALONE, IN_REPORT, webpage
from cortide_runtime.errors import InputError


def _is_replaceable(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(20_000)
    return not start or (b"<title>Cortide</title>" in start and b'<canvas id="brain"' in start)


@dataclass(frozen=True, eq=False, repr=False)
class Viewer:
    scene: Scene

    def show(self) -> None:
        """Open a window, and return when it is closed."""
        from cortide.viz.window import open_window

        open_window(self.scene)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a page that needs nothing but a browser."""
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{path} does not end in .html. Choose a name that does.")
        with writing_to(path):
            if Path(path).is_file() and not _is_replaceable(Path(path)):
                raise InputError(
                    f"{path} exists, and is not a page of the viewer. Choose another name, or "
                    "remove it."
                )
            Path(path).write_text(webpage(self.scene, ALONE), "utf-8")

    def _repr_html_(self) -> str:
        page = html.escape(webpage(self.scene, IN_REPORT))  # a notebook is kept small too
        return f'<iframe srcdoc="{page}" style="width: 100%; height: 680px; border: 0"></iframe>'
