"""Figures as files."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from cortide.outputs.folder import OutputFolder, file_name
from cortide.viz.film import Film
from cortide.viz.page import TEXT_AS_TEXT, Page, Rendering
from cortide_runtime.threads import thread_count

DPI = 200
_COMPRESSION = 3  # of 9; higher levels are slow

Drawn = Iterator[tuple[list[str], Figure | Film]]  # each figure with the labels that name it


def _writer(figure: Figure | Film) -> Callable[[Path], None]:
    """The figure is drawn now. Only its compression is left, which another thread can do."""
    if isinstance(figure, Film):
        return figure.savefig
    figure.set_dpi(dpi := figure.dpi if isinstance(figure, Page) else DPI)
    (canvas := FigureCanvasAgg(figure)).draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    return partial(image.save, format="png", dpi=(dpi, dpi), compress_level=_COMPRESSION)


def _as_svg(figure: Figure, path: Path) -> None:
    figure.set_layout_engine(None)  # it has been laid out; with "none" it would be drawn twice
    with matplotlib.rc_context(TEXT_AS_TEXT):
        figure.savefig(path, format="svg", dpi=DPI, metadata={"Date": None})


def save_figures(output: OutputFolder, drawn: Drawn, *, vector: bool | None = None) -> list[Path]:
    """As PNG. Plots are SVG too; ``vector`` says instead that all are, or none."""

    def write(name: str, writer: Callable[[Path], None]) -> None:
        with output.writing(name) as path:
            writer(path)

    names: list[str] = []
    with ThreadPoolExecutor(1) as pool:
        last = pool.submit(lambda: None)
        for labels, figure in drawn:
            ending = ".gif" if isinstance(figure, Film) else ".png"
            name = f"figures/{file_name(*labels)}{ending}"
            while name in output.written or name in names:  # a_b with c, and a with b_c
                name = f"{name.removesuffix(ending)}_{ending}"
            writer = _writer(figure)
            last.result()
            last = pool.submit(write, name, writer)
            names.append(name)
            is_plot = not isinstance(figure, Rendering)
            if isinstance(figure, Figure) and (is_plot if vector is None else vector):
                write(name.removesuffix(ending) + ".svg", partial(_as_svg, figure))
            if thread_count() == 1:
                last.result()
        last.result()
    return [output.path / name for name in names]
