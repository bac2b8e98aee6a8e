"""The layout of a measure's dataset: its dimensions, and the labels of its places.

``value`` has the dimensions subject, condition, any of the measure's own, and then the place.
Parcel values keep their source maps beside them, as variables named ``vertex_*`` or ``point_*``.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from cortide.wording import SERIES_UNITS
from cortide_atlases.parcellation import mni_positions

VARIANTS = "variants"  # the folder of `cortide vary`, within the results
PLACES = ("parcel", "vertex", "point", "component", "channel", "region", "network", "pair")
SOURCES = ("vertex", "point")
SERIES = tuple(SERIES_UNITS)
HEMISPHERE_KEYS = ("hemisphere", "seed_hemisphere", "target_hemisphere")
_TO = " to "


def with_source_maps(parcels: xr.Dataset, beside: xr.Dataset) -> xr.Dataset:
    """Add source maps to the parcels' values, as variables named ``vertex_*`` or ``point_*``."""
    dim = place_of(beside)
    names = [name for name in beside.variables if dim in beside[name].dims and name != dim]
    renamed = beside.rename({name: f"{dim}_{name}" for name in names})
    return parcels.merge(renamed, join="exact", compat="override")


def source_maps(dataset: xr.Dataset) -> xr.Dataset | None:
    """The measure's values on the cortical mesh or the volume grid, if it has any."""
    dim = next((dim for dim in SOURCES if dim in dataset.dims), None)
    if dim is None or dim in dataset["value"].dims:
        return dataset if dim else None
    if "parcel" not in dataset.dims:
        return None
    beside = dataset.drop_dims("parcel")
    return beside.rename(
        {name: name.removeprefix(f"{dim}_") for name in beside.variables if name != dim}
    )


def as_pairs(
    matrix: xr.DataArray, *, both_ways: bool = False, diagonal: bool = False
) -> xr.DataArray:
    """Flatten the last two dimensions, seed and target, into the dimension pair.

    Each pair is kept once unless ``both_ways``, and a place with itself only with ``diagonal``.
    """
    seeds, targets = (tuple(matrix[end].values.tolist()) for end in ("seed", "target"))
    kept, names = _pairs_of(seeds, targets, both_ways, diagonal)
    values = matrix.values.reshape(*matrix.shape[:-2], -1)[..., kept]
    return xr.DataArray(values, names, (*matrix.dims[:-2], "pair"), attrs=matrix.attrs)


@lru_cache(maxsize=4)  # all conditions, bands and subjects have the same
def _pairs_of(
    seeds: tuple[str, ...], targets: tuple[str, ...], both_ways: bool, diagonal: bool
) -> tuple[np.ndarray, xr.Coordinates]:
    """The kept pairs' indices in the flattened matrix, and their names."""
    numbers = np.unique([*seeds, *targets], return_inverse=True)[1]
    first, second = numbers[: len(seeds), None], numbers[len(seeds) :]
    unordered = np.minimum(first, second) * len(numbers) + np.maximum(first, second)
    once = np.unique(unordered, return_index=True)[1]
    kept = np.arange(unordered.size) if both_ways else np.sort(once)
    kept = kept if diagonal else kept[(first != second).ravel()[kept]]
    rows, columns = (index.tolist() for index in np.divmod(kept, len(targets)))
    names = [pair_name(seeds[i], targets[j]) for i, j in zip(rows, columns, strict=True)]
    return kept, xr.Coordinates({"pair": names})


def pair_name(seed: str, target: str) -> str:
    return f"{seed}{_TO}{target}"


def pair_nodes(values: xr.DataArray | xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The names of the places that the pairs join, and each pair's two indices into those.

    The names are in order of first appearance.
    """
    pairs = values.indexes["pair"] if "pair" in values.indexes else values["pair"].values
    names, ends = _nodes_of(tuple(pairs.tolist()))
    return names.copy(), ends.copy()


@lru_cache(maxsize=4)
def _nodes_of(pairs: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    numbers: dict[str, int] = {}
    ends = [numbers.setdefault(end, len(numbers)) for pair in pairs for end in pair.split(_TO, 1)]
    return np.array(list(numbers), str), np.array(ends, int).reshape(-1, 2)


def pair_ends(values: xr.DataArray | xr.Dataset) -> np.ndarray:
    """The names of each pair's seed and target, as pairs x 2."""
    names, ends = pair_nodes(values)
    return names[ends]


def pair_columns(pairs: xr.Dataset, *, of_parcels: bool) -> dict[str, tuple[str, np.ndarray]]:
    """The seed and target as coordinates, with a parcel's hemisphere apart from its name."""
    names, ends = pair_nodes(pairs)
    if of_parcels:
        hemispheres, _, names = np.char.partition(names, " ").T
    columns = {}
    for end, numbers in zip(("seed", "target"), ends.T, strict=True):
        if of_parcels:
            columns[f"{end}_hemisphere"] = np.array(hemispheres.tolist())[numbers]
        columns[end] = names[numbers]
    return {name: ("pair", values) for name, values in columns.items()}


def as_matrix(values: xr.DataArray) -> xr.DataArray:
    names, ends = pair_nodes(values)
    seeds, targets = map(pd.unique, ends.T)
    targets = seeds if set(seeds) == set(targets) else targets
    cells = pd.Index(seeds).get_indexer(ends[:, 0]), pd.Index(targets).get_indexer(ends[:, 1])
    matrix = np.full((len(seeds), len(targets)), np.nan, np.result_type(values.dtype, np.float32))
    matrix[cells] = values.values
    return xr.DataArray(matrix, {"seed": names[seeds], "target": names[targets]})


def both_ways(matrix: xr.DataArray, backwards: int) -> xr.DataArray:
    """Fill in the half of a matrix that is not stored, as ``backwards`` times its transpose.

    A matrix of directed pairs, or of a few seeds only, is returned as it is.
    """
    names = list(dict.fromkeys([*matrix["seed"].values, *matrix["target"].values]))
    if not backwards or min(matrix.shape) < max(len(names) - 1, 2):
        return matrix
    square = matrix.reindex(seed=names, target=names)
    return square.fillna(backwards * square.values.T)


def place_of(values: xr.DataArray | xr.Dataset) -> str | None:
    """The name of the spatial dimension, such as "parcel" or "channel", if there is one."""
    return next((dim for dim in PLACES if dim in values.dims), None)


def series_of(values: xr.DataArray | xr.Dataset) -> list[str]:
    """The names of the dimensions of time and frequency."""
    return [dim for dim in SERIES if dim in values.dims]


def place_names(values: xr.DataArray | xr.Dataset) -> list[str]:
    """Each place in words."""
    place = place_of(values)
    if place == "point":
        return ["({:.0f}, {:.0f}, {:.0f}) mm".format(*mni) for mni in mni_positions(values)]
    names = [f"vertex {x}" if place == "vertex" else str(x) for x in values[place].values]
    if "hemisphere" not in values.coords:
        return names
    return [f"{side} {name}" for side, name in zip(values["hemisphere"].values, names, strict=True)]


def each_map(values: xr.DataArray) -> Iterator[tuple[dict[str, str], xr.DataArray]]:
    """The single maps in an array, each with the labels that select it. Empty ones are skipped.

    A map keeps its time and frequency dimensions.
    """
    others = [dim for dim in values.dims if dim != place_of(values) and dim not in SERIES]
    for labels in product(*(values[dim].values.tolist() for dim in others)):
        chosen = dict(zip(others, labels, strict=True))
        if not np.isnan(single := values.sel(chosen, drop=True)).all():
            yield chosen, single
