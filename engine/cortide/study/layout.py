"""The layout of a measure's dataset: how subjects are joined, and how it becomes a table.

``value`` has the dimensions subject, condition, any of the measure's own, and then the place.
Parcel values keep their source maps beside them, as variables named ``vertex_*`` or ``point_*``.
"""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide_atlases.atlas import mni_positions
from cortide_runtime.errors import InputError

PLACES = ("parcel", "vertex", "point", "component", "channel", "pair")
SOURCES = ("vertex", "point")
SERIES = ("frequency", "time")
_TO = " to "


def with_source_maps(parcels: xr.Dataset, beside: xr.Dataset) -> xr.Dataset:
    dim = place_of(beside)
    names = [name for name in beside.variables if dim in beside[name].dims and name != dim]
    renamed = beside.rename({name: f"{dim}_{name}" for name in names})
    return parcels.merge(renamed, join="exact", compat="override")


def source_maps(dataset: xr.Dataset) -> xr.Dataset | None:
    """The measure's values on the cortical mesh or the volume grid, if it has any."""
    dim = next((dim for dim in SOURCES if dim in dataset.dims), None)
    if dim is None or dim in dataset["value"].dims:
        return dataset if dim else None
    beside = dataset.drop_dims("parcel")
    return beside.rename({v: v.removeprefix(f"{dim}_") for v in beside.variables if v != dim})


def as_pairs(matrix: xr.DataArray) -> xr.DataArray:
    """Seeds x targets along one dimension, without a place's pair with itself or a pair twice."""
    seeds, targets = (
        names.ravel() for names in np.meshgrid(matrix["seed"], matrix["target"], indexing="ij")
    )
    kept = {}
    for index, pair in enumerate(zip(seeds.tolist(), targets.tolist(), strict=True)):
        if pair[0] != pair[1] and pair[::-1] not in kept:
            kept[pair] = index
    return xr.DataArray(
        matrix.values.ravel()[list(kept.values())],
        {"pair": [_TO.join(p) for p in kept]},
        "pair",
        attrs=matrix.attrs,
    )


def pair_ends(values: xr.DataArray | xr.Dataset) -> np.ndarray:
    """Pairs x 2 names."""
    return np.array([pair.split(_TO, 1) for pair in values["pair"].values.tolist()])


def with_pair_columns(dataset: xr.Dataset) -> xr.Dataset:
    """The seed and target as coordinates, with a parcel's hemisphere apart from its name."""
    if "pair" not in dataset.dims:
        return dataset
    columns = {}
    for end, names in zip(("seed", "target"), pair_ends(dataset).T, strict=True):
        if "atlas" in dataset["value"].attrs:
            columns[f"{end}_hemisphere"], _, names = np.char.partition(names, " ").T
        columns[end] = names
    return dataset.assign_coords({name: ("pair", values) for name, values in columns.items()})


def as_matrix(values: xr.DataArray) -> xr.DataArray:
    ends = pd.MultiIndex.from_arrays(pair_ends(values).T, names=["seed", "target"])
    matrix = xr.DataArray.from_series(pd.Series(values.values, ends))
    return matrix.sel({dim: ends.unique(dim).tolist() for dim in ends.names})


def place_of(values: xr.DataArray | xr.Dataset) -> str | None:
    return next((dim for dim in PLACES if dim in values.dims), None)


def series_of(values: xr.DataArray | xr.Dataset) -> list[str]:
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


def with_labels(dataset: xr.Dataset, labels: Mapping[str, list]) -> xr.Dataset:
    """Reindex, leaving new numbers NaN and new text empty."""
    text = [name for name in dataset if not pd.api.types.is_numeric_dtype(dataset[name].dtype)]
    plain = dataset.assign(
        {name: (dataset[name].dims, np.array(dataset[name], str)) for name in text}
    )
    return plain.reindex(labels, fill_value=dict.fromkeys(text, ""))


def join(datasets: Mapping[Any, xr.Dataset], dim: str) -> xr.Dataset:
    """Stack along a new dimension, matching the others by label and keeping their order."""
    parts = list(datasets.values())
    labels = {
        name: list(dict.fromkeys(label for part in parts for label in part[name].values.tolist()))
        for name, index in parts[0].indexes.items()
        if any(not part.indexes[name].equals(index) for part in parts)
    }
    labels |= {
        name: sorted(labels[name]) for name in ("trial", "component", "bin") if name in labels
    }
    if "parcel" in labels:
        raise InputError("The subjects' parcellations differ in their names. Use a template atlas.")
    aligned = [with_labels(part, labels) for part in parts]
    joined = xr.concat(
        aligned, dim, data_vars="all", coords="minimal", compat="override", join="exact"
    )
    return joined.assign_coords({dim: list(datasets)})


def table_of(dataset: xr.Dataset, first: str) -> pd.DataFrame:
    """A row for each element of the variable ``first``, with the columns that share its shape."""
    lead = dataset[first]
    names = []
    for dim in lead.dims:
        labels = [name for name, coord in lead.coords.items() if coord.dims == (dim,)]
        if dim == "pair":
            ends = ("seed_hemisphere", "seed", "target_hemisphere", "target")
            names += [name for name in ends if name in labels]
            continue
        names += sorted(labels, key=lambda name: (name != "hemisphere", name != dim))
    names += [first, *(v for v in dataset if v != first and set(dataset[v].dims) <= set(lead.dims))]
    sizes = dict(lead.sizes)
    return pd.DataFrame({n: dataset[n].variable.set_dims(sizes).values.ravel() for n in names})


def measure_table(dataset: xr.Dataset) -> pd.DataFrame:
    table = table_of(dataset, "value")
    chosen = table["value"].notna() | ("component" not in table)  # subjects differ in theirs
    present = table[table["n_windows"].notna() & chosen].reset_index(drop=True)
    return present.round({"n_windows": 0, "n_trials": 0}).astype(
        {"n_windows": int, "n_trials": int}
    )


def each_map(values: xr.DataArray) -> Iterator[tuple[dict[str, str], xr.DataArray]]:
    """The single maps in an array, each with the labels that select it. Empty ones are skipped.

    A map keeps its time and frequency dimensions.
    """
    others = [dim for dim in values.dims if dim != place_of(values) and dim not in SERIES]
    for labels in product(*(values[dim].values.tolist() for dim in others)):
        chosen = dict(zip(others, labels, strict=True))
        if not np.isnan(single := values.sel(chosen, drop=True)).all():
            yield chosen, single
