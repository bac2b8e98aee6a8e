"""Labelled datasets as entries of the store."""

from typing import Any

import numpy as np
import xarray as xr

from cortide.jobs.store import Entry


def _held(values: np.ndarray) -> np.ndarray:
    """Over the first two axes. Of conditions x trials, all but one cell a trial are empty."""
    return ~np.isnan(values).all(axis=tuple(range(2, values.ndim)))


def _values(entry: Entry, described: dict[str, Any]) -> np.ndarray:
    values = entry.arrays[described["data"]]
    if "held" not in described:
        return values
    whole = np.full(described["shape"], np.nan, values.dtype)
    whole[entry.arrays[described["held"]]] = values
    return whole


def pack(dataset: xr.Dataset) -> Entry:
    layout = dataset.to_dict(data=False)
    arrays: dict[str, np.ndarray] = {}
    for section in ("coords", "data_vars"):
        for variable, described in layout[section].items():
            values = dataset[variable].values
            described["data"] = str(len(arrays))
            if (
                values.dtype.kind == "f"
                and values.ndim > 2
                and (held := _held(values)).mean() <= 0.5
            ):
                described["held"] = f"{described['data']}-held"
                arrays[described["held"]], values = held, values[held]
            arrays[described["data"]] = values.astype(str) if values.dtype == object else values
    return Entry({"layout": layout}, arrays)


def unpack(entry: Entry) -> xr.Dataset:
    def variables(section: str) -> dict[str, Any]:
        return {
            name: (own["dims"], _values(entry, own), own["attrs"])
            for name, own in layout[section].items()
        }

    layout = entry.facts["layout"]
    return xr.Dataset(variables("data_vars"), variables("coords"), layout["attrs"])
