"""Plain charts."""

from itertools import cycle
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cortide.viz.colours import PALETTE, colour_scale

AXIS_LABELS = {  # of two, the earlier runs across
    "time": "time (s)",
    "phase_frequency": "frequency for phase (Hz)",
    "frequency": "frequency (Hz)",
    "amplitude_frequency": "frequency for amplitude (Hz)",
}


class Curve(NamedTuple):
    values: xr.DataArray
    bounds: tuple[xr.DataArray, xr.DataArray] | None = None  # of a 95% interval
    marked: xr.DataArray | None = None


def chart(title: str, xlabel: str, ylabel: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.set_prop_cycle(color=PALETTE)
    axes.set_title(fill(title, 72), size=10, parse_math=False)
    axes.set_xlabel(xlabel, parse_math=False)
    axes.set_ylabel(fill(ylabel, 36), parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain(label: object) -> str:
    """Text that matplotlib will not take for mathematics."""
    return str(label).replace("$", r"\$")


def plot_curves(
    curves: dict[str, Curve],
    *,
    label: str,
    title: str,
    limits: tuple[float, float] | None = None,
    meaning: str = "",
    log: bool = False,
) -> Figure:
    """Values over time or frequency. Bars below them show what is marked, which has that
    ``meaning``; the axis spans the ``limits`` at least."""
    (dim,) = next(iter(curves.values())).values.dims
    figure, axes = chart(title, AXIS_LABELS.get(str(dim), str(dim)), label)
    notes = {}
    for number, (name, curve) in enumerate(curves.items()):
        x = curve.values[dim].values
        style = {
            "color": axes.plot(x, curve.values, label=plain(name), lw=1.2)[0].get_color(),
            "lw": 0,
        }
        if curve.bounds is not None:
            axes.fill_between(x, *curve.bounds, alpha=0.18, **style)
            notes["bands"] = "95% intervals, point by point"
        if curve.marked is not None and curve.marked.any():
            steps = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]].repeat(2)[1:-1]
            bar, where = 0.01 + 0.025 * number + np.array([0, 0.018]), curve.marked.values.repeat(2)
            axes.fill_between(
                steps, *bar, where=where, transform=axes.get_xaxis_transform(), **style
            )
            notes["bars"] = meaning
    if log and all((curve.values > 0).any() for curve in curves.values()):
        axes.set_yscale("log")
    if limits is not None and (limits[0] > 0 or axes.get_yscale() == "linear"):
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, limits[0]), max(high, limits[1]))
    if notes:
        axes.set_xlabel(f"{axes.get_xlabel()}\n{'; '.join(f'{k}: {x}' for k, x in notes.items())}")
    if any(curves) and len(curves) <= 12:
        axes.legend(frameon=False, fontsize=8)
    return figure


def plot_time_frequency(
    image: Curve,
    *,
    label: str,
    title: str,
    limits: tuple[float, float] | None = None,
    meaning: str = "",
) -> Figure:
    across, up = (dim for dim in AXIS_LABELS if dim in image.values.dims)
    figure, axes = chart(title, AXIS_LABELS[across], AXIS_LABELS[up])
    values = image.values.transpose(up, across)
    scale, grid = colour_scale(values.values, limits), (values[across], values[up])
    axes.pcolormesh(*grid, values, cmap=scale.cmap, norm=scale.norm, rasterized=True)
    if image.marked is not None and image.marked.any() and min(values.shape) > 1:
        # Padded with a blank border, so that an outline closes along the edges too.
        padded = [np.pad(own, 1, "reflect", reflect_type="odd") for own in grid]
        inside, extent = np.pad(1.0 * image.marked.transpose(*values.dims), 1), axes.axis()
        axes.contour(*padded, inside, [0.55], colors="k", linewidths=1.2)
        axes.axis(extent)
        label += f" (outlined: {meaning})"
    figure.colorbar(scale, ax=axes).set_label(fill(label, 36), parse_math=False)
    return figure


def plot_bars(
    values: xr.DataArray,
    marked: np.ndarray | None,
    *,
    label: str,
    title: str,
    limits: tuple[float, float] | None = None,
    **_: Any,
) -> Figure:
    """A bar for each of a few named places. The marked ones have a colour and a star."""
    figure, axes = chart(title, "", "")
    figure.set_figheight(1.4 + 0.24 * values.size)
    marked = np.zeros(values.size, bool) if marked is None else marked
    bars = axes.barh(range(values.size), values, color=np.where(marked, PALETTE[1], PALETTE[0]))
    axes.bar_label(bars, np.where(marked, "*", ""), padding=2)
    axes.set_yticks(range(values.size), values[values.dims[0]].values, size=8, parse_math=False)
    axes.set_xlabel(fill(label, 60), parse_math=False)
    axes.invert_yaxis()
    if limits is not None:
        axes.update_datalim([(limit, 0) for limit in limits])
        axes.autoscale_view()
    return figure


def _dots(values: np.ndarray) -> dict[str, Any]:
    return {"color": PALETTE[0], "ms": 3.5, "alpha": min(0.8, 20 / values.shape[-1] + 0.1)}


def _log_axis(axes: Any, values: np.ndarray) -> None:
    """Only where the values span enough for that to matter."""
    known = values[np.isfinite(values)]
    if known.size and 0 < 8 * known.min() < known.max():
        axes.set_yscale("log")


def plot_subjects(
    columns: dict[str, np.ndarray], *, label: str, title: str, log: bool = False
) -> Figure:
    """A dot a subject in each column, joined across the columns, and a bar at each median."""
    figure, axes = chart(title, "", f"{label} (bar: median)")
    values = np.array(list(columns.values()))
    x = np.arange(len(values))[:, None] + np.linspace(-0.06, 0.06, values.shape[1])
    axes.plot(x, values, "o-", lw=0.4, **_dots(values))
    for number, own in enumerate(values):
        if np.isfinite(own).any():
            axes.hlines(np.nanmedian(own), number - 0.2, number + 0.2, color="k", zorder=3)
    names = [fill(plain(name), max(12, 70 // len(columns))) for name in columns]
    axes.set_xticks(range(len(columns)), names, rotation=45 * (len(columns) > 6), size=9)
    axes.set_xlim(-0.5, len(columns) - 0.5)
    if log:
        _log_axis(axes, values)
    return figure


def plot_scatter(
    x: np.ndarray,
    y: np.ndarray,
    *,
    xlabel: str,
    label: str,
    title: str,
    log: bool = False,
    groups: Any = None,
) -> Figure:
    figure, axes = chart(title, AXIS_LABELS.get(xlabel, xlabel), label)
    if groups is None:
        axes.plot(x, y, "o", **_dots(y))
    else:
        for name, colour in zip(dict.fromkeys(groups), cycle(PALETTE), strict=False):
            member = np.asarray(groups) == name
            axes.plot(x[member], y[member], "o", label=plain(name), **_dots(y) | {"color": colour})
        axes.legend(frameon=False, fontsize=8)
    if log:
        _log_axis(axes, y)
    return figure


def plot_phase_against_distance(
    distances: np.ndarray, phases: np.ndarray, slopes: np.ndarray, *, title: str
) -> Figure:
    """A row a subject. Phases are unwrapped about the fitted line, where there is one."""
    figure, axes = chart(title, "distance (cm)", "phase (rad)")
    for number, (x, phase, slope) in enumerate(zip(distances, phases, slopes, strict=True)):
        line, colour = np.nan_to_num(slope) * x, PALETTE[number % len(PALETTE)]
        axes.plot(100 * x, line + np.angle(np.exp(1j * (phase - line))), ".", color=colour, ms=4)
        axes.plot(100 * x, slope * x, color=colour, lw=0.7)
    return figure
