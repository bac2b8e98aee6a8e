"""kind = "response": a steady-state response against its neighbouring frequency bins."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import xarray as xr
from pydantic import Field, model_validator

from cortide.recordings.trials import Windows
from cortide.sections import Overlap, one_of
from cortide.spectral.detection import SPECTRA, TAPERS, detect_response, summed_harmonics
from cortide.spectral.fourier import check_frequencies
from cortide.study.measures.chance import PLUS_MINUS_CHANCE, Chance
from cortide.study.measures.frequencies import Harmonics, PerCondition, fixed_frequencies
from cortide.study.measures.levels import SignalMeasure
from cortide.study.measures.measure import Column
from cortide.study.measures.needs import MeasureContext
from cortide.study.measures.phrases import spectrum_words, taper_words
from cortide.study.results.scales import LINEAR, LOG, Scale
from cortide.wording import Reference, counted
from cortide_runtime.errors import InputError

_NO_CHANCE_OF_TOTAL = Chance(
    "total power has no chance level, since a peak in the ongoing activity raises it just as a "
    'response does. Compare it with another condition, or use spectrum = "evoked"'
)


class NeighbourBinMeasure(SignalMeasure):
    """What the measures share that compare a frequency bin with its neighbours."""

    spectrum: Annotated[str, one_of(*SPECTRA)] = "evoked"
    neighbours: Annotated[int, Field(ge=1)] = 5
    skip: Annotated[int, Field(ge=0)] = 1
    taper: Annotated[str, one_of(*TAPERS)] = "none"
    overlap: Overlap | None = 0

    _OPTIONS: ClassVar[set[str]] = {"spectrum", "neighbours", "skip", "taper"}

    @property
    def scale(self) -> Scale:
        return LOG

    @property
    def follows_amplitude(self) -> bool:
        return True

    @property
    def untapered(self) -> bool:
        return self.taper == "none"

    @property
    def sums_components(self) -> bool:
        return True

    @property
    def skewed(self) -> bool:
        return self.spectrum == "evoked"

    @property
    def chance(self) -> Chance:
        return PLUS_MINUS_CHANCE if self.spectrum == "evoked" else _NO_CHANCE_OF_TOTAL

    @property
    def neighbour_words(self) -> str:
        words = f"{counted(self.neighbours, 'neighbouring bin')} on each side"
        if self.skip:
            words += ", skipping the nearest"
        if self.skip > 1:
            words += f" {self.skip}"
        return words

    @property
    def snr_words(self) -> str:
        return (
            "The signal-to-noise ratio was a bin's power over the mean power of "
            f"{self.neighbour_words}."
        )


class Response(NeighbourBinMeasure):
    frequency: PerCondition
    harmonics: Harmonics = [1]
    sum_harmonics: bool = False

    works: ClassVar = {
        "Retter2021": Reference(
            "Retter, T. L.; Rossion, B.; Schiltz, C.",
            "Harmonic amplitude summation for frequency-tagging analysis",
            (2021, "Journal of Cognitive Neuroscience", "33", "2372-2393"),
            "10.1162/jocn_a_01763",
        )
    }

    @model_validator(mode="after")
    def _sums_each_once(self) -> Self:
        if self.sum_harmonics and len(set(self.harmonics)) < len(self.harmonics):
            raise InputError(
                "harmonics lists one twice, which would count twice in the sum. List each once."
            )
        return self

    @property
    def scale(self) -> Scale:
        return LINEAR if self.sum_harmonics else LOG

    @property
    def is_amplitude(self) -> bool:
        return self.sum_harmonics

    @property
    def is_noise_below_zero(self) -> bool:
        return self.sum_harmonics

    @property
    def grows_as_amplitude(self) -> bool:
        return self.sum_harmonics

    @property
    def chance(self) -> Chance:
        return replace(super().chance, nominal=(0,) if self.sum_harmonics else (0, 1))

    def at_chance(self, observed: xr.Dataset, of_surrogate: xr.Dataset) -> xr.DataArray:
        """The surrogate's bin against the real neighbours. Those may hold another stimulus's
        response, which the surrogate would cancel."""
        if self.sum_harmonics:
            return observed["value"] - observed["amplitude"] + of_surrogate["amplitude"]
        return observed["value"] * of_surrogate["power"] / observed["power"]

    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        harmonics = {} if self.sum_harmonics else {"harmonic": self.harmonics}
        return super().labels(conditions) | harmonics

    def frequencies(self) -> list[float]:
        return [
            frequency * harmonic
            for frequency in fixed_frequencies(self.frequency)
            for harmonic in self.harmonics
        ]

    def check(self, length: int, sfreq: float) -> None:
        for frequency in self.frequencies():
            check_frequencies(length / sfreq, sfreq, None, frequency)

    def further_columns(self) -> dict[str, Column]:
        size = "amplitude" if self.sum_harmonics else "power"
        return {size: Column(size, LOG), "z": Column("z against the neighbouring bins")}

    def compute(self, windows: Windows, context: MeasureContext) -> xr.Dataset:
        options = self.model_dump(include=self._OPTIONS | {"harmonics"})
        if self.sum_harmonics:
            spatial, windows = context.spatial, windows.pick(context.spatial.ch_names)
            sums = summed_harmonics(windows, spatial, context.frequency, **options)
            dataset = xr.Dataset(
                {name: spatial.label(values, name) for name, values in sums.items()}
            )
            quantity = f"summed amplitude above the neighbours, {spatial.unit}"
            return dataset.rename(excess="value").assign_attrs(quantity=quantity)
        dataset = detect_response(windows, context.frequency, inverse=context.spatial, **options)
        return dataset.rename(snr="value").assign_attrs(quantity="SNR (power ratio)")

    def describe(self) -> str:
        at = spectrum_words(None, self.frequency, self.harmonics)
        if self.sum_harmonics:
            return (
                f"the amplitudes {at} were taken from the {self.spectrum} spectrum, "
                f"{taper_words(self.taper)}, {self.place_words}. Each was reduced by the mean "
                f"amplitude of {self.neighbour_words}, and they were summed [@Retter2021]."
            )
        return (
            f"the steady-state response was measured {at} in the {self.spectrum} power spectrum, "
            f"{taper_words(self.taper)}, {self.place_words}. {self.snr_words}"
        )
