"""The known sources of a simulated study, and how far the result is from them."""

from pathlib import Path

import numpy as np
import xarray as xr

from cortide.recordings.tables import read_table
from cortide.study.layout import source_maps
from cortide.study.measures.base import Scale
from cortide_atlases.atlas import Atlas, template_index
from cortide_atlases.template import HEMISPHERES, N_VERTICES, white_points
from cortide_runtime.errors import InputError


def read_truth(path: str) -> dict[str, np.ndarray]:
    """For each stimulus, the places of its sources among the template's 20,484 vertices."""
    table = read_table(Path(path), ["stimulus"], ["hemisphere"], ["vertex"])
    vertices, sides = table.numbers("vertex", complete=True), table.columns["hemisphere"]
    if not (np.isin(vertices, np.arange(N_VERTICES)).all() and set(sides) <= set(HEMISPHERES)):
        raise InputError(f"{path} must give lh or rh, and a vertex from 0 to {N_VERTICES - 1}.")
    index = vertices.astype(int) + N_VERTICES * (np.array(sides) == "rh")
    names = np.array(table.columns["stimulus"])
    return {name: index[names == name] for name in dict.fromkeys(names.tolist())}


def compare_with_truth(
    truth: dict[str, np.ndarray], dataset: xr.Dataset, scale: Scale, atlas: Atlas
) -> list[dict[str, str | float]]:
    """For each stimulus: where its source was, and where the group's vertex map peaks."""
    maps, points = source_maps(dataset), white_points()
    if maps is None or not {"stimulus", "vertex"} <= set(maps.dims):
        return []
    names = [*(atlas.parcels.hemisphere + " " + atlas.parcels.parcel), "no parcel"]
    mean = scale.forward(maps["value"]).mean(["subject", "condition"])
    index = template_index(maps)
    rows: list[dict[str, str | float]] = []
    for stimulus in (name for name in truth if name in mean["stimulus"].values):
        peak = index[np.nanargmax(mean.sel(stimulus=stimulus).values)]
        distance = np.linalg.norm(points[truth[stimulus]].mean(axis=0) - points[peak])
        rows.append(
            {
                "stimulus": stimulus,
                "true source": names[np.bincount(atlas.labels[truth[stimulus]] + 1).argmax() - 1],
                "peak found in": names[atlas.labels[peak]],
                "mm from its centre": round(1000 * float(distance), 1),
            }
        )
    return rows
