"""The result of a test, with its places' labels."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr


@dataclass(frozen=True, eq=False)
class Tested:
    dataset: xr.Dataset
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def labelled(places: xr.DataArray, columns: dict[str, np.ndarray]) -> xr.Dataset:
    """The columns have all the places in a row."""
    shaped = {name: places.copy(False, x.reshape(places.shape)) for name, x in columns.items()}
    return xr.Dataset(shaped)
