"""A study's figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cortide.study.layout import each_map, place_of
from cortide.viz.brain import plot_brain
from cortide.viz.colours import colour_scale
from cortide.viz.sensors import plot_sensors
from cortide_atlases.atlas import Atlas
from cortide_atlases.template import N_VERTICES

DPI = 200
VIEWS = ("lateral", "medial", "posterior", "dorsal")
Drawn = Iterator[tuple[list[str], Figure]]  # each figure with the labels that name it


@dataclass(frozen=True)
class Canvas:
    """What maps are drawn on."""

    atlas: Atlas
    sensors: dict[str, Any]  # each channel's type and place

    def draw(
        self, values: xr.DataArray, marked: np.ndarray | None = None, **options: Any
    ) -> Figure:
        if "channel" not in values.dims:
            return plot_brain(values, atlas=self.atlas, views=VIEWS, dpi=DPI, **options)
        names = values["channel"].values
        types = np.array([self.sensors[name][0] for name in names])
        places = np.array([self.sensors[name][1] or [np.nan] * 3 for name in names])
        return plot_sensors(values.values, names, types, places, marked=marked, **options)


def _title(name: str, labels: dict[str, str]) -> str:
    return ", ".join([name, *(f"{dim} {label}" for dim, label in labels.items())])


def measure_figures(name: str, mean: xr.DataArray, quantity: str, canvas: Canvas) -> Drawn:
    """The group's mean maps, on one colour scale."""
    limits = colour_scale(mean.values).get_clim()
    for labels, values in each_map(mean) if place_of(mean) else ():
        figure = canvas.draw(values, label=quantity, title=_title(name, labels), limits=limits)
        yield [name, *labels.values()], figure


def contrast_figures(name: str, result: xr.Dataset, alpha: float, canvas: Canvas) -> Drawn:
    """t maps. On the cortex only what is significant is coloured, unless nothing is."""
    top = float(abs(result["t"]).max())
    for labels, t in each_map(result["t"]) if place_of(result) else ():
        significant = (result["p_corrected"].sel(labels) <= alpha).values
        verdict = f"corrected p ≤ {alpha:g}" if significant.any() else "nothing significant"
        shown = t.where(significant) if significant.any() and "channel" not in t.dims else t
        options = {"label": f"t ({verdict})", "title": _title(name, labels), "limits": (-top, top)}
        yield [name, *labels.values()], canvas.draw(shown, significant, **options)


def truth_figure(stimulus: str, vertices: np.ndarray, canvas: Canvas) -> Figure:
    values = np.full(2 * N_VERTICES, np.nan)
    values[vertices] = 1
    title = f"Truth: the simulated source of stimulus {stimulus}"
    figure = canvas.draw(
        xr.DataArray(values, dims="vertex"), title=title, cmap="autumn_r", label=""
    )
    figure.axes[1].remove()
    return figure
