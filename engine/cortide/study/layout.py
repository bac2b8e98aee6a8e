"""The layout of a measure's dataset: how subjects are joined, and how it becomes a table.

``value`` has the dimensions subject, condition, any of the measure's own, and then the place.
Parcel values keep their vertex maps beside them, as variables named ``vertex_*``.
"""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

PLACES = ("parcel", "vertex", "channel")
_BESIDE = "vertex_"


def with_vertex_maps(parcels: xr.Dataset, maps: Mapping[str, xr.DataArray]) -> xr.Dataset:
    renamed = xr.Dataset(maps).rename({name: _BESIDE + name for name in (*maps, "hemisphere")})
    return parcels.merge(renamed, join="exact", compat="override")


def vertex_maps(dataset: xr.Dataset) -> xr.Dataset | None:
    """The measure's values on the cortical mesh, if it has any."""
    if "vertex" in dataset["value"].dims:
        return dataset
    if "vertex" not in dataset.dims:
        return None
    beside = dataset.drop_dims("parcel")
    return beside.rename(
        {v: v.removeprefix(_BESIDE) for v in beside.variables if v.startswith(_BESIDE)}
    )


def place_of(values: xr.DataArray | xr.Dataset) -> str | None:
    return next((dim for dim in PLACES if dim in values.dims), None)


def join(datasets: Mapping[str, xr.Dataset], dim: str) -> xr.Dataset:
    """Stack along a new dimension, matching the others by label and keeping their order."""
    parts = list(datasets.values())
    labels = {
        name: list(dict.fromkeys(label for part in parts for label in part[name].values.tolist()))
        for name, index in parts[0].indexes.items()
        if any(not part.indexes[name].equals(index) for part in parts)
    }
    aligned = [part.reindex(labels) for part in parts]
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
        names += sorted(labels, key=lambda name: (name != "hemisphere", name != dim))
    names += [first, *(v for v in dataset if v != first and set(dataset[v].dims) <= set(lead.dims))]
    sizes = dict(lead.sizes)
    return pd.DataFrame({n: dataset[n].variable.set_dims(sizes).values.ravel() for n in names})


def measure_table(dataset: xr.Dataset) -> pd.DataFrame:
    table = table_of(dataset, "value")
    present = table[table["n_windows"].notna()].reset_index(drop=True)
    return present.astype({"n_windows": int, "n_trials": int})


def each_map(values: xr.DataArray) -> Iterator[tuple[dict[str, str], xr.DataArray]]:
    """The single maps in an array, each with the labels that select it. Empty ones are skipped."""
    others = [dim for dim in values.dims if dim != place_of(values)]
    for labels in product(*(values[dim].values.tolist() for dim in others)):
        chosen = dict(zip(others, labels, strict=True))
        if not np.isnan(single := values.sel(chosen, drop=True)).all():
            yield chosen, single
