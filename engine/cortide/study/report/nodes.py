"""A result's places, as the viewer draws them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.recordings.channels import flatten
from cortide.study.results.layout import pair_nodes, place_names, place_of
from cortide.viz.layers import Nodes, parcel_names
from cortide.viz.maps import on_template
from cortide_atlases.parcellation import Atlas, mni_positions, parcel_rows, template_index

# In the flattened layout of the sensors.
_RING_RADIUS = 0.14
_OFFSETS = np.array([[0, 0], [0.008, 0], [0.004, -0.007]])  # of sensors at one position


def nodes_of(
    values: xr.DataArray, atlas: Atlas, sensors: dict[str, Any]
) -> tuple[Nodes, np.ndarray | None]:
    """The viewer's nodes and, if the places are pairs, each pair's two nodes (pairs x 2)."""
    place = place_of(values)
    if place == "pair":
        names, ends = pair_nodes(values)
        rows = pd.Index(parcel_names(atlas)).get_indexer(names)
        of_parcels = "seed_hemisphere" in values.coords and (rows >= 0).all()
        nodes = _parcels(names.tolist(), rows, atlas) if of_parcels else _channels(names, sensors)
        return nodes, ends
    if place == "parcel":
        return _parcels(place_names(values), parcel_rows(values, atlas), atlas), None
    if place in ("channel", "region", "network"):
        return _channels(values[place].values, sensors if place == "channel" else {}), None
    if place == "point":
        mni = mni_positions(values)
        return Nodes("point", [], atlas.labels_at(mni), positions=mni), None
    if place == "vertex":
        numbered = values["vertex"].copy(data=np.arange(values.sizes["vertex"], dtype=float))
        of_vertex = np.nan_to_num(on_template(numbered, None), nan=-1).astype(int)
        return Nodes("vertex", [], atlas.labels[template_index(values)], of_vertex), None
    return Nodes("none", ["value"], np.array([-1])), None


def _parcels(names: list[str], rows: np.ndarray, atlas: Atlas) -> Nodes:
    node_of_row = np.full(len(atlas.parcels) + 1, -1)
    node_of_row[rows] = np.arange(len(rows))
    return Nodes("parcel", names, rows, node_of_row[atlas.labels])


def _channels(names: np.ndarray, sensors: dict[str, Any]) -> Nodes:
    """Channels without a position stand in a ring. Those that share one stand side by side."""
    places = np.array([sensors.get(name, ("", None))[1] or [np.nan] * 3 for name in names])
    flat, unknown = flatten(places), np.isnan(places[:, 0])
    angles = np.linspace(0, 2 * np.pi, unknown.sum(), endpoint=False)
    flat[unknown] = _RING_RADIUS * np.column_stack([np.sin(angles), np.cos(angles)])
    sharing = pd.DataFrame(flat.round(3)).groupby([0, 1]).cumcount().to_numpy()
    flat += _OFFSETS[sharing % len(_OFFSETS)]
    return Nodes("channel", list(map(str, names)), np.full(len(names), -1), positions=flat)
