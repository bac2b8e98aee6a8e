"""kind = "alpha_frequency", kind = "cycle" and kind = "resonance"."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from cortide.recordings.trials import Windows
from cortide.spectral.cycles import cycle_average
from cortide.spectral.fourier import check_frequencies
from cortide.spectral.peaks import alpha_frequency
from cortide.stats.resonance import correlations, resonance_test
from cortide.study.layout import place_of
from cortide.study.measures.base import (
    FISHER_Z,
    Derived,
    PerCondition,
    Scale,
    SignalMeasure,
    each_frequency,
)
from cortide.study.sections import Band, Names, one_of
from cortide.viz.charts import plot_curves, plot_subjects
from cortide_runtime.errors import InputError, warn

if TYPE_CHECKING:
    from cortide.study.figures import Canvas, Drawn
    from cortide.study.subject_data import SubjectData


class AlphaFrequency(SignalMeasure):
    band: Band = (7, 13)
    parcels: Names | None = None
    level: Annotated[str, one_of("sensor", "parcel", "component")] = "sensor"

    file_window: ClassVar[float] = 4.0

    def frequencies(self) -> list[float]:
        return list(self.band)

    def named_places(self) -> list[str]:
        return self.parcels or []

    def check(self, length: int, sfreq: float) -> None:
        check_frequencies(length / sfreq, sfreq, self.band, None)

    def compute(self, windows: Windows, data: "SubjectData") -> xr.Dataset:
        spatial = data.signal_filter(self, windows)
        found = alpha_frequency(
            windows, band=self.band, inverse=spatial.at(spatial.find(self.parcels))
        )
        if found["reason"].item():
            warn(f"In the condition {windows.trials[0].condition}, {found['reason'].item()}.")
        return found.rename(peak="value").assign_attrs(quantity="peak frequency, Hz")

    def further_figures(self, name: str, dataset: xr.Dataset, canvas: "Canvas") -> "Drawn":
        spectra = 10 * np.log10(dataset["spectrum"].mean("condition")).rename(bin="frequency")
        curves = {str(s): spectra.sel(subject=s) for s in spectra["subject"].values}
        yield [name, "spectra"], plot_curves(curves, label="relative power, dB", title=name)


class Cycle(SignalMeasure):
    frequency: PerCondition
    n_harmonics: Annotated[int, Field(ge=1, le=60)] = 10
    level: Annotated[str, one_of("parcel", "sensor", "component")] = "parcel"

    @property
    def biased_by_count(self) -> bool:
        return True

    def frequencies(self) -> list[float]:
        return each_frequency(self.frequency)

    def check(self, length: int, sfreq: float) -> None:
        for frequency in self.frequencies():
            check_frequencies(length / sfreq, sfreq, None, frequency)

    def compute(self, windows: Windows, data: "SubjectData") -> xr.Dataset:
        spatial, frequency = (
            data.signal_filter(self, windows),
            data.frequency(self.frequency, windows),
        )
        found = cycle_average(windows, frequency, inverse=spatial, n_harmonics=self.n_harmonics)
        found = found.rename(peak_to_peak="value").assign(frequency=frequency)
        return data.placed(found, f"peak-to-peak amplitude, {spatial.unit}")

    def further_figures(self, name: str, dataset: xr.Dataset, canvas: "Canvas") -> "Drawn":
        strongest = dataset["value"].mean("condition").fillna(0).argmax(...)
        own = dataset["waveform"].isel(strongest)
        curves = {str(c): own.sel(condition=c) for c in own["condition"].values}
        title = f"{name}: the strongest response, in subject {own['subject'].item()}"
        yield [name, "waveforms"], plot_curves(curves, label="amplitude", title=title)


class Resonance(Derived):
    rhythm: str
    by: str | None = None
    n_permutations: Annotated[int, Field(ge=100, le=100_000)] = 1000

    @property
    def scale(self) -> Scale:
        return FISHER_Z

    @property
    def signed(self) -> bool:
        return True

    def inputs(self) -> list[str]:
        return [self.measure, self.rhythm, *filter(None, [self.by])]

    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        if self.parent.kind != "cycle" or len(self.parent.labels(conditions)["condition"]) < 4:
            raise InputError('measure must be of the kind "cycle", at four or more rates.')
        return {"condition": ["all"]}

    def derive(self, datasets: Mapping[str, xr.Dataset]) -> xr.Dataset:
        cycles = datasets[self.measure]
        rhythm = datasets[self.rhythm]["value"].mean("condition").reindex(subject=cycles["subject"])
        amplitude = cycles["value"].rename(condition="rate").transpose(..., "rate")
        distance = (
            abs(cycles["frequency"] - rhythm)
            .rename(condition="rate")
            .broadcast_like(amplitude)
            .transpose(*amplitude.dims)
        )
        r = amplitude.isel(rate=0, drop=True).copy(
            data=correlations(amplitude.values, distance.values)
        )
        columns = {"value": r} | {
            key: cycles[key].sum("condition") for key in ("n_windows", "n_trials")
        }
        if self.by is not None:
            columns["by"] = datasets[self.by]["value"].mean("condition").reindex_like(r)
        found = xr.Dataset(columns).expand_dims(condition=["all"], axis=1)
        quantity = "r of amplitude with distance from the rhythm"
        return found.assign(amplitude=amplitude, distance=distance).assign_attrs(quantity=quantity)

    def further_tables(self, dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
        known = dataset["value"].notnull().values.ravel()
        if known.sum() < 2:
            return {}
        amplitudes, distances = (
            dataset[key].values.reshape(len(known), -1)[known] for key in ("amplitude", "distance")
        )
        by = dataset["by"].values.ravel()[known] if self.by else None
        return {
            "tests": resonance_test(
                amplitudes, distances, by=by, n_permutations=self.n_permutations
            ).tests
        }

    def further_figures(self, name: str, dataset: xr.Dataset, canvas: "Canvas") -> "Drawn":
        if place_of(dataset["value"]) == "component":
            yield (
                [name, "components"],
                plot_subjects(
                    {"components": dataset["value"].values.ravel()}, label="r", title=name
                ),
            )
