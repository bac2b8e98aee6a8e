"""What a measure asks for, and what it is then given."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from cortide.inverse.sensor_space import SensorSpace
from cortide.recordings.trials import Windows
from cortide.waves.estimate import WaveHead
from cortide_atlases.parcellation import Atlas
from cortide_atlases.rois import Rois
from cortide_forward.head_model import HeadModel

Filter = Literal["sensors", "laplacian", "components", "sources", "parcels"]


@dataclass(frozen=True)
class Needs:
    """What a measure depends on. It gets only this, and is computed again only if this changes."""

    filter: Filter | None = None
    n_components: int = 1  # of each parcel
    sums_components: bool = False  # so that a fixed filter can give it several of each parcel
    atlas: bool = False
    head: bool = False  # to fit dipoles in
    cortex: bool = False  # to fit waves on
    seed: bool = False


@dataclass(frozen=True, eq=False)
class FittingHead:
    """The head model and the whitened sensor space in which dipoles are fitted."""

    model: HeadModel
    space: SensorSpace
    noise_known: bool


@dataclass(frozen=True, eq=False)
class MeasureContext:
    """What a measure gets beside the windows of one subject's condition. Whatever its ``Needs`` did
    not ask for is None."""

    spatial: Any = None  # a SpatialFilter; for "sources", an Inverse
    frequency: Any = None  # in Hz: its setting, for this condition and this subject's rhythm
    channels: list[str] | None = None  # the good ones among those that it names
    surrogates: Windows | None = None
    atlas: Atlas | None = None
    head: FittingHead | None = None
    cortex: WaveHead | None = None
    seed: int = 0
    regions: Rois | None = None
    peaks: Mapping[str, float] = field(default_factory=dict)  # in Hz, by measure; NaN for none
    columns: Collection[str] | None = None  # the only ones that will be kept; None for all

    def wants(self, column: str) -> bool:
        return self.columns is None or column in self.columns


@dataclass(frozen=True)
class Sizes:
    """What a measure's memory grows with, as far as headers tell."""

    channels: int
    places: int  # of its filter
    windows: int  # of the largest condition
    length: int  # of a window, in samples
    sfreq: float

    def bins(self, band: Sequence[float] | None) -> float:
        """About how many frequency bins a band holds; 1 for a single frequency."""
        return (band[1] - band[0]) * self.length / self.sfreq + 1 if band else 1

    def times(self, step: float) -> float:
        """About how many time points a window holds, in steps of so many seconds."""
        return self.length / max(round(step * self.sfreq), 1)


class Unavailable(Exception):
    """A subject lacks what a measure rests on, such as an alpha peak. That is no failure."""
