"""Plain charts."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cortide.viz.colours import colour_scale

AXIS_LABELS = {"time": "time (s)", "frequency": "frequency (Hz)"}


def chart(title: str, xlabel: str, ylabel: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.set_title(title, size=10, parse_math=False)
    axes.set_xlabel(xlabel, parse_math=False)
    axes.set_ylabel(ylabel, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain(label: object) -> str:
    """Text that matplotlib will not take for mathematics."""
    return str(label).replace("$", r"\$")


def plot_curves(curves: dict[str, xr.DataArray], *, label: str, title: str) -> Figure:
    """Values over time or frequency."""
    (dim,) = next(iter(curves.values())).dims
    figure, axes = chart(title, AXIS_LABELS.get(dim, dim), label)
    for name, curve in curves.items():
        axes.plot(curve[dim], curve, label=plain(name), lw=1.2)
    if any(curves) and len(curves) <= 12:
        axes.legend(frameon=False, fontsize=8)
    return figure


def plot_time_frequency(values: xr.DataArray, *, label: str, title: str) -> Figure:
    figure, axes = chart(title, AXIS_LABELS["time"], AXIS_LABELS["frequency"])
    scale, values = colour_scale(values.values), values.transpose("frequency", "time")
    axes.pcolormesh(values["time"], values["frequency"], values, cmap=scale.cmap, norm=scale.norm)
    figure.colorbar(scale, ax=axes).set_label(label, parse_math=False)
    return figure


def plot_subjects(columns: dict[str, np.ndarray], *, label: str, title: str) -> Figure:
    """A dot a subject in each column, joined across the columns."""
    figure, axes = chart(title, "", label)
    values = np.array(list(columns.values()))
    axes.plot(values, "o-", color="0.55", lw=0.5, ms=3, alpha=min(1, 30 / values.shape[1] + 0.1))
    axes.set_xticks(range(len(columns)), map(plain, columns), rotation=30 * (len(columns) > 5))
    axes.set_xlim(-0.5, len(columns) - 0.5)
    return figure


def plot_phase_against_distance(
    distances: np.ndarray, phases: np.ndarray, slopes: np.ndarray, *, title: str
) -> Figure:
    """A row a subject. Phases are unwrapped about the fitted line, where there is one."""
    figure, axes = chart(title, "distance (cm)", "phase (rad)")
    for number, (x, phase, slope) in enumerate(zip(distances, phases, slopes, strict=True)):
        line, colour = np.nan_to_num(slope) * x, f"C{number % 10}"
        axes.plot(100 * x, line + np.angle(np.exp(1j * (phase - line))), ".", color=colour, ms=4)
        axes.plot(100 * x, slope * x, color=colour, lw=0.7)
    return figure
