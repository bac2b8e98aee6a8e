"""kind = "evoked"."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from cortide.recordings.trials import Windows, average
from cortide.sections import Span
from cortide.study.measures.base import MapMeasure
from cortide.study.measures.chance import UNLOCKED, ZERO, Chance
from cortide.study.measures.needs import Given, Sizes


class Evoked(MapMeasure):
    baseline: Span | None = None
    time_course: bool = False

    whole_trials: ClassVar[bool] = True

    @property
    def biased_by_count(self) -> bool:
        return self.needs_sources

    @property
    def chance(self) -> Chance:
        return UNLOCKED if self.needs_sources else replace(ZERO, sham="inverted")

    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        return super().labels(conditions) | ({"time": []} if self.time_course else {})

    def n_values(self, sizes: Sizes) -> float:
        return sizes.places * (sizes.length if self.time_course else 1)

    def memory(self, sizes: Sizes) -> float:
        return 32 * sizes.places * sizes.length

    def compute(self, windows: Windows, given: Given) -> xr.Dataset:
        spatial = given.spatial
        mean, times, n_averaged = average(windows.pick(spatial.ch_names), self.baseline)
        if self.needs_sources:  # magnitudes, so that opposite currents in a parcel do not cancel
            values = spatial.gain_for(n_averaged) * np.linalg.norm(spatial.project(mean), axis=1)
        else:
            values = spatial.project(mean)[:, 0]
        if self.time_course:
            labelled = spatial.label(values.T, "value", time=times)
        else:
            labelled = spatial.label(values.mean(axis=1), "value")
        return labelled.to_dataset().assign_attrs(quantity=f"evoked amplitude, {spatial.unit}")
