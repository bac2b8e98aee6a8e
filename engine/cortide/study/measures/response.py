"""kind = "response" and kind = "spectrum"."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
import xarray as xr
from pydantic import Field

from cortide.recordings.trials import Windows
from cortide.spectral.detection import SPECTRA, TAPERS, detect_response, response_spectrum
from cortide.spectral.fourier import check_frequencies
from cortide.study.measures.base import (
    LOG,
    Harmonics,
    PerCondition,
    Scale,
    SignalMeasure,
    each_frequency,
)
from cortide.study.sections import Band, Fraction, one_of

if TYPE_CHECKING:
    from cortide.study.subject_data import SubjectData


class _AgainstNeighbours(SignalMeasure):
    spectrum: Annotated[str, one_of(*SPECTRA)] = "evoked"
    neighbours: Annotated[int, Field(ge=1)] = 5
    skip: Annotated[int, Field(ge=0)] = 1
    taper: Annotated[str, one_of(*TAPERS)] = "none"
    overlap: Fraction | None = 0

    _OPTIONS: ClassVar[set[str]] = {"spectrum", "neighbours", "skip", "taper"}

    @property
    def scale(self) -> Scale:
        return LOG


class Response(_AgainstNeighbours):
    frequency: PerCondition
    harmonics: Harmonics = [1]

    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        return super().labels(conditions) | {"harmonic": self.harmonics}

    def frequencies(self) -> list[float]:
        return [f * h for f in each_frequency(self.frequency) for h in self.harmonics]

    def check(self, length: int, sfreq: float) -> None:
        for frequency in self.frequencies():
            check_frequencies(length / sfreq, sfreq, None, frequency)

    def compute(self, windows: Windows, data: "SubjectData") -> xr.Dataset:
        options = self.model_dump(include=self._OPTIONS | {"harmonics"})
        found = detect_response(
            windows,
            data.frequency(self.frequency, windows),
            inverse=data.signal_filter(self, windows),
            **options,
        )
        return data.placed(found.rename(snr="value"), "SNR (power ratio)")


class Spectrum(_AgainstNeighbours):
    band: Band

    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        return super().labels(conditions) | {"frequency": []}

    def frequencies(self) -> list[float]:
        return list(self.band)

    def check(self, length: int, sfreq: float) -> None:
        check_frequencies(length / sfreq, sfreq, self.band, None)

    def compute(self, windows: Windows, data: "SubjectData") -> xr.Dataset:
        spatial = data.signal_filter(self, windows)
        found = response_spectrum(
            windows, self.band, inverse=spatial, **self.model_dump(include=self._OPTIONS)
        )
        return data.placed(
            found.rename(power="value"), f"{self.spectrum} power, ({spatial.unit})²/Hz"
        )

    def further_maps(self, dataset: xr.Dataset) -> dict[str, xr.DataArray]:
        return {"SNR": np.exp(LOG.forward(dataset["snr"]).mean("subject"))}
