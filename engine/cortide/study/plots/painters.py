"""How each kind of place is drawn in a cell of a grid, on the colour scale of all the cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable

from cortide.study.plots.data import SIGNIFICANT, Plotted
from cortide.study.results.layout import SOURCES
from cortide.viz.brain import picture_aspect, plot_brain, with_threshold
from cortide.viz.colours import colour_scale, is_worth_outlining
from cortide.viz.glass import glass_brain, solid_threshold
from cortide.viz.picture import Framing, compose
from cortide.viz.scenes import plot_connections
from cortide.viz.sensors import by_site, draw_scalp, is_field
from cortide.viz.views import lay_out_scene
from cortide.viz.volume import strongest_point
from cortide.wording import in_usual_unit
from cortide_runtime.errors import InputError, check_choice

IN_THE_BRAIN = ("parcel", *SOURCES)
_OF_BRAINS = ("atlas", "subjects_dir", "surface", "through", "threshold", "borders", "names")
_FEWEST_SITES, _LINKS = 4, 60


@dataclass(frozen=True, eq=False)
class Painter:
    plotted: Plotted  # the group's values, in the unit that is shown
    scale: ScalarMappable
    label: str
    draw: Callable[[xr.Dataset, Any, Any], object]  # one map, in these views and these axes
    aspect: Callable[[Any], float]  # of a cell with these views


def shown_values(plotted: Plotted, label: str | None) -> tuple[Plotted, str]:
    """The group's in their usual unit, and their label. A label that is given is used as it is."""
    factor, usual = in_usual_unit(plotted.label)
    arrays = plotted.of_group().arrays
    arrays["value"] = (factor * arrays["value"]).assign_attrs(plotted.values.attrs)
    return plotted.having(arrays), usual if label is None else label


def scale_of(plotted: Plotted, values: np.ndarray, limits: Any, cmap: str | None) -> ScalarMappable:
    """An effect's is about zero, even if all of it has one sign."""
    if limits is None and (plotted.is_signed_effect or plotted.backwards < 0):
        top = abs(values[np.isfinite(values)]).max(initial=0)
        limits = -top, top
    return colour_scale(values, limits, cmap)


def caption(plotted: Plotted, label: str, scale: ScalarMappable, significance: str) -> str:
    """``significance`` has a place for what being significant means."""
    notes = [plotted.colour_meaning] if scale.cmap.name == "RdBu_r" else []
    if SIGNIFICANT in plotted.arrays:
        words = significance if plotted.arrays[SIGNIFICANT].any() else "nothing here reaches {}"
        notes.append(words.format(plotted.meaning))
    return "\n".join(filter(None, [label, *notes]))


def painter_for(
    plotted: Plotted,
    *,
    limits: Any = None,
    cmap: str | None = None,
    label: str | None = None,
    renderer: str = "auto",
    dpi: int = 300,
    **options: Any,
) -> Painter:
    if plotted.place == "channel":
        _check_options(options, ("sensors",), "A scalp map's keyword")
        return _of_scalps(plotted, limits, cmap, label)
    if plotted.place not in IN_THE_BRAIN and "seed_hemisphere" not in plotted.values.coords:
        raise InputError(
            "Maps are of channels, parcels, sources or pairs of parcels. Other values can be drawn "
            "only over time or frequency, or as a matrix of pairs; the report has bars of the rest."
        )
    plotted, label = shown_values(plotted, label)
    scale = scale_of(plotted, plotted.values.values, limits, cmap)
    common = {"atlas": plotted.atlas, "limits": scale.get_clim(), "colorbar": False}
    common |= {"renderer": renderer, "dpi": dpi, "cmap": scale.cmap.name}
    if plotted.place == "pair":
        _check_options(options, ("atlas",), "A keyword for connections")
        return _of_links(plotted, scale, label, common | options)
    _check_options(options, _OF_BRAINS, "A brain's keyword")
    return _of_brains(plotted, scale, label, common | options)


def _check_options(options: dict[str, Any], known: tuple[str, ...], what: str) -> None:
    for name in options:
        check_choice(what, name, [*known, "limits", "cmap", "label", "title", "where"])


def _of_brains(plotted: Plotted, scale: ScalarMappable, label: str, options: dict) -> Painter:
    """A volume's slices go through one point in all the cells."""
    is_glass, masks = options.get("surface") == "glass", plotted.arrays.get(SIGNIFICANT)
    is_outlined = masks is not None and not is_glass and is_worth_outlining(masks.values)
    if is_glass:
        usual = solid_threshold(scale, None) if masks is None else 0  # a test shows all that passed
        options["threshold"] = options.get("threshold") or usual
    elif plotted.place == "point" and options.get("through") is None:
        among = [] if masks is None else [masks.transpose(..., "point").values]
        options["through"] = strongest_point(plotted.values, *among).tolist()

    def draw(arrays: xr.Dataset, views: Any, axes: Any) -> object:
        passed = arrays.get(SIGNIFICANT)
        marks = {"significant": passed, "outline": passed if is_outlined else None}
        return plot_brain(arrays["value"], views=views, ax=axes, **marks, **options)

    how = "outlined: {}; the rest is faded" if is_outlined else "in full colour: {}"
    label = caption(plotted, with_threshold(label, options.get("threshold")), scale, how)
    surface = options.get("surface")
    return Painter(
        plotted, scale, label, draw, lambda x: picture_aspect(plotted.values, x, surface)
    )


def _of_links(plotted: Plotted, scale: ScalarMappable, label: str, options: dict) -> Painter:
    def draw(arrays: xr.Dataset, views: Any, axes: Any) -> object:
        matrix = plotted.as_matrix(arrays["value"].where(arrays.get(SIGNIFICANT, True)))
        if matrix.isnull().all():
            framing = Framing(axes, renderer=options["renderer"], dpi=options["dpi"])
            return compose(*lay_out_scene(glass_brain(), views), None, framing)
        return plot_connections(matrix, views=views, ax=axes, **options)

    label = caption(plotted, f"{label} (the strongest pairs)", scale, "shown: {}")
    return Painter(
        plotted, scale, label, draw, lambda x: picture_aspect(plotted.values, x, "glass")
    )


def _of_scalps(plotted: Plotted, limits: Any, cmap: str | None, label: str | None) -> Painter:
    names = plotted.values["channel"].values
    places = np.array([plotted.sensors.get(x, ("", None))[1] or [np.nan] * 3 for x in names])
    kept = np.isfinite(places).all(axis=1)
    if kept.sum() < _FEWEST_SITES:
        raise InputError(
            f"A scalp map needs the places of {_FEWEST_SITES} sensors, and {kept.sum()} are known. "
            "Give MNE's Evoked with a montage, or draw a study's result with plot_result."
        )
    is_vector = plotted.label.endswith("T/m")
    plotted, label = shown_values(plotted.having(plotted.arrays.isel(channel=kept)), label)
    rows, places = (
        plotted.values.transpose(..., "channel").values.reshape(-1, kept.sum()),
        places[kept],
    )
    is_vector = is_vector and is_field(plotted.label, rows)

    def at_sites(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
        return by_site(
            places[np.isfinite(values)], values[np.isfinite(values)], is_vector=is_vector
        )

    merged = [at_sites(row) for row in rows]
    how = max(words for *_, words in merged)
    if is_vector and how:
        plotted = replace(plotted, is_signed_effect=False)
    scale = scale_of(plotted, np.concatenate([values for _, values, _ in merged]), limits, cmap)

    def draw(arrays: xr.Dataset, _: Any, axes: Any) -> None:
        values, marked = arrays["value"].values, arrays.get(SIGNIFICANT, 0 * arrays["value"]).values
        known = np.isfinite(values)
        if known.sum() < _FEWEST_SITES:
            axes.set_axis_off()
            return
        passed = by_site(places[known], 1.0 * marked[known], is_vector=False)[1] > 0
        draw_scalp(axes, *at_sites(values)[:2], passed, scale)

    label = caption(plotted, label + how, scale, "white dots: {}")
    return Painter(plotted, scale, label, draw, lambda _: 1.0)
