"""Things inside a see-through brain: dipoles and connections."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from cortide.viz.colours import PALETTE, colour_scale
from cortide.viz.glass import Scenery, glass_brain
from cortide.viz.networks import checked_matrix, has_direction, strongest_edges
from cortide.viz.picture import Framing, compose
from cortide.viz.shapes import balls, tubes
from cortide.viz.views import lay_out_scene
from cortide_atlases.merging import atlas_for
from cortide_forward.mesh import unit
from cortide_runtime.errors import InputError, check_choice


def dipoles_of(table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The rows that have a place, those places in metres, and their directions."""
    if (
        not {"x", "y", "z", "direction_x"} <= set(getattr(table, "columns", ()))
        or table["x"].isna().all()
    ):
        raise InputError("Give the table of fit_dipoles(..., table=True), with MNI positions.")
    table = table.dropna(subset="x")
    directions = unit(table[[f"direction_{axis}" for axis in "xyz"]].to_numpy(float))
    return table, table[["x", "y", "z"]].to_numpy(float) / 1000, directions


def dipole_scenery(table: pd.DataFrame) -> Scenery:
    table, places, directions = dipoles_of(table)
    owners = pd.factorize(table["subject"])[0] if "subject" in table else np.arange(len(table))
    colours = to_rgba_array(PALETTE)[owners % len(PALETTE), :3]
    marks = [
        balls(places, 0.004, colours),
        tubes(places, places + 0.02 * directions, 0.0012, colours),
    ]
    return Scenery([*marks, *glass_brain()])


def plot_dipoles(
    table: pd.DataFrame,
    *,
    views: Any = None,
    title: str | None = None,
    ax: Any = None,
    renderer: str = "auto",
    path: Any = None,
    dpi: int = 200,
) -> Figure:
    """Draw dipoles in a see-through brain.

    Parameters
    ----------
    table : DataFrame
        With MNI x, y, z and their directions. A subject column gives the colours.
    views, title, ax, renderer, path, dpi
        As for ``plot_brain``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    framing = Framing(ax, "", title, False, renderer, path, dpi)
    return compose(*lay_out_scene(dipole_scenery(table).parts, views), None, framing)


def links_of(matrix: xr.DataArray, atlas: Any, count: int | None) -> pd.DataFrame:
    """The strongest, with the centroids of their ends in metres."""
    parcels = atlas_for(matrix, atlas).parcels
    centroids = parcels.set_index(parcels.hemisphere + " " + parcels.parcel)[["x", "y", "z"]] / 1000
    links = pd.DataFrame(strongest_edges(matrix, count), columns=["seed", "target", "value"])
    if links.empty:
        raise InputError("The matrix holds no connection to draw.")
    for name in {*links["seed"], *links["target"]}:
        check_choice("A parcel", name, centroids.index)
    starts, ends = (list(centroids.loc[links[end]].to_numpy()) for end in ("seed", "target"))
    return links.assign(start=starts, end=ends)


def connection_scenery(
    matrix: xr.DataArray,
    *,
    atlas: Any = None,
    count: int = 60,
    limits: Any = None,
    cmap: str | None = None,
    label: str | None = None,
) -> Scenery:
    links = links_of(matrix := checked_matrix(matrix), atlas, count)
    starts, ends, values = np.vstack(links["start"]), np.vstack(links["end"]), links["value"].values
    scale, nodes = colour_scale(values, limits, cmap), np.unique(np.vstack([starts, ends]), axis=0)
    colours, way = scale.to_rgba(values)[:, :3], unit(ends - starts)
    marks = [tubes(starts, ends, 0.0008, colours), balls(nodes, 0.002, np.full(nodes.shape, 0.25))]
    if has_direction(matrix):
        marks.append(tubes(ends - 0.012 * way, ends - 0.002 * way, 0.003, colours, pointed=True))
    return Scenery([*marks, *glass_brain()], scale, label or str(matrix.name or ""))


def plot_connections(
    matrix: xr.DataArray,
    *,
    atlas: Any = None,
    count: int = 60,
    views: Any = None,
    limits: Any = None,
    cmap: str | None = None,
    label: str | None = None,
    title: str | None = None,
    colorbar: bool = True,
    ax: Any = None,
    renderer: str = "auto",
    path: Any = None,
    dpi: int = 200,
) -> Figure:
    """Draw the strongest connections between parcels' centroids, in a see-through brain.

    Parameters
    ----------
    matrix : DataArray
        Seeds x targets, or pairs.
    count : int
        How many to draw.
    atlas, views, limits, cmap, label, title, colorbar, ax, renderer, path, dpi
        As for ``plot_brain``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    scenery = connection_scenery(
        matrix, atlas=atlas, count=count, limits=limits, cmap=cmap, label=label
    )
    framing = Framing(ax, scenery.label, title, colorbar, renderer, path, dpi)
    return compose(*lay_out_scene(scenery.parts, views), scenery.scale, framing)
