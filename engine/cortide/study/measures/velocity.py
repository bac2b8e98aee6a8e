"""kind = "phase_velocity"."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator
from scipy import stats

from cortide.recordings.trials import Windows
from cortide.spectral.fourier import check_frequencies
from cortide.study.layout import place_of
from cortide.study.measures.base import PerCondition, Recorded, each_frequency
from cortide.study.sections import Positive, one_of
from cortide.viz.brain import plot_brain
from cortide.viz.charts import plot_phase_against_distance
from cortide.viz.film import film_of
from cortide.waves.scalp import RADIUS
from cortide.waves.velocity import MODELS, phase_velocity
from cortide_runtime.errors import InputError, warn

if TYPE_CHECKING:
    from cortide.study.figures import Canvas, Drawn
    from cortide.study.subject_data import SubjectData

_FRAMES = 8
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
    def needs_sources(self) -> bool:
        return self.level != "sensor"

    def frequencies(self) -> list[float]:
        return each_frequency(self.frequency)

    def auxiliary_channels(self) -> list[str]:
        return [self.stimulus] if self.stimulus else []

    def named_places(self) -> list[str]:
        return [self.origin] if self.origin else []

    def check(self, length: int, sfreq: float) -> None:
        for frequency in self.frequencies():
            check_frequencies(length / sfreq, sfreq, None, frequency)

    def compute(self, windows: Windows, data: "SubjectData") -> xr.Dataset:
        options: dict[str, Any] = self.model_dump(include=_SCALP_KEYS | {"stimulus", "n_resamples"})
        if self.needs_sources:
            options |= {
                "inverse": data.inverse,
                "atlas": data.atlas if self.level == "parcel" else None,
            }
        else:
            options["channels"] = self.channels and data.channels(self.channels)
        found = phase_velocity(
            windows, data.frequency(self.frequency, windows), seed=data.study.seed, **options
        )
        if not self.needs_sources and found["reason"].item():
            warn(
                f"No wave speed in the condition {windows.trials[0].condition}: "
                f"{found['reason'].item()}."
            )
        found = found.rename(speed="value").assign_attrs(quantity="phase velocity, m/s")
        found["value"].attrs = {"atlas": data.atlas.name} if self.level == "parcel" else {}
        return found

    def further_tables(self, dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
        """Each subject's slope of speed on frequency, and their mean with its t interval."""
        place = place_of(dataset["value"])
        speeds = dataset["value"].median(place) if place else dataset["value"]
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

    def further_figures(self, name: str, dataset: xr.Dataset, canvas: "Canvas") -> "Drawn":
        draw = self._on_cortex if self.needs_sources else self._on_scalp
        for condition in dataset["condition"].values:
            own, title = (
                dataset.sel(condition=condition, drop=True),
                f"{name}, condition {condition}",
            )
            for kind, figure in draw(own, title, canvas):
                yield [name, condition, *kind], figure

    def _on_cortex(self, own: xr.Dataset, title: str, canvas: "Canvas") -> "Drawn":
        mean = own[[f"direction_{axis}" for axis in "xyz"]].mean("subject")
        agreement = np.sqrt((mean.to_array() ** 2).sum("variable", skipna=False))
        if agreement.notnull().any():
            label = "agreement in direction between subjects"
            yield (
                ["direction"],
                canvas.draw(agreement, arrows=mean, limits=(0, 1), label=label, title=title),
            )
        if "phase" in own and own["value"].notnull().any():  # known up to half a cycle
            doubled = np.exp(2j * own["phase"].where(own["value"].notnull())).mean("subject")
            style: dict[str, Any] = {
                "cmap": "twilight",
                "limits": (-np.pi / 2, np.pi / 2),
                "dpi": 80,
            }
            draw = partial(plot_brain, label="phase modulo π, rad", title=title, **style)
            yield ["film"], film_of(doubled.copy(data=np.angle(doubled) / 2), draw, np.pi, _FRAMES)

    def _on_scalp(self, own: xr.Dataset, title: str, canvas: "Canvas") -> "Drawn":
        outward = np.cos(np.radians(own["direction"])) if self.model == "radial" else 1
        slopes = (-2 * np.pi / own["wavelength"] * outward).values
        yield (
            ["distance"],
            plot_phase_against_distance(
                own["distance"].values, own["phase"].values, slopes, title=title
            ),
        )
        mean = np.exp(1j * own["phase"]).mean("subject")
        if mean.notnull().any():
            phase = mean.copy(data=np.angle(mean))
            draw = partial(canvas.draw, label="phase, rad", title=title)
            yield ["phase"], draw(phase)
            yield ["film"], film_of(phase, draw, 2 * np.pi, _FRAMES)
