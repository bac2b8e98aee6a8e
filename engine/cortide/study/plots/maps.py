"""Maps side by side, in strips and in films, on one colour scale."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cortide.study.plots.curves import MOST_PANELS, checked_maps
from cortide.study.plots.data import plotted_of
from cortide.study.plots.painters import Painter, painter_for
from cortide.study.plots.selection import nearest_rows, selected
from cortide.viz.film import Film
from cortide.viz.grids import Cell, plot_grid
from cortide.viz.picture import Framing
from cortide.viz.views import as_views, split_pairs
from cortide.wording import moment_in_words
from cortide_runtime.errors import InputError

TURN = "turn"
_STRIP, _LONGEST_STRIP, _MOST_FRAMES, _TURN_FRAMES = 6, 12, 100, 60
_FLAT = 0.45  # the height over the width, below which maps stand better in a column
_ELEVATION = 15  # degrees, from which a turning head is seen


def _side_by_side(
    painter: Painter, maps: Mapping[str, xr.Dataset], views: Any, framing: Framing
) -> Figure:
    aspect = painter.aspect(views)
    if len(maps) == 1 and framing.ax is not None:  # the user's panel holds it, and nothing else
        host = framing.panel(aspect, has_scale=True)
        painter.draw(next(iter(maps.values())), views, host)
        return framing.finish(host, painter.scale)
    cells = [
        Cell(name if len(maps) > 1 else "", partial(painter.draw, arrays, views))
        for name, arrays in maps.items()
    ]
    n_columns = 1 if aspect < _FLAT else 4 if aspect > 0.9 else 2 if len(maps) <= 4 else 3
    rows = [cells[i : i + n_columns] for i in range(0, len(cells), n_columns)]
    return plot_grid(rows, [""] * len(rows), aspect, painter.scale, framing)


def _heading(painter: Painter, maps: Mapping[str, Any], title: str | None) -> str:
    plotted = painter.plotted
    return plotted.having(plotted.arrays, *(maps if len(maps) == 1 else ())).heading(title)


def plot_maps(
    values: Any,
    *,
    where: Mapping[str, Any] | None = None,
    views: Any = None,
    title: str | None = None,
    colorbar: bool = True,
    ax: Any = None,
    path: Any = None,
    dpi: int = 300,
    **options: Any,
) -> Figure:
    """A map for each condition, at one moment."""
    plotted = selected(plotted_of(values), where).of_one_type(options.get("sensors"))
    painter = painter_for(plotted.still(), dpi=dpi, **options)
    maps = checked_maps(painter.plotted, MOST_PANELS)
    framing = Framing(
        ax, painter.label, _heading(painter, maps, title), colorbar, path=path, dpi=dpi
    )
    return _side_by_side(painter, maps, views, framing)


def plot_scalp(
    values: Any,
    *,
    where: Mapping[str, Any] | None = None,
    sensors: str | None = None,
    limits: tuple[float, float] | None = None,
    cmap: str | None = None,
    label: str | None = None,
    title: str | None = None,
    colorbar: bool = True,
    ax: Any = None,
    path: Any = None,
    dpi: int = 300,
) -> Figure:
    """Draw a scalp map for each condition, seen from above with the nose up.

    Parameters
    ----------
    values : Evoked, a list of subjects', or a dict of conditions'
        For a study's result, use ``plot_result``, which knows where its sensors are.
    where : dict, optional
        Such as ``{"time": [0.3, 0.5]}``, which is averaged. By default, the peak is drawn.
    sensors : {"eeg", "mag", "grad"}, optional
        Needed if there are several types.
    limits : (float, float), optional
        In the unit that is shown: µV, fT or fT/cm.
    cmap, label, title, colorbar, ax, path, dpi
        As for ``plot_brain``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if (plotted := plotted_of(values)).place != "channel":
        raise InputError("A scalp map is of channels. Draw values in the brain as a brain.")
    style: dict[str, Any] = {"limits": limits, "cmap": cmap, "label": label, "title": title}
    style |= {"colorbar": colorbar, "ax": ax, "path": path, "dpi": dpi}
    return plot_maps(plotted, where=where, sensors=sensors, **style)


def plot_strip(
    values: Any,
    *,
    at: Sequence[float] | None = None,
    where: Mapping[str, Any] | None = None,
    over: str | None = None,
    views: Any = None,
    src: Any = None,
    title: str | None = None,
    colorbar: bool = True,
    ax: Any = None,
    path: Any = None,
    dpi: int = 300,
    **options: Any,
) -> Figure:
    """Draw maps at several times or frequencies, in a row for each condition and view.

    Parameters
    ----------
    values, where, over
        As for ``plot_waveforms``. Channels give scalp maps, and sources brains.
    at : list of float, optional
        In seconds or Hz. By default six, spread over the range.
    views, src, title, colorbar, ax, path, dpi
        As for ``plot_brain``. The views are by default "lateral".
    **options
        ``limits``, ``cmap`` and ``label``; for a scalp ``sensors``; for a brain ``atlas``,
        ``subjects_dir``, ``surface``, ``through``, ``threshold``, ``borders``, ``names`` and
        ``renderer``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    plotted = plotted_of(values, src=src, subjects_dir=options.get("subjects_dir"))
    plotted, dim = selected(plotted, where).of_one_type(options.get("sensors")).along(over)
    axis = plotted.values[dim]
    rows = _spread(axis.size, _STRIP) if at is None else nearest_rows(axis, at)
    if len(rows) > _LONGEST_STRIP:
        raise InputError(f"A strip has at most {_LONGEST_STRIP} maps. Name fewer, or make a film.")
    painter = painter_for(plotted.having(plotted.arrays.isel({dim: rows})), dpi=dpi, **options)
    is_solid = plotted.place in ("parcel", "vertex") and options.get("surface") != "glass"
    singles = as_views("lateral" if views is None else views)
    singles = tuple(split_pairs(singles)) if is_solid else singles
    is_sliced = plotted.place == "point" and options.get("surface") != "glass"
    shown: tuple = (None,) if is_sliced or plotted.place == "channel" else singles
    maps = checked_maps(painter.plotted, MOST_PANELS // len(shown))
    moments = [moment_in_words(dim, x) for x in axis.values[rows]]
    lines = [(name if len(maps) > 1 else "", x, view) for name, x in maps.items() for view in shown]
    cells = [
        [
            Cell("", partial(painter.draw, x.isel({dim: i}, drop=True), view))
            for i in range(len(rows))
        ]
        for _, x, view in lines
    ]
    row_names, headings = [name for name, *_ in lines], moments
    if is_sliced:  # three slices are too wide to stand in a row
        cells, row_names, headings = list(map(list, zip(*cells, strict=True))), moments, row_names
    cells[0] = [replace(cell, heading=x) for cell, x in zip(cells[0], headings, strict=True)]
    framing = Framing(
        ax, painter.label, _heading(painter, maps, title), colorbar, path=path, dpi=dpi
    )
    return plot_grid(cells, row_names, max(map(painter.aspect, shown)), painter.scale, framing)


def _spread(size: int, count: int) -> np.ndarray:
    return np.unique(np.linspace(0, size - 1, count).round().astype(int))


def film_of_maps(
    values: Any,
    *,
    where: Mapping[str, Any] | None = None,
    over: str | None = None,
    frames: int | None = None,
    fps: float = 10,
    views: Any = None,
    src: Any = None,
    title: str | None = None,
    dpi: int = 120,
    new_axes: Any = lambda: None,
    **options: Any,
) -> Film:
    """``new_axes`` gives each frame's panel, if the figure's size is not the usual one."""
    if not (frames is None or (isinstance(frames, int) and frames >= 2)) or not 0 < fps <= 50:
        raise InputError("A film needs at least 2 frames, and an fps above 0 and at most 50.")
    plotted = plotted_of(values, src=src, subjects_dir=options.get("subjects_dir"))
    plotted = selected(plotted, where).of_one_type(options.get("sensors"))
    if over == TURN:
        if plotted.place == "channel":
            raise InputError("Only a brain can turn. Choose a result that runs over time.")
        if views is not None:
            raise InputError("A head that turns takes no views. Leave them out.")
        plotted, options = plotted.still(), in_three_dimensions(plotted.place, options)
    else:
        plotted, dim = plotted.along(over)
        size = plotted.values.sizes[dim]
        step = -(-size // (frames or _MOST_FRAMES))  # even, so that time runs at one speed
        plotted = plotted.having(plotted.arrays.isel({dim: slice(None, None, step)}))
    painter = painter_for(plotted, dpi=dpi, **options)
    maps = checked_maps(painter.plotted, MOST_PANELS)
    heading = _heading(painter, maps, title)

    def frame(shown: Mapping[str, xr.Dataset], seen_from: Any, words: str) -> Figure:
        lines = "\n".join(filter(None, [heading, words]))
        framing = Framing(new_axes(), painter.label, lines, dpi=dpi)
        return _side_by_side(painter, shown, seen_from, framing)

    def at_moment(row: int) -> Figure:
        shown = {name: arrays.isel({dim: row}, drop=True) for name, arrays in maps.items()}
        return frame(shown, views, moment_in_words(dim, plotted.values[dim].values[row]))

    if over == TURN:
        azimuths = np.linspace(270, 630, frames or _TURN_FRAMES, endpoint=False).tolist()
        return Film(lambda azimuth: frame(maps, (azimuth, _ELEVATION), ""), azimuths, fps, dpi)
    return Film(at_moment, range(plotted.values.sizes[dim]), fps, dpi)


def in_three_dimensions(place: str | None, options: dict[str, Any]) -> dict[str, Any]:
    """Slices are flat, so a volume is drawn in a glass brain."""
    return options | {"surface": "glass"} if place == "point" else options


def plot_film(
    values: Any,
    path: Any,
    *,
    where: Mapping[str, Any] | None = None,
    over: str | None = None,
    frames: int | None = None,
    fps: float = 10,
    dpi: int = 120,
    **options: Any,
) -> None:
    """Write a film of maps, on one colour scale throughout.

    Parameters
    ----------
    values, where
        As for ``plot_waveforms``. Conditions stand side by side.
    path : path
        It ends in .mp4 or .gif.
    over : {"time", "frequency", "turn"}, optional
        What changes. In a turn, the head goes round once.
    frames : int, optional
        At most so many: by default 100, and 60 for a turn.
    fps : float
        Frames a second.
    dpi : int
    **options
        ``views``, ``src``, ``title``, and the further keywords of ``plot_strip``.
    """
    film_of_maps(values, where=where, over=over, frames=frames, fps=fps, dpi=dpi, **options).save(
        path
    )
