"""kind = "stimulus_coherence": coherence with a stimulus signal or a sinusoid."""

from typing import Annotated, Any, ClassVar, Self

import xarray as xr
from pydantic import BeforeValidator, model_validator

from cortide.recordings import stimuli
from cortide.recordings.trials import Windows
from cortide.sections import Band, Positive, one_of
from cortide.spectral.coherence import SURROGATES, coherence_maps
from cortide.spectral.fourier import TAPERS, plan_transform
from cortide.study.measures.chance import PLUS_MINUS_CHANCE, Chance
from cortide.study.measures.measure import Column
from cortide.study.measures.needs import MeasureContext, Sizes
from cortide.study.measures.phrases import frequency_words, spectrum_words, taper_words
from cortide.study.measures.recorded import Recorded
from cortide.study.measures.stimuli import StimulusMeasure, list_as_table
from cortide.study.results.scales import FISHER_Z, ROOT_FISHER_Z, Scale
from cortide_atlases.parcellation import REDUCTIONS
from cortide_runtime.errors import InputError

_SURROGATE_WORDS = {
    "reversed": "with the stimulus reversed in time",
    "shuffled": "with the next trial's stimulus",
    "neighbours": "at the nearest resolvable frequency",
}


class StimulusCoherence(StimulusMeasure):
    frequency: Annotated[Positive | dict[str, Positive] | None, BeforeValidator(list_as_table)] = (
        None
    )
    band: Band | None = None
    taper: Annotated[str, one_of(*TAPERS)] = "hann"
    surrogate: Annotated[str, one_of(*SURROGATES)] | None = None
    squared: bool = False
    reduce: Annotated[str, one_of(*REDUCTIONS)] = "percentile"

    frequency_by_condition: ClassVar[bool] = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.stimulus and not self.frequency:
            raise InputError("Give a stimulus (a channel or files), or a sinusoid's frequency.")
        tables = [
            set(setting) for setting in (self.stimulus, self.frequency) if isinstance(setting, dict)
        ]
        if len(tables) == 2 and tables[0] != tables[1]:
            raise InputError("stimulus and frequency must use the same names.")
        if not self.stimulus and self.surrogate in ("reversed", "shuffled"):
            raise InputError(
                f"A {self.surrogate} sinusoid is as coherent as the sinusoid itself. "
                'Use surrogate = "neighbours".'
            )
        if self.surrogate == "neighbours" and (not self.frequency or self.taper != "hann"):
            raise InputError(
                '"neighbours" needs a frequency and the Hann taper. Give those, or remove '
                'surrogate. With a stimulus, "reversed" works too.'
            )
        return self

    @property
    def chance(self) -> Chance:
        return PLUS_MINUS_CHANCE

    @property
    def scale(self) -> Scale:
        return ROOT_FISHER_Z if self.squared else FISHER_Z

    @property
    def phase_locked(self) -> bool:
        return not self.stimulus  # a recorded stimulus may have another phase in each trial

    def stimulus_names(self) -> list[str]:
        for setting in (self.stimulus, self.frequency):
            if isinstance(setting, dict):
                return list(setting)
        return []

    def _stimulus_settings(self) -> list[tuple[Any, Any]]:
        """The source and the frequency of each stimulus; either may be None."""
        names = self.stimulus_names() or [""]
        sources, frequencies = (
            [setting[name] if isinstance(setting, dict) else setting for name in names]
            for setting in (self.stimulus, self.frequency)
        )
        return list(zip(sources, frequencies, strict=True))

    def frequencies(self) -> list[float]:
        return [
            *(self.band or ()),
            *(frequency for _, frequency in self._stimulus_settings() if frequency),
        ]

    @property
    def _has_delay(self) -> bool:
        """Whether a delay is estimated. It is a slope of phase, so it needs several frequencies."""
        return bool(self.stimulus and self.band) and not self.frequency and self.taper == "hann"

    @property
    def _quantity(self) -> str:
        return "squared coherence" if self.squared else "coherence"

    def further_columns(self) -> dict[str, Column]:
        return {"delay": Column("delay, s", has_sources=False)} if self._has_delay else {}

    def columns_at_peak(self) -> list[str]:
        return ["phase", *self.further_columns()]

    def for_split_halves(self) -> Recorded:
        return super().for_split_halves().model_copy(update={"surrogate": None})

    def references(self) -> list[str]:
        return ["surrogate"] if self.surrogate else []

    def check(self, length: int, sfreq: float) -> None:
        for _, frequency in self._stimulus_settings():
            plan_transform(length, sfreq, band=self.band, frequency=frequency, taper=self.taper)

    def _stimulus(self, source: str | None, frequency: Any, sfreq: float) -> stimuli.Stimulus:
        if source is None:
            return stimuli.sinusoid(frequency)
        return self.stimulus_of(source, sfreq, frequency)

    def memory(self, sizes: Sizes) -> float:
        return 48 * sizes.bins(self.band) * sizes.channels * sizes.windows

    def compute(self, windows: Windows, context: MeasureContext) -> xr.Dataset:
        spatial = context.spatial
        maps = coherence_maps(
            windows.pick(spatial.ch_names),
            spatial,
            [
                self._stimulus(source, frequency, windows.sfreq)
                for source, frequency in self._stimulus_settings()
            ],
            band=self.band,
            taper=self.taper,
            surrogate=self.surrogate,
            squared=self.squared,
            timed=any(map(context.wants, self.columns_at_peak())),
        )
        names = self.stimulus_names()
        columns = {
            key: spatial.label(values, key, stimulus=names)
            if names
            else spatial.label(values[0], key)
            for key, values in maps.items()
            if key != "delay" or self._has_delay
        }
        return xr.Dataset(columns, attrs={"quantity": self._quantity})

    def describe(self) -> str:
        stimulus = self.stimulus_words or "a sinusoid locked to trial onset"
        if self.band and not self.stimulus:
            stimulus += f" ({frequency_words(self.frequency)})"
        text = (
            f"{self._quantity} with {stimulus} was estimated "
            f"{spectrum_words(self.band, self.frequency)} {taper_words(self.taper)} "
            f"{self.place_words}."
        )
        if self._has_delay:
            text += " The delay was the slope of phase on frequency that best aligned the band."
        if self.surrogate:
            text += f" A surrogate value was computed {_SURROGATE_WORDS[self.surrogate]}."
        return text
