"""What every solver is given, and the options that it may read."""

from dataclasses import dataclass

import numpy as np

from cortide.inverse.lead_fields import Sources


@dataclass(frozen=True)
class Options:
    orientation: str
    reg: float
    snr: float
    normalization: str
    standardization: str
    reduce_rank: bool


@dataclass(frozen=True, eq=False)
class Problem:
    gain: np.ndarray  # channels x sources x orientations
    types: np.ndarray  # of the channels
    sources: Sources
    whitener: np.ndarray  # rank x channels
    data: np.ndarray | None  # covariance, channels x channels
    options: Options


Weights = tuple[np.ndarray, np.ndarray]  # sources x orientations x rank, and rank x channels
