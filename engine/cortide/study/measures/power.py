"""kind = "power"."""

from typing import TYPE_CHECKING, Annotated

import xarray as xr

from cortide.recordings.trials import Windows, window_length
from cortide.spectral.fourier import TAPERS, plan_transform
from cortide.spectral.power import band_power
from cortide.study.measures.base import LOG, MapMeasure, Scale
from cortide.study.sections import Band, Positive, Span, one_of
from cortide_atlases.errors import naming

if TYPE_CHECKING:
    from cortide.study.subject_data import SubjectData


class Power(MapMeasure):
    band: Band | None = None
    frequency: Positive | None = None
    taper: Annotated[str, one_of(*TAPERS)] = "hann"
    baseline: Span | None = None

    def references(self) -> list[str]:
        return ["baseline"] if self.baseline else []

    def reference_span(self) -> tuple[float, float] | None:
        return self.baseline

    @property
    def scale(self) -> Scale:
        return LOG

    def frequencies(self) -> list[float]:
        return [*(self.band or ()), *([self.frequency] if self.frequency else [])]

    def check(self, length: int, sfreq: float) -> None:
        if self.baseline:
            with naming("baseline"):
                window_length(*self.baseline, length / sfreq, sfreq)
        plan_transform(length, sfreq, band=self.band, frequency=self.frequency, taper=self.taper)

    def compute(self, windows: Windows, data: "SubjectData") -> xr.Dataset:
        spatial = data.spatial_filter(self, windows)
        power = band_power(
            windows, inverse=spatial, band=self.band, frequency=self.frequency, taper=self.taper
        )
        return data.at_level(self, f"power, {power.attrs['unit']}", value=power)
