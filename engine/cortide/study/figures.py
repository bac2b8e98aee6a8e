"""A study's figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cortide.study.layout import as_matrix, each_map, place_names, place_of, series_of
from cortide.study.measures.base import Measure
from cortide.viz import charts
from cortide.viz.brain import plot_brain
from cortide.viz.colours import colour_scale
from cortide.viz.film import Film
from cortide.viz.networks import plot_connectivity
from cortide.viz.sensors import plot_sensors
from cortide_atlases.atlas import Atlas
from cortide_atlases.template import N_VERTICES

DPI = 200
VIEWS = ("lateral", "medial", "posterior", "dorsal")
Drawn = Iterator[tuple[list[str], Figure | Film]]  # each figure with the labels that name it


@dataclass(frozen=True)
class Canvas:
    """What maps are drawn on."""

    atlas: Atlas
    sensors: dict[str, Any]  # each channel's type and place

    def draw(
        self, values: xr.DataArray, marked: np.ndarray | None = None, **options: Any
    ) -> Figure:
        """One map, with the marked places picked out."""
        if options.get("label", "").startswith("phase, "):
            options |= {"cmap": "twilight", "limits": (-np.pi, np.pi)}
        if "channel" in values.dims:
            names = values["channel"].values
            return plot_sensors(values.values, names, *self.layout(names), marked=marked, **options)
        if marked is not None and marked.any() and place_of(values) in ("vertex", "parcel"):
            options["outline"], marked = values.copy(data=marked), None
            options["label"] = options["label"].replace("(", "(outlined: ")
        if marked is not None and marked.any():
            values = values.where(marked)
        elif marked is not None:
            options["label"] = options["label"].split(" (")[0] + " (nothing significant)"
        if "pair" in values.dims:
            return plot_connectivity(as_matrix(values), order=self._order(), **options)
        return plot_brain(values, atlas=self.atlas, views=VIEWS, dpi=DPI, **options)

    def layout(self, names: Any) -> tuple[np.ndarray, np.ndarray]:
        """The channels' types and places."""
        known = [self.sensors.get(name, ("other", None)) for name in names]
        return np.array([kind for kind, _ in known]), np.array(
            [p or [np.nan] * 3 for _, p in known]
        )

    def _order(self) -> list[str]:
        """Round the head from the front: down the left side, then up the right."""
        parcels = self.atlas.parcels.assign(
            way=lambda p: np.where(p.hemisphere == "lh", 1e3 - p.y, 3e3 + p.y)
        ).sort_values("way")
        turn = {
            name: np.arctan2(-p[0], p[1]) % (2 * np.pi) if p else 7
            for name, (_, p) in self.sensors.items()
        }
        return [*(parcels.hemisphere + " " + parcels.parcel), *sorted(turn, key=turn.__getitem__)]


def title_of(name: str, labels: dict[str, Any]) -> str:
    shown = {dim: f"{x:.4g}" if isinstance(x, float) else x for dim, x in labels.items()}
    return ", ".join([name, *(f"{dim} {label}" for dim, label in shown.items())])


def peak_moment(values: xr.DataArray) -> dict[str, int]:
    """The index in time and frequency at which a map is shown."""
    peak = abs(values).argmax(values.dims)
    return {dim: peak[dim].item() for dim in series_of(values)}


def title_at(name: str, labels: dict[str, Any], values: xr.DataArray, at: dict[str, int]) -> str:
    return title_of(name, labels | {dim: values[dim].values[i].item() for dim, i in at.items()})


def statistic_of(result: xr.Dataset) -> str:
    """The variable that a test's maps show."""
    return result.attrs["statistic"].replace("W", "effect_size")


def _map_figures(
    name: str, values: xr.DataArray, marked: xr.DataArray | None, canvas: Canvas, **options: Any
) -> Drawn:
    """Each map. One that runs over time or frequency is shown at its peak, and as curves."""
    place, series = place_of(values), series_of(values)
    for labels, single in each_map(values) if place or series else ():
        names, title = [name, *map(str, labels.values())], title_of(name, labels)
        at = peak_moment(single)
        if place:
            mask = None if marked is None else marked.sel(labels).isel(at).values
            yield (
                names,
                canvas.draw(
                    single.isel(at, drop=True),
                    mask,
                    title=title_at(name, labels, single, at),
                    **options,
                ),
            )
        if not series:
            continue
        curves = {"": single}
        if place:
            order = np.argsort(-abs(single).fillna(0).max(series).values)[:5]
            curves = {place_names(single)[i]: single.isel({place: i}) for i in order}
        if len(series) == 1:
            figure = charts.plot_curves(curves, label=options["label"], title=title)
        else:
            leader, image = next(iter(curves.items()))
            figure = charts.plot_time_frequency(
                image, label=options["label"], title=f"{title} {leader}"
            )
        yield [*names, *series], figure


def measure_figures(name: str, dataset: xr.Dataset, mean: xr.DataArray, canvas: Canvas) -> Drawn:
    """The group's mean maps, on one colour scale; or each subject's value, if it has no place."""
    quantity = dataset.attrs["quantity"]
    if not place_of(mean) and not series_of(mean):
        values = dataset["value"].mean(
            [d for d in ("trial", "component") if d in dataset["value"].dims]
        )
        columns = {" ".join(map(str, k.values())): values.sel(k).values for k, _ in each_map(mean)}
        if columns:
            yield [name], charts.plot_subjects(columns, label=quantity, title=name)
    limits = colour_scale(mean.values).get_clim()
    yield from _map_figures(name, mean, None, canvas, label=quantity, limits=limits)


def further_figures(name: str, measure: Measure, dataset: xr.Dataset, canvas: Canvas) -> Drawn:
    for label, maps in measure.further_maps(dataset).items():
        limits = colour_scale(maps.values).get_clim()
        for names, figure in _map_figures(name, maps, None, canvas, label=label, limits=limits):
            yield [*names, label.split(",")[0].replace(" ", "_")], figure
    yield from measure.further_figures(name, dataset, canvas)


def contrast_figures(name: str, result: xr.Dataset, alpha: float, canvas: Canvas) -> Drawn:
    """The statistic's maps. What is significant is outlined, or else alone is coloured."""
    statistic = statistic_of(result)
    values, significant = result[statistic], result["p_corrected"] <= alpha
    top = float(abs(values).max())
    limits = (0 if statistic in ("F", "chi_squared") else -top, top)
    verdict = f"corrected p ≤ {alpha:g}" if significant.any() else "nothing significant"
    return _map_figures(
        name, values, significant, canvas, label=f"{statistic} ({verdict})", limits=limits
    )


def truth_figure(stimulus: str, vertices: np.ndarray, canvas: Canvas) -> Figure:
    values = np.full(2 * N_VERTICES, np.nan)
    values[vertices] = 1
    title = f"Truth: the simulated source of stimulus {stimulus}"
    figure = canvas.draw(
        xr.DataArray(values, dims="vertex"), title=title, cmap="autumn_r", label=""
    )
    figure.axes[1].remove()
    return figure
