"""Maps, connections, dipoles and heads for pyvista itself."""

import os
import sys
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import mne
import numpy as np
import pandas as pd
import xarray as xr

from cortide.inverse.from_mne import is_of_mne
from cortide.study.plots.curves import checked_maps
from cortide.study.plots.data import SIGNIFICANT, Plotted, plotted_of
from cortide.study.plots.painters import scale_of, shown_values
from cortide.study.plots.selection import selected
from cortide.study.results.layout import place_of
from cortide.viz import opengl
from cortide.viz.brain import brain_map
from cortide.viz.glass import Scenery
from cortide.viz.head import head_scenery
from cortide.viz.maps import labelled
from cortide.viz.networks import checked_matrix
from cortide.viz.render import Part, as_arrays
from cortide.viz.scenes import connection_scenery, dipole_scenery
from cortide.viz.views import angles_and_hemispheres, as_views, rotation, split_pairs
from cortide_atlases.merging import atlas_for
from cortide_atlases.mne_objects import is_label
from cortide_forward.head_model import make_head_model
from cortide_runtime.errors import InputError, check_choice

_AT_SENSORS = (
    "Values at the sensors have no 3D scene by themselves. Draw them as a scalp map, or give "
    "ct.render an Evoked."
)


def _are_pairs(values: Any) -> bool:
    return bool({"pair", "seed"} & set(getattr(values, "dims", ())))


def _scenery_of_result(plotted: Plotted, where: Any, options: dict[str, Any]) -> Any:
    """The values, and the keywords that they bring."""
    if (time := options.pop("time", None)) is not None:
        where = {"time": time} | dict(where or {})
    if plotted.has_dipoles:
        return selected(plotted, where).dipoles(), options
    plotted, label = shown_values(selected(plotted, where).still(), options.get("label"))
    (arrays,) = checked_maps(plotted, 1).values()
    limits = scale_of(plotted, arrays["value"].values, options.get("limits"), None).get_clim()
    options = {"atlas": plotted.atlas, "limits": limits} | options | {"label": label}
    if plotted.place != "pair":
        of_test = (
            {"significant": arrays[SIGNIFICANT], "threshold": 0} if SIGNIFICANT in arrays else {}
        )
        return arrays["value"], of_test | options
    shown = arrays["value"].where(arrays.get(SIGNIFICANT, True))
    return plotted.as_matrix(shown), options


def _checked(make: Callable, values: Any, options: dict[str, Any], *further: Callable) -> Any:
    """``further`` functions take the keywords that it passes on."""
    known = [name for each in (make, *further) for name in list(signature(each).parameters)[1:]]
    for name in options:
        check_choice("A keyword for this scene", name, [*known, "where", "views"])
    return make(values, **options)


def _scenery(values: Any, where: Any, hemispheres: tuple, options: dict[str, Any]) -> Scenery:
    if isinstance(values, xr.Dataset | Plotted) or where:
        given = {name: options.get(name) for name in ("src", "subjects_dir")}
        values, options = _scenery_of_result(plotted_of(values, **given), where, options)
    if isinstance(values, pd.DataFrame):
        return _checked(dipole_scenery, values, options)
    if isinstance(values, mne.Info | mne.Evoked):
        return _checked(head_scenery, values, options, make_head_model)[0]
    if _are_pairs(values):
        return _checked(connection_scenery, values, options)
    if "channel" in getattr(values, "dims", ()):
        raise InputError(_AT_SENSORS)
    shown = _checked(brain_map, values, options)
    if (cortex := shown.cortex) is None or options.get("surface") == "glass":
        return shown.in_glass()
    colours = shown.colours()
    parts = [Part(cortex.meshes[side], colours[cortex.rows(side)]) for side in hemispheres]
    return Scenery(parts, shown.scale, shown.label)


def render(
    values: Any,
    *,
    where: Mapping[str, Any] | None = None,
    views: Any = "left",
    colorbar: bool = True,
    off_screen: bool | None = None,
    **options: Any,
) -> Any:
    """Put a scene in a pyvista plotter, in mm, to add to, show or save.

    Parameters
    ----------
    values
        What ``plot_brain``, ``plot_connections``, ``plot_dipoles`` or ``plot_head`` takes; or a
        study's measure or test. A volume is drawn in a glass brain.
    where : dict, optional
        Which of a result's maps, as for ``plot_result``.
    views : str or (float, float)
        Where the camera starts. A view of one hemisphere leaves the other out.
    colorbar : bool
    off_screen : bool, optional
        True for screenshots. By default it is true where there is no display.
    **options
        The keywords with which that function chooses and colours its values, such as ``time``,
        ``surface``, ``limits`` and ``threshold``.

    Returns
    -------
    pyvista.Plotter
    """
    angles, hemispheres = angles_and_hemispheres(split_pairs(as_views(views))[0])
    scenery = _scenery(values, where, hemispheres, options)
    opengl.require("A pyvista plotter")
    from cortide.viz.plotter import add_colour_bar, add_part, new_plotter

    if off_screen is None and sys.platform == "linux" and not os.environ.get("DISPLAY"):
        off_screen = True
    plotter = new_plotter(off_screen=off_screen)
    for part in map(as_arrays, scenery.parts):
        if len(part["triangles"]):
            add_part(plotter, part | {"points": 1000 * part["points"]})
    if colorbar and (scale := scenery.scale) is not None:
        add_colour_bar(plotter, scale.cmap(np.arange(256) / 255), scale.get_clim(), scenery.label)
    _, up, towards = rotation(angles)[:3, :3]
    plotter.enable_parallel_projection()
    plotter.view_vector(towards, viewup=up, render=False)
    return plotter


def to_pyvista(
    values: Any,
    *,
    where: Mapping[str, Any] | None = None,
    atlas: Any = None,
    src: Any = None,
    subjects_dir: Any = None,
    surface: str = "white",
) -> Any:
    """Give values as a pyvista data set, in mm. It needs no OpenGL.

    Parameters
    ----------
    values
        What ``plot_brain``, ``plot_connections`` or ``plot_dipoles`` takes; or a study's measure,
        which gives the group's mean, or its test, which gives the effect and where that is
        significant. Values keep their SI units.
    where : dict, optional
        Which of its maps, as for ``plot_result``.
    atlas, src, subjects_dir, surface
        As for ``plot_brain``. The white surface is in MNI space, or in the person's own.

    Returns
    -------
    pyvista.PolyData or pyvista.ImageData
        The cortex, a volume, lines between parcels, or dipoles as points. Each map is an array,
        with a name such as "value, condition open, 0.1 s".
    """
    from cortide.viz import data_sets

    if isinstance(values, pd.DataFrame):
        return data_sets.points_with(values)
    if is_of_mne(values) or is_label(values):
        values = labelled(values, src, subjects_dir)
    arrays = {str(getattr(values, "name", None) or "value"): values}
    if isinstance(values, xr.Dataset | Plotted) or where:
        if (plotted := selected(plotted_of(values), where)).has_dipoles:
            return data_sets.points_with(plotted.dipoles())
        plotted = plotted.of_group()
        atlas = plotted.atlas if atlas is None else atlas
        arrays = {str(name): x.astype(float) for name, x in plotted.arrays.items()}
        values = arrays["value"] = plotted.values.assign_attrs(backwards=plotted.backwards)
    place = place_of(values) if isinstance(values, xr.DataArray) else None
    if place == "channel":
        raise InputError(_AT_SENSORS)
    kept = ("seed", "target") if place is None else (place,)
    maps = {k: x for name, y in arrays.items() for k, x in data_sets.single_maps(name, y, *kept)}
    if _are_pairs(values):
        return data_sets.lines_with({name: checked_matrix(x) for name, x in maps.items()}, atlas)
    if place == "point":
        return data_sets.volume_with(maps)
    if atlas is not None or place == "parcel":
        atlas = atlas_for(values, atlas)
    return data_sets.surface_with(maps, atlas, subjects_dir, surface)
