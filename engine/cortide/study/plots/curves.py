"""Waveforms and spectra."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cortide.study.plots.data import SIGNIFICANT, Plotted, plotted_of
from cortide.study.plots.selection import at_named_places, selected
from cortide.study.results.scales import LOG
from cortide.viz.curves import MOST_CURVES, Curve, CurvePanel, plot_all_places, plot_overlaid
from cortide.viz.page import save
from cortide.wording import for_sensors
from cortide_atlases.merging import brief
from cortide_runtime.errors import InputError

MOST_PANELS = 24


def checked_maps(plotted: Plotted, most: int) -> dict[str, xr.Dataset]:
    maps = dict(plotted.each_map())
    if not maps:
        raise InputError("There is no value to draw. Choose other conditions or places in where.")
    if len(maps) > most:
        raise InputError(
            f'This plot has room for {most}, and there are {len(maps)} maps, such as "'
            f'{next(iter(maps))}". Choose among them with where.'
        )
    return maps


def _check_panels(count: int) -> None:
    if count > MOST_PANELS:
        raise InputError(
            f"That would be {count} panels, and {MOST_PANELS} fit. Name fewer in where, or pool "
            "the places."
        )


def plot_waveforms(
    values: Any,
    *,
    where: Mapping[str, Any] | None = None,
    pool: bool = False,
    over: str | None = None,
    limits: tuple[float, float] | None = None,
    label: str | None = None,
    title: str | None = None,
    ax: Any = None,
    path: Any = None,
    dpi: int = 300,
) -> Figure:
    """Overlay the conditions' waveforms or spectra, with 95% intervals over subjects.

    Parameters
    ----------
    values : Dataset, DataArray, Evoked or SourceEstimate, a list of those, or a dict
        A study's measure or test; a list is of subjects, and a dict of conditions.
    where : dict, optional
        Such as ``{"channel": ["Cz", "Pz"], "time": [0, 0.8]}``. Each place that it names gets a
        panel; without one, the place with the largest value is drawn.
    pool : bool
        Average those places, in each subject.
    over : {"time", "frequency"}, optional
        Which runs across, if there are both. The other is averaged over its range in ``where``.
    limits : (float, float), optional
        Of the vertical axis, in the unit that it shows: µV, fT, fT/cm or nAm.
    label, title, ax, path, dpi
        As for ``plot_brain``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    plotted = selected(plotted_of(values), where).along(over)[0]
    places, panels = at_named_places(plotted, pool=pool), []
    _check_panels(len(places))
    for name, kind, at_place in places:
        curves = {
            condition: Curve(
                arrays["value"],
                (arrays["low"], arrays["high"]) if "low" in arrays else None,
                arrays.get(SIGNIFICANT),
            )
            for condition, arrays in checked_maps(
                at_place.of_group(intervals=True), MOST_CURVES
            ).items()
        }
        panels.append(CurvePanel(brief(name), for_sensors(plotted.label, kind), curves, label))
    if len(panels) == 1:
        plotted = plotted.having(plotted.arrays, panels[0].name)
    style: dict[str, Any] = {
        "meaning": at_place.meaning,
        "log": plotted.scale is LOG,
        "limits": limits,
    }
    style["sides"] = plotted.colour_meaning.replace("red:", "above 0:").replace("blue:", "below:")
    figure = plot_overlaid(panels, title=plotted.heading(title), ax=ax, dpi=dpi, **style)
    return save(figure, path, dpi)


def plot_butterfly(
    values: Any,
    *,
    where: Mapping[str, Any] | None = None,
    over: str | None = None,
    limits: tuple[float, float] | None = None,
    label: str | None = None,
    title: str | None = None,
    ax: Any = None,
    path: Any = None,
    dpi: int = 300,
) -> Figure:
    """Draw the group's curve at every place, in a panel for each condition and type of sensor.

    Parameters
    ----------
    values, where, over, limits, label, title, ax, path, dpi
        As for ``plot_waveforms``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    plotted, dim = selected(plotted_of(values), where).along(over)
    if (place := plotted.place) is None:
        raise InputError("These values have no places. Draw them as waveforms.")
    types = plotted.types() if place == "channel" else np.full(plotted.values.sizes[place], "")
    maps, kinds, panels = checked_maps(plotted.of_group(), MOST_PANELS), dict.fromkeys(types), []
    for kind in kinds:
        for name, arrays in maps.items():
            curves = arrays["value"].isel({place: types == kind}).transpose(place, dim)
            heading = ", ".join(filter(None, [name, kind if len(kinds) > 1 else ""]))
            unit = for_sensors(plotted.label, kind)
            panels.append(CurvePanel(heading, unit, {place: Curve(curves)}, label))
    _check_panels(len(panels))
    if len(panels) == 1:
        plotted = plotted.having(plotted.arrays, panels[0].name)
    style: dict[str, Any] = {"log": plotted.scale is LOG, "limits": limits, "ax": ax, "dpi": dpi}
    return save(plot_all_places(panels, title=plotted.heading(title), **style), path, dpi)
