"""kind = "time_frequency" and kind = "phase_locking"."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
import xarray as xr
from pydantic import Field

from cortide.recordings.trials import Windows
from cortide.spectral.fourier import check_frequencies
from cortide.spectral.time_frequency import OUTPUTS, time_frequency
from cortide.study.measures.base import (
    FISHER_Z,
    LINEAR,
    LOG,
    PerCondition,
    Scale,
    SignalMeasure,
    each_frequency,
)
from cortide.study.sections import Band, Fraction, Positive, Span, one_of
from cortide.waves.locking import phase_locking
from cortide_runtime.errors import InputError, check_choice

if TYPE_CHECKING:
    from cortide.study.subject_data import SubjectData


class TimeFrequency(SignalMeasure):
    band: Band
    n_frequencies: Annotated[int, Field(ge=2, le=500)] = 20
    cycles: Positive | tuple[Positive, Positive] = 5.0
    fft_window: Positive | None = None
    step: Positive = 0.02
    baseline: Span | None = None
    output: Annotated[str, one_of(*OUTPUTS)] = "power"

    whole_trials: ClassVar[bool] = True

    @property
    def scale(self) -> Scale:
        return FISHER_Z if self.output == "itc" else LINEAR if self.baseline else LOG

    @property
    def biased_by_count(self) -> bool:
        return self.output == "itc"

    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        return super().labels(conditions) | {"frequency": [], "time": []}

    def frequencies(self) -> list[float]:
        return list(self.band)

    def check(self, length: int, sfreq: float) -> None:
        for frequency in self.band:
            check_frequencies(self.fft_window or np.inf, sfreq, None, frequency)

    def compute(self, windows: Windows, data: "SubjectData") -> xr.Dataset:
        spaced = np.linspace if self.fft_window else np.geomspace
        options = self.model_dump(include={"cycles", "fft_window", "step", "baseline", "output"})
        frequencies = spaced(*self.band, self.n_frequencies).round(6).tolist()
        found = time_frequency(
            windows, frequencies, inverse=data.signal_filter(self, windows), **options
        )
        quantity = (
            "inter-trial coherence" if self.output == "itc" else f"power, {found.attrs['unit']}"
        )
        return data.placed(found.to_dataset(name="value"), quantity)


class PhaseLocking(SignalMeasure):
    frequency: PerCondition
    stimulus: str | None = None
    surrogate_condition: str | dict[str, str] | None = None
    threshold: Fraction = 0.5
    hold: Annotated[float, Field(ge=0)] = 0.25
    step: Positive = 0.004

    whole_trials: ClassVar[bool] = True

    @property
    def scale(self) -> Scale:
        return FISHER_Z

    @property
    def biased_by_count(self) -> bool:
        return True

    def _other(self, condition: str) -> str | None:
        given = self.surrogate_condition
        return given.get(condition) if isinstance(given, dict) else given

    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        labels = super().labels(conditions)
        for condition in labels["condition"] if self.surrogate_condition else ():
            check_choice(
                f"The surrogate_condition of {condition}",
                self._other(condition),
                set(conditions) - {condition},
            )
        return labels | {"time": []}

    def frequencies(self) -> list[float]:
        return [f + side for f in each_frequency(self.frequency) for side in (-1, 1)]

    def auxiliary_channels(self) -> list[str]:
        return [self.stimulus] if self.stimulus else []

    def check(self, length: int, sfreq: float) -> None:
        if min(self.frequencies(), default=1) <= 0:
            raise InputError("The filter passes 1 Hz either side, so frequency must be above 1 Hz.")
        check_frequencies(np.inf, sfreq, None, max(self.frequencies(), default=1))

    def compute(self, windows: Windows, data: "SubjectData") -> xr.Dataset:
        other = self._other(windows.trials[0].condition)
        found = phase_locking(
            windows,
            data.frequency(self.frequency, windows),
            inverse=data.signal_filter(self, windows),
            surrogates=other and data.windows(self.model_copy(update={"conditions": [other]})),
            seed=data.study.seed,
            **self.model_dump(include={"stimulus", "threshold", "hold", "step"}),
        )
        return data.placed(found.rename(plv="value"), "phase-locking value")

    def further_maps(self, dataset: xr.Dataset) -> dict[str, xr.DataArray]:
        mean = (dataset["value"] * np.exp(1j * dataset["phase"])).mean(["subject", "time"])
        return {
            "locking delay, s": dataset["delay"].mean("subject"),
            "phase, rad": mean.copy(data=np.angle(mean)),
        }
