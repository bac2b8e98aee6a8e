"""The linear inverse operator."""

from dataclasses import dataclass

from cortide.inverse.lead_fields import Sources
from cortide.spectral.filters import SpatialFilter


@dataclass(frozen=True, eq=False, repr=False)
class Inverse(SpatialFilter):
    """``weights`` (sources x orientations x channels) apply to the channels ``ch_names`` as they
    were recorded: whitening, projectors and the EEG reference are part of them."""

    method: str
    rank: dict[str, int]
    sources: Sources
