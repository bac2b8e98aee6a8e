"""What a comparison gives."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import xarray as xr

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    folder: Path
    table: pd.DataFrame
    summary: pd.DataFrame
    differences: pd.DataFrame
    resolution: xr.Dataset
    recommendation: str = ""  # for connectivity: the lines of a study file, under their reasons
