"""A result as a table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from cortide_runtime.threads import blocks

_MOST_ROWS = 200_000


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


def rows_of(dataset: xr.Dataset) -> pd.DataFrame:
    if "selected" in dataset:
        rows = table_of(dataset, "selected").dropna(subset="selected")
        return rows.astype({"selected": bool}).reset_index(drop=True)
    return (
        measure_table(dataset)
        if "value" in dataset
        else table_of(dataset, str(next(iter(dataset))))
    )


def rows_in_blocks(dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
    """``rows_of``, a part at a time, since a row of labels is many times as large as its value."""
    if "value" not in dataset or (values := dataset["value"]).size <= _MOST_ROWS:
        yield rows_of(dataset)
        return
    dim = next(dim for dim in values.dims if values.sizes[dim] > 1)
    for span in blocks(values.sizes[dim], max(_MOST_ROWS * values.sizes[dim] // values.size, 1)):
        yield from rows_in_blocks(dataset.isel({dim: span}))


def plain_values(column: pd.Series) -> np.ndarray:
    """Numbers, or else text."""
    numeric = pd.api.types.is_numeric_dtype(column)
    return column.to_numpy() if numeric else column.fillna("").to_numpy(str)
