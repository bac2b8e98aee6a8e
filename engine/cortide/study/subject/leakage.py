"""The stage "leakage": the shares in which each parcel shows all parcels' activity."""

import numpy as np

from cortide.inverse.leakage import leaked_power, power_shares
from cortide.inverse.operator import Inverse
from cortide.inverse.sources import source_labels
from cortide.jobs.stages import Stage
from cortide.jobs.store import Entry
from cortide_atlases.parcellation import Atlas


def compute_leakage(inverse: Stage[Inverse], atlas: Stage[Atlas]) -> Entry:
    return Entry({}, {"shares": leakage_shares(inverse(), atlas())})


def leakage_shares(inverse: Inverse, atlas: Atlas) -> np.ndarray:
    labels = source_labels(inverse.sources, atlas)
    return power_shares(leaked_power(inverse, labels, len(atlas.parcels)))
