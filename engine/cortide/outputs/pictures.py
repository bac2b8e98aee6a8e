"""Figures as files."""

from collections.abc import Iterator
from pathlib import Path

from matplotlib.figure import Figure

from cortide.outputs.folder import OutputFolder, file_name
from cortide.viz.film import Film
from cortide.viz.page import Page

DPI = 200

Drawn = Iterator[tuple[list[str], Figure | Film]]  # each figure with the labels that name it


def save_figures(output: OutputFolder, drawn: Drawn) -> list[Path]:
    paths = []
    for labels, figure in drawn:
        ending = ".gif" if isinstance(figure, Film) else ".png"
        name = f"figures/{file_name(*labels)}{ending}"
        while name in output.written:  # a_b with c, and a with b_c
            name = f"{name.removesuffix(ending)}_{ending}"
        with output.writing(name) as path:
            figure.savefig(path, dpi=figure.dpi if isinstance(figure, Page) else DPI)
        paths.append(output.path / name)
    return paths
