"""kind = "cycle"."""

from functools import partial
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

from cortide.recordings.surrogates import surrogate
from cortide.recordings.trials import Windows
from cortide.sections import one_of
from cortide.spectral.cycles import cycle_average
from cortide.spectral.fourier import check_frequencies
from cortide.study.measures.base import PerCondition, SignalMeasure, each_frequency
from cortide.study.measures.chance import UNLOCKED, Chance
from cortide.study.measures.needs import Given


class Cycle(SignalMeasure):
    frequency: PerCondition
    n_harmonics: Annotated[int, Field(ge=1, le=60)] = 10
    level: Annotated[str, one_of("parcel", "sensor", "component")] = "parcel"

    @property
    def chance(self) -> Chance:
        return UNLOCKED

    def frequencies(self) -> list[float]:
        return each_frequency(self.frequency)

    def check(self, length: int, sfreq: float) -> None:
        for frequency in self.frequencies():
            check_frequencies(length / sfreq, sfreq, None, frequency)

    def compute(self, windows: Windows, given: Given) -> xr.Dataset:
        spatial, frequency = given.spatial, given.frequency
        average = partial(cycle_average, inverse=spatial, n_harmonics=self.n_harmonics)
        found = average(windows, frequency).rename(peak_to_peak="value").assign(frequency=frequency)
        noise = np.nan
        if len(windows) > 1:
            noise = average(surrogate(windows, "inverted"), frequency)["waveform"].var("cycle")
        found["excess_power"] = found["waveform"].var("cycle") - noise
        return found.assign_attrs(quantity=f"peak-to-peak amplitude, {spatial.unit}")
