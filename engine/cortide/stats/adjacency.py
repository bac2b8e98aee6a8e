"""Which places are neighbours."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import Delaunay, KDTree, QhullError

from cortide.inverse.from_mne import as_map, is_mne_map
from cortide.recordings.channels import data_channels, flatten, sensor_layout
from cortide_atlases.atlas import load_atlas
from cortide_atlases.merging import atlas_for
from cortide_atlases.mne_objects import is_label
from cortide_atlases.parcellation import Atlas, mni_positions, parcel_rows, template_index
from cortide_atlases.template import ICO_VERTICES, N_VERTICES, icosphere
from cortide_runtime.errors import InputError, check_choice, warn

_LONGEST_SENSOR_EDGE = 2.0  # times the median; longer ones only close the array's outline
_GRID_REACH = 1.2  # grid steps: past the points that share a face, short of the diagonal ones


def graph_from_pairs(pairs: np.ndarray, size: int) -> sparse.csr_array:
    """Symmetric adjacency from rows of two indices, without loops or negative indices."""
    pairs = pairs[(pairs[:, 0] != pairs[:, 1]) & (pairs >= 0).all(axis=1)]
    one_way = sparse.coo_array((np.ones(len(pairs), bool), pairs.T.astype(np.int32)), (size, size))
    return (one_way + one_way.T).tocsr()


def _edges(triangles: np.ndarray) -> np.ndarray:
    return np.column_stack([triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()])


def _cortex_edges(n_vertices: int, offset: int) -> np.ndarray:
    """The mesh's edges in both hemispheres. The right one's vertices start at ``offset``."""
    edges = _edges(icosphere(n_vertices)[1])
    return np.vstack([edges, edges + offset])


def sensor_adjacency(layout: Sequence[tuple[str, Sequence[float] | None]]) -> sparse.csr_array:
    """A Delaunay triangulation for each type. Sensors at one place are neighbours too."""
    pairs = [np.empty((0, 2), int)]
    for kind in {kind for kind, _ in layout}:
        channels = np.array([i for i, (k, place) in enumerate(layout) if k == kind and place], int)
        try:
            flat = flatten(np.array([layout[i][1] for i in channels]).reshape(-1, 3))
            places, site = np.unique(flat.round(3), axis=0, return_inverse=True)
            edges = _edges(Delaunay(places).simplices)
        except (QhullError, ValueError) as error:
            raise InputError(
                f"The {kind} sensors have too few positions to find neighbours. Set a montage, "
                'or use the correction "max".'
            ) from error
        lengths = np.linalg.norm(places[edges[:, 0]] - places[edges[:, 1]], axis=1)
        near = graph_from_pairs(
            edges[lengths <= _LONGEST_SENSOR_EDGE * np.median(lengths)], len(places)
        )
        joined = (near.toarray() | np.eye(len(places), dtype=bool))[np.ix_(site, site)]
        pairs.append(channels[np.argwhere(joined)])
    return graph_from_pairs(np.vstack(pairs), len(layout))


def make_adjacency(places: Any, *, atlas: Any = None) -> sparse.csr_array:
    """Find which sources, parcels or channels are neighbours, for a cluster test.

    Vertices are neighbours along the mesh within a hemisphere, and parcels if they touch. Points of
    a grid are neighbours across the faces of its cells, and sensors of one type by a Delaunay
    triangulation. `cluster_test` finds this by itself if its values are labelled.

    Parameters
    ----------
    places : str, Atlas, list of mne.Label, mne.Info, mne.Evoked, source estimate or map
        ``"ico3"``, ``"ico4"`` or ``"ico5"`` stands for the template's vertices at that spacing,
        left hemisphere first. Any other text names an atlas. An atlas or labels stand for their
        parcels, and an Info for its data channels. An Evoked, a source estimate or a map (an
        xarray) stands for its own channels, vertices, points or parcels, in their order.
    atlas : Atlas, str or None
        The atlas of a map over parcels. With None, it is the one that the map names, or else
        ``"glasser"``.

    Returns
    -------
    scipy.sparse.csr_array of bool, shape (n_places, n_places)
        True where two places are neighbours. It is symmetric, and its diagonal is False.

    Examples
    --------
    On the template's mesh, a vertex has five or six neighbours.

    >>> adjacency = ct.stats.make_adjacency("ico3")
    >>> adjacency.shape
    (1284, 1284)
    >>> np.unique(adjacency.sum(axis=1)).tolist()
    [5, 6]
    """
    names_atlas = isinstance(places, str) and not places.startswith("ico")
    places = load_atlas(places) if names_atlas or is_label(places) else places
    places = as_map(places) if is_mne_map(places) else places
    if isinstance(places, str):
        check_choice("spacing", places, ICO_VERTICES)
        n = ICO_VERTICES[places]
        return graph_from_pairs(_cortex_edges(n, n), 2 * n)
    if isinstance(places, Atlas):
        return graph_from_pairs(
            places.labels[_cortex_edges(N_VERTICES, N_VERTICES)], len(places.parcels)
        )
    if isinstance(places, mne.Info):
        return sensor_adjacency(list(sensor_layout(places, data_channels(places)).values()))
    dims = getattr(places, "dims", ())
    if "channel" in dims:
        if "sensors" not in places.attrs:
            raise InputError(
                "These values do not hold the positions of their channels. Get the adjacency from "
                "make_adjacency(info)."
            )
        return sensor_adjacency(
            [places.attrs["sensors"][name] for name in places["channel"].values]
        )
    if "parcel" in dims:
        atlas = atlas_for(places, atlas)
        index, whole = parcel_rows(places, atlas), make_adjacency(atlas)
    elif "vertex" in dims:
        index = template_index(places)
        n = min(n for n in ICO_VERTICES.values() if n > (index % N_VERTICES).max())
        whole = graph_from_pairs(_cortex_edges(n, N_VERTICES), 2 * N_VERTICES)
    elif "point" in dims:
        tree = KDTree(mni_positions(places))
        step = tree.query(tree.data, 2)[0][:, 1].min()
        return graph_from_pairs(tree.query_pairs(_GRID_REACH * step, output_type="ndarray"), tree.n)
    else:
        raise InputError(
            "Give a spacing, an atlas, labels, an Info, an Evoked, a source estimate, or a map "
            "over vertices, points or parcels."
        )
    return whole[index][:, index]


def repeated_along_axis(
    graph: sparse.csr_array, length: int, *, ordered: bool = True
) -> sparse.csr_array:
    """A copy of the graph for each step of a new leading axis, joined along it if it is ordered."""
    steps = np.arange(length - 1 if ordered else 0)
    chain = graph_from_pairs(np.column_stack([steps, steps + 1]), length)
    within = sparse.kron(sparse.eye_array(length, dtype=bool), graph, "csr")
    return within + sparse.kron(chain, sparse.eye_array(graph.shape[0], dtype=bool), "csr")


def adjacency_of(places: xr.DataArray | None, adjacency: Any, *, of_pairs: bool) -> Any:
    """The user's adjacency, or else that of the labelled places, with other axes as a lattice."""
    if adjacency is not None or places is None:
        return adjacency
    if not of_pairs and ("pair" in places.indexes or {"seed", "target"} <= set(places.dims)):
        problem = 'Connections are not neighbours by their order. Use method="network"'
        if "pair" in places.indexes:
            raise InputError(f"{problem}.")
        warn(f"{problem}, with each pair once.")
    if "pair" in places.indexes:
        return np.array([pair.split(" to ", 1) for pair in places["pair"].values.tolist()])
    dim = next(
        (name for name in places.dims if name in ("vertex", "parcel", "point", "channel")), None
    )
    if dim is None or (dim != places.dims[-1] and dim not in places.coords):
        return None
    graph = make_adjacency(places)
    if dim == places.dims[-1]:
        return graph
    last = places.transpose(..., dim)
    for length in reversed(last.shape[:-1]):
        graph = repeated_along_axis(graph, length)
    order = last.copy(data=np.arange(last.size).reshape(last.shape)).transpose(*places.dims)
    return graph[order.values.ravel()][:, order.values.ravel()]


def graph_for(adjacency: Any, tested: np.ndarray) -> sparse.csr_array:
    """The neighbours among the tested places."""
    shape = tested.shape
    if adjacency is None:
        graph, lattice = graph_from_pairs(np.empty((0, 2), int), 1), shape
    elif np.shape(adjacency) in ((tested.size,) * 2, shape[-1:] * 2):
        graph = graph_from_pairs(
            np.transpose(sparse.coo_array(adjacency).nonzero()), np.shape(adjacency)[0]
        )
        lattice = () if graph.shape[0] == tested.size else shape[:-1]
    else:
        raise InputError(
            f"The adjacency has the shape {np.shape(adjacency)}, but the places {shape}. It must "
            "cover their last axis, or all of them."
        )
    for length in reversed(lattice):
        graph = repeated_along_axis(graph, length)
    kept = np.flatnonzero(tested)
    graph = graph if tested.all() else graph[kept][:, kept]
    graph.eliminate_zeros()
    return graph


def connection_nodes(pairs: Any, tested: np.ndarray) -> np.ndarray:
    """The numbered nodes of the tested connections. Each step of a leading axis has its own."""
    if np.shape(pairs)[:-1] != tested.shape[-1:] or np.shape(pairs)[-1] < 2:
        raise InputError(f"Give the two nodes of each connection, not the shape {np.shape(pairs)}.")
    names, ends = np.unique(pairs, return_inverse=True)
    copies = len(names) * np.arange(tested.size // len(pairs))[:, None, None]
    return (ends.reshape(np.shape(pairs)) + copies).reshape(tested.size, -1)[tested.ravel()]
