"""kind = "phase_velocity"."""

from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator
from scipy import stats

from cortide.recordings.trials import Windows
from cortide.sections import Positive, one_of
from cortide.spectral.fourier import check_frequencies
from cortide.study.measures.base import PerCondition, Recorded, each_frequency
from cortide.study.measures.needs import Filter, Given, Needs
from cortide.study.results.layout import place_of
from cortide.study.results.streaming import by_subject
from cortide.waves.scalp import RADIUS
from cortide.waves.velocity import MODELS, phase_velocity
from cortide_runtime.errors import InputError, warn

_SCALP_KEYS = {"model", "origin", "channels", "laplacian", "radius"}


class PhaseVelocity(Recorded):
    frequency: PerCondition
    level: Annotated[str, one_of("parcel", "vertex", "sensor")] = "parcel"
    model: Annotated[str, one_of(*MODELS)] = "radial"
    origin: str | None = None
    laplacian: bool = True
    radius: Annotated[Positive, Field(ge=0.03, le=0.2)] = RADIUS
    stimulus: str | None = None
    n_resamples: Annotated[int, Field(ge=40, le=100_000)] = 200

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.level != "sensor" and (given := self.model_fields_set & _SCALP_KEYS):
            raise InputError(f'{min(given)} is for waves on the scalp. Add level = "sensor".')
        if self.origin and self.model == "plane":
            raise InputError("A plane wave has no origin. Remove one of the two.")
        return self

    @property
    def needs(self) -> Needs:
        spatial: Filter | None = None if self.level == "sensor" else "sources"
        return Needs(spatial, atlas=self.level == "parcel", seed=True)

    def frequencies(self) -> list[float]:
        return each_frequency(self.frequency)

    def auxiliary_channels(self) -> list[str]:
        return [self.stimulus] if self.stimulus else []

    def named_places(self) -> list[str]:
        return [self.origin] if self.origin else []

    def check(self, length: int, sfreq: float) -> None:
        for frequency in self.frequencies():
            check_frequencies(length / sfreq, sfreq, None, frequency)

    def compute(self, windows: Windows, given: Given) -> xr.Dataset:
        options: dict[str, Any] = self.model_dump(include=_SCALP_KEYS | {"stimulus", "n_resamples"})
        options |= {"inverse": given.spatial, "atlas": given.atlas, "channels": given.channels}
        found = phase_velocity(windows, given.frequency, seed=given.seed, **options)
        if not self.needs_sources and found["reason"].item():
            warn(
                f"No wave speed in the condition {windows.trials[0].condition}: "
                f"{found['reason'].item()}."
            )
        found = found.rename(speed="value").assign_attrs(quantity="phase velocity, m/s")
        found["value"].attrs = {} if given.atlas is None else {"atlas": given.atlas.name}
        return found

    def further_tables(self, dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
        """Each subject's slope of speed on frequency, and their mean with its t interval."""
        place = place_of(dataset["value"])
        speeds = by_subject(dataset["value"], lambda part: part.median(place) if place else part)
        slopes = {}
        for subject in dataset["subject"].values:
            x, y = (
                dataset["frequency"].sel(subject=subject).values,
                speeds.sel(subject=subject).values,
            )
            if len(set(x[np.isfinite(y)])) > 1:
                slopes[subject] = np.polyfit(x[np.isfinite(y)], y[np.isfinite(y)], 1)[0]
        if not slopes:
            return {}
        row = {"n_subjects": len(slopes), "slope": np.mean(list(slopes.values()))}
        if len(slopes) > 1:
            test = stats.ttest_1samp(list(slopes.values()), 0)
            row |= dict(zip(("low", "high"), test.confidence_interval(), strict=True)) | {
                "p": test.pvalue
            }
        return {"speed_on_frequency": pd.DataFrame([row])}
