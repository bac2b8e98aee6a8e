"""Which of a result's places are neighbours, and the table of its clusters."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from cortide.stats.adjacency import (
    connection_nodes,
    make_adjacency,
    repeated_along_axis,
    sensor_adjacency,
)
from cortide.stats.permutation import ClusterResult
from cortide.study.results.layout import SOURCES, pair_ends, place_names, place_of
from cortide.study.results.places import Places
from cortide_atlases.parcellation import Atlas, mni_positions, parcel_rows


def neighbours(places: xr.DataArray, known: Places, ordered: Collection[str]) -> sparse.csr_array:
    """Neighbours in space, and along the ``ordered`` axes. Stimuli, regions and the like stay
    apart."""
    place = place_of(places)
    if place == "channel":
        whole, names = sensor_adjacency(list(known.sensors.values())), list(known.sensors)
        index = [names.index(name) for name in places["channel"].values]
        graph = whole[index][:, index]
    elif place in ("parcel", *SOURCES):
        graph = make_adjacency(places, atlas=known.atlas)
    else:
        graph = sparse.csr_array((places.sizes.get(place, 1),) * 2, dtype=bool)
    for dim in reversed([dim for dim in places.dims if dim != place]):
        graph = repeated_along_axis(graph, places.sizes[dim], ordered=dim in ordered)
    return graph


def cluster_table(
    result: ClusterResult, places: xr.DataArray, atlas: Atlas, ordered: Collection[str]
) -> pd.DataFrame:
    place, rows = place_of(places), []
    names = regions = np.array(place_names(places) if place else [])
    labels, mni = result.labels.reshape(places.shape), None
    if place in ("vertex", "point"):
        mni = mni_positions(places)
        located = atlas.locate(mni)
        regions = (located.hemisphere + " " + located.parcel).str.strip().to_numpy(str)
    elif place == "parcel":
        mni = atlas.parcels[["x", "y", "z"]].to_numpy()[parcel_rows(places, atlas)]
    for number, cluster in enumerate(result.clusters.to_dict("records")):
        peak = dict(
            zip(places.dims, np.unravel_index(cluster.pop("peak"), places.shape), strict=True)
        )
        inside = dict(zip(places.dims, np.nonzero(np.atleast_1d(labels == number)), strict=False))
        row = {"cluster": number + 1} | cluster
        for dim in (dim for dim in places.dims if dim != place):
            coordinates = places[dim].values
            row[dim] = coordinates[peak[dim]]
            if dim in ordered:
                row |= {
                    f"{dim}_from": coordinates[inside[dim].min()],
                    f"{dim}_to": coordinates[inside[dim].max()],
                }
        if place is not None:
            row["peak"] = names[peak[place]]
            if mni is not None:
                row |= dict(zip("xyz", mni[peak[place]].round(1), strict=True))
            covered = pd.Series(regions[inside[place]]).value_counts().index
            row["parcels" if place in SOURCES else f"{place}s"] = ", ".join(filter(None, covered))
        rows.append(row)
    return pd.DataFrame(rows, columns=None if rows else ["cluster", "size", "mass", "peak_t", "p"])


def connection_ends(places: xr.DataArray, ordered: Collection[str]) -> np.ndarray:
    """The nodes of each connection, for the network-based statistic.

    Connections that share a node are neighbours. So that they also join along an ``ordered`` axis
    such as time, each shares a further node with the same pair a step before, and one with that
    pair a step after.
    """
    nodes = [connection_nodes(pair_ends(places), np.ones(places.shape, bool))]
    for axis in (places.get_axis_num(dim) for dim in places.dims if dim in ordered):
        shape = list(places.shape)
        shape[axis] += 1
        between = nodes[-1].max() + 1 + np.arange(np.prod(shape)).reshape(shape)
        nodes.append(np.transpose([np.delete(between, end, axis).ravel() for end in (-1, 0)]))
    return np.hstack(nodes)
