"""Labelled datasets as entries of the store."""

from typing import Any

import numpy as np
import xarray as xr

from cortide.jobs.store import Entry


def pack(dataset: xr.Dataset) -> Entry:
    layout = dataset.to_dict(data=False)
    arrays: dict[str, np.ndarray] = {}
    for section in ("coords", "data_vars"):
        for variable, described in layout[section].items():
            values = dataset[variable].values
            described["data"] = str(len(arrays))
            arrays[described["data"]] = values.astype(str) if values.dtype == object else values
    return Entry({"layout": layout}, arrays)


def unpack(entry: Entry) -> xr.Dataset:
    def variables(section: str) -> dict[str, Any]:
        return {
            name: (own["dims"], entry.arrays[own["data"]], own["attrs"])
            for name, own in layout[section].items()
        }

    layout = entry.facts["layout"]
    return xr.Dataset(variables("data_vars"), variables("coords"), layout["attrs"])
