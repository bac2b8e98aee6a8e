"""The magnitude of an average, less the noise that averaging left in it."""

from abc import abstractmethod
from typing import Any, Literal, Self

import xarray as xr

from cortide.recordings.surrogates import can_cancel, left_by_inverting, surrogate
from cortide.recordings.trials import Windows
from cortide.study.measures.base import Recorded
from cortide.study.measures.chance import ZERO, Chance
from cortide.study.measures.needs import Given
from cortide.study.results.scales import LINEAR, Scale

NoiseEstimate = Literal["trials", "baseline", "neighbours", "none"]


class NoiseFree(Recorded):
    """Signal and noise add in squared units, so the noise is subtracted in those. The result is
    not clipped at 0, which would bring the bias back."""

    @classmethod
    def of(cls, measure: Recorded, **changes: Any) -> Self | None:
        """None for single trials, which are no averages."""
        return None if measure.per_trial else cls.model_construct(**dict(measure) | changes)

    @property
    def scale(self) -> Scale:
        return LINEAR

    @property
    def chance(self) -> Chance:
        return ZERO

    @property
    def holds_noise(self) -> bool:
        return False

    @abstractmethod
    def power(self, windows: Windows, given: Given) -> xr.DataArray:
        """The squared magnitude of the average, with the attribute ``quantity``."""

    def noise_of_one(self, windows: Windows, given: Given) -> xr.DataArray | float:
        """Its noise, where there are no trials to tell."""
        return 0.0

    def noise_estimate(self, windows: Windows) -> NoiseEstimate:
        stored = "nave" in windows.trials[0].metadata
        return "trials" if can_cancel(windows) and not stored else "none"

    def compute(self, windows: Windows, given: Given) -> xr.Dataset:
        power = self.power(windows, given)
        if self.noise_estimate(windows) == "trials":
            # One plus-minus average errs as much upwards as downwards, as sign flips assume. The
            # trials' variance would be more exact, but leaves a skewed difference.
            noise = self.power(surrogate(windows, "inverted"), given)
            excess = (power - noise) / (1 - left_by_inverting(windows) ** 2)
        else:
            excess = power - self.noise_of_one(windows, given)
        quantity = power.attrs.pop("quantity")
        return xr.Dataset({"value": excess.assign_attrs(power.attrs)}, attrs={"quantity": quantity})
