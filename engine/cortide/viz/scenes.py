"""Things inside or around a see-through brain: dipoles, connections, and sensors on the head."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from cortide.viz.colours import PALETTE, colour_scale
from cortide.viz.networks import checked_matrix, has_direction, strongest_edges
from cortide.viz.page import compose
from cortide.viz.render import Part
from cortide.viz.shapes import balls, tubes
from cortide.viz.views import display_mesh, lay_out_scene
from cortide_atlases.merging import atlas_for
from cortide_atlases.template import HEMISPHERES
from cortide_forward.head_model import make_head_model
from cortide_forward.mesh import nearest_on_mesh, transform, unit
from cortide_forward.sensors import meg_coils
from cortide_runtime.errors import InputError, check_choice


def glass_brain() -> list[Part]:
    return [Part.plain(display_mesh("pial", side), (0.75, 0.75, 0.75), 0.1) for side in HEMISPHERES]


def _figure(parts: Sequence[Part], **options: Any) -> Figure:
    return compose(*lay_out_scene(parts), **options)


def plot_dipoles(
    table: pd.DataFrame, *, title: str | None = None, path: Any = None, dpi: int = 200
) -> Figure:
    """Dipoles from a table with MNI x, y, z, coloured by its subject column if it has one."""
    if (
        not {"x", "y", "z", "direction_x"} <= set(getattr(table, "columns", ()))
        or table["x"].isna().all()
    ):
        raise InputError("Give the table of fit_dipoles(..., table=True), with MNI positions.")
    table = table.dropna(subset="x")
    places = table[["x", "y", "z"]].to_numpy(float) / 1000
    directions = unit(table[[f"direction_{axis}" for axis in "xyz"]].to_numpy(float))
    owners = pd.factorize(table["subject"])[0] if "subject" in table else np.arange(len(table))
    colours = to_rgba_array(PALETTE)[owners % len(PALETTE), :3]
    marks = [
        balls(places, 0.004, colours),
        tubes(places, places + 0.02 * directions, 0.0012, colours),
    ]
    return _figure([*marks, *glass_brain()], title=title, path=path, dpi=dpi)


def plot_connections(
    matrix: xr.DataArray,
    *,
    atlas: Any = None,
    count: int = 60,
    limits: Any = None,
    label: str | None = None,
    title: str | None = None,
    path: Any = None,
    dpi: int = 200,
) -> Figure:
    """The strongest connections of a seeds x targets matrix, between the parcels' centroids."""
    parcels = atlas_for(matrix := checked_matrix(matrix), atlas).parcels
    centroids = parcels.set_index(parcels.hemisphere + " " + parcels.parcel)[["x", "y", "z"]] / 1000
    edges = strongest_edges(matrix, count)
    if not edges:
        raise InputError("The matrix holds no connection to draw.")
    for name in (name for edge in edges for name in edge[:2]):
        check_choice("A parcel", name, centroids.index)
    seeds, targets, values = zip(*edges, strict=True)
    starts, ends = centroids.loc[list(seeds)].to_numpy(), centroids.loc[list(targets)].to_numpy()
    scale, nodes = (
        colour_scale(np.array(values), limits),
        np.unique(np.vstack([starts, ends]), axis=0),
    )
    colours, way = scale.to_rgba(np.array(values))[:, :3], unit(ends - starts)
    marks = [tubes(starts, ends, 0.0008, colours), balls(nodes, 0.002, np.full(nodes.shape, 0.25))]
    if has_direction(matrix):
        marks.append(tubes(ends - 0.012 * way, ends - 0.002 * way, 0.003, colours, pointed=True))
    return _figure(
        [*marks, *glass_brain()],
        scale=scale,
        label=label or matrix.name,
        title=title,
        path=path,
        dpi=dpi,
    )


def plot_head(
    info: mne.Info, *, title: str | None = None, path: Any = None, dpi: int = 200, **head: Any
) -> Figure:
    """Sensors on the head, with the BEM surfaces. Further keywords are those of
    ``make_forward``.
    """
    model = make_head_model(info, **head)
    layers = [layer.moved(model.head_to_mri) for layer in model.layers]
    scalp = layers[2] if len(layers) == 3 else model.anatomy.scalp()
    shades = (((0.85, 0.55, 0.55), 1.0), ((0.95, 0.92, 0.8), 0.25))
    parts = [Part.plain(layer, *shade) for layer, shade in zip(layers, shades, strict=False)]
    parts += [] if scalp is None else [Part.plain(scalp, (0.7, 0.7, 0.7), 0.2)]
    sensors = {(0.8, 0.1, 0.1): transform(model.head_to_mri, model.electrodes[:, :3])}
    if len(model.electrodes) and scalp is not None:
        sensors = {colour: nearest_on_mesh(scalp, points)[0] for colour, points in sensors.items()}
    if len(model.ch_names) > len(model.electrodes):
        sensors[0.1, 0.3, 0.8] = transform(model.head_to_mri, meg_coils(info).centres)
    marks = [
        balls(p, 0.003, np.tile(colour, (len(p), 1))) for colour, p in sensors.items() if len(p)
    ]
    return _figure([*marks, *parts], title=title, path=path, dpi=dpi)
