"""Maps, connections and dipoles as pyvista's data sets, in mm."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyvista
import xarray as xr

from cortide.viz.cortex import cortex_for, is_on_individual_cortex, on_individual_cortex
from cortide.viz.maps import on_template
from cortide.viz.networks import has_direction
from cortide.viz.scenes import dipoles_of, links_of
from cortide.viz.volume import voxels_of
from cortide.wording import SERIES_UNITS
from cortide_atlases.parcellation import Atlas


def single_maps(name: str, values: Any, *places: str) -> Iterator[tuple[str, Any]]:
    """Split values into maps over the dimensions ``places``. Each is named for its labels, as in
    "value, condition open, 0.1 s"."""
    others = [dim for dim in getattr(values, "dims", ()) if dim not in places]
    if not others:
        yield name, values
        return
    for index in np.ndindex(*(values.sizes[dim] for dim in others)):
        labels = ((dim, values[dim].values[i]) for dim, i in zip(others, index, strict=True))
        words = (
            f"{label:g} {SERIES_UNITS[dim]}" if dim in SERIES_UNITS else f"{dim} {label}"
            for dim, label in labels
        )
        yield ", ".join([name, *words]), values.isel(dict(zip(others, index, strict=True)))


def _as_ascii(name: str) -> str:
    """pyvista takes no other names."""
    return name.encode("ascii", "backslashreplace").decode()


def surface_with(
    maps: Mapping[str, Any], atlas: Atlas | None, subjects_dir: Any, surface: str
) -> Any:
    first = next(iter(maps.values()))
    cortex, is_individual = cortex_for(first, subjects_dir, surface), is_on_individual_cortex(first)
    mesh = pyvista.PolyData.from_regular_faces(1000 * cortex.whole.points, cortex.whole.triangles)
    for name, values in maps.items():
        is_spread = is_individual and subjects_dir is not None
        spread = (
            on_individual_cortex(values, subjects_dir) if is_spread else on_template(values, atlas)
        )
        mesh.point_data[_as_ascii(name)] = spread
    mesh.point_data["is_right"] = (np.arange(mesh.n_points) >= cortex.rows("rh").start).astype(int)
    mesh.point_data["sulcal_relief"] = cortex.relief
    if atlas is not None and not is_individual:
        mesh.point_data["parcel"] = np.array(atlas.labels)
        names = atlas.parcels.hemisphere + " " + atlas.parcels.parcel
        mesh.field_data["parcel_names"] = list(map(_as_ascii, names))
    return mesh


def volume_with(maps: Mapping[str, xr.DataArray]) -> Any:
    grid = None
    for name, values in maps.items():
        voxels, corner, step = voxels_of(values)
        if grid is None:
            grid = pyvista.ImageData(dimensions=voxels.shape[:3], spacing=[step] * 3, origin=corner)
        grid.point_data[_as_ascii(name)] = voxels.ravel("F")
    return grid


def lines_with(matrices: Mapping[str, xr.DataArray], atlas: Any) -> Any:
    """A line for each pair that the first matrix has a value for, from its seed to its target."""
    first = next(iter(matrices.values()))
    backwards = 0 if has_direction(first) else 1  # so that a net flow is not turned round
    links = links_of(first.assign_attrs(backwards=backwards), atlas, None)
    ends = np.stack([np.vstack(links["start"]), np.vstack(links["end"])], axis=1)
    lines = pyvista.line_segments_from_points(1000 * ends.reshape(-1, 3))
    pairs = {end: xr.DataArray(links[end].to_numpy(str)) for end in ("seed", "target")}
    for name, matrix in matrices.items():
        lines.cell_data[_as_ascii(name)] = matrix.sel(pairs).values.astype(float)
    for end in pairs:
        lines.field_data[end] = list(map(_as_ascii, links[end]))
    return lines


def points_with(table: pd.DataFrame) -> Any:
    table, places, directions = dipoles_of(table)
    points = pyvista.PolyData(1000 * places)
    for name, column in table.select_dtypes("number").items():
        points.point_data[_as_ascii(str(name))] = column.to_numpy(float)
    points.point_data["direction"] = directions
    return points
