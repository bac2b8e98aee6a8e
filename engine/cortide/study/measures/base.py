"""What every measure of a study has: its settings, how to compute it, and how to average it."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, PrivateAttr, model_validator

from cortide.recordings.trials import Windows
from cortide.study.sections import Fraction, Names, Number, Positive, Section, one_of
from cortide_atlases.atlas import REDUCTIONS
from cortide_runtime.errors import InputError, check_choice

if TYPE_CHECKING:
    from cortide.study.figures import Canvas, Drawn
    from cortide.study.subject_data import SubjectData


@dataclass(frozen=True)
class Scale:
    """The scale on which values are averaged and tested."""

    name: str
    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]

    def mean(self, values: xr.DataArray) -> xr.DataArray:
        """The group's: over subjects, trials and components."""
        over = [dim for dim in ("subject", "trial", "component") if dim in values.dims]
        return self.back(self.forward(values).mean(over)).assign_attrs(values.attrs)


LINEAR = Scale("the value", lambda x: x, lambda x: x)
FISHER_Z = Scale("Fisher z", lambda r: np.arctanh(r.clip(-1 + 1e-12, 1 - 1e-12)), np.tanh)
LOG = Scale("the natural log", lambda x: np.log(x + np.where(x > 0, 0, np.nan)), np.exp)
ROOT_FISHER_Z = Scale(
    "Fisher z of the root", lambda c: FISHER_Z.forward(np.sqrt(c)), lambda z: np.tanh(z) ** 2
)
# Results store these names, so they must not change.
SCALES = {scale.name: scale for scale in (LINEAR, FISHER_Z, LOG, ROOT_FISHER_Z)}


PerCondition = Positive | str | dict[str, Positive | str]  # a name is that of a peak's measure
Harmonics = Annotated[list[Positive], Field(min_length=1)]


def each_frequency(given: Any, kind: type = float) -> list[Any]:
    """The frequencies that are given as numbers; or, for str, by name."""
    return [
        x for x in (given.values() if isinstance(given, dict) else [given]) if isinstance(x, kind)
    ]


class Unavailable(Exception):
    """A subject lacks what a measure rests on, such as an alpha peak. That is no failure."""


class Measure(Section):
    kind: str

    @property
    def scale(self) -> Scale:
        return LINEAR

    @property
    def signed(self) -> bool:
        """Whether values scatter about 0 when there is nothing to find."""
        return False

    @property
    def biased_by_count(self) -> bool:
        return False

    def references(self) -> list[str]:
        """The further columns that a contrast can take as ``b``."""
        return []

    def inputs(self) -> list[str]:
        """The earlier measures that it needs."""
        return each_frequency(getattr(self, "frequency", None), str)

    def further_maps(self, dataset: xr.Dataset) -> dict[str, xr.DataArray]:
        """Group maps to draw besides that of the value, by their colour bars' labels."""
        return {}

    def further_tables(self, dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
        return {}

    def further_figures(self, name: str, dataset: xr.Dataset, canvas: "Canvas") -> "Drawn":
        return iter(())

    @abstractmethod
    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        """Its dimensions other than subject and place, with their labels where known."""


class Derived(Measure):
    """A measure made from an earlier one, in the group step."""

    measure: str
    _parent: Measure = PrivateAttr()

    def attach(self, parent: Measure) -> None:
        self._parent = parent

    @property
    def parent(self) -> Measure:
        return self._parent

    @property
    def scale(self) -> Scale:
        return self.parent.scale

    @property
    def biased_by_count(self) -> bool:
        return self.parent.biased_by_count

    def references(self) -> list[str]:
        return self.parent.references()

    def inputs(self) -> list[str]:
        return [self.measure]

    @abstractmethod
    def derive(self, datasets: Mapping[str, xr.Dataset]) -> xr.Dataset: ...


class Recorded(Measure):
    """A measure computed from each subject's windows."""

    conditions: Names | None = None
    channels: Names | None = None
    tmin: Number | None = None
    tmax: Number | None = None
    window: Positive | None = None
    overlap: Fraction | None = None
    components: str | None = None
    per_trial: bool = False

    file_window: ClassVar[float] = 2.0  # for whole files, which have no trial to take it from
    whole_trials: ClassVar[bool] = False  # whether each trial is one window, whatever [epochs] says

    frequency_by_condition: ClassVar[bool] = True  # what the keys of a table of frequencies are

    @abstractmethod
    def compute(self, windows: Windows, data: "SubjectData") -> xr.Dataset:
        """For one condition: ``value``, and any further columns."""

    @property
    def needs_sources(self) -> bool:
        return False

    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        for condition in self.conditions or ():
            check_choice("A condition", condition, conditions)
        given = getattr(self, "frequency", None)
        for condition in self.conditions or conditions:
            if isinstance(given, dict) and self.frequency_by_condition and condition not in given:
                raise InputError(
                    f"frequency has no entry for {condition}. Add one, or set conditions."
                )
        return {"condition": self.conditions or conditions}

    def named_places(self) -> list[str]:
        """The channels or parcels that its settings name."""
        return []

    def reference_span(self) -> tuple[float, float] | None:
        """The part of the trials in which it is computed again, as the column ``baseline``."""
        return None

    def frequencies(self) -> list[float]:
        """Those that filters must pass."""
        return []

    def auxiliary_channels(self) -> list[str]:
        return []

    def file_patterns(self) -> list[str]:
        return []

    def check(self, length: int, sfreq: float) -> None:
        """Refuse windows of this many samples, at this rate, if they will not do."""


class MapMeasure(Recorded):
    """A measure with a value at each sensor, source or parcel."""

    level: Annotated[str, one_of("parcel", "vertex", "sensor", "component")] = "parcel"
    reduce: Annotated[str, one_of(*REDUCTIONS)] = "mean"
    percentile: Annotated[float, Field(ge=0, le=100)] = 75

    @property
    def needs_sources(self) -> bool:
        return self.level in ("parcel", "vertex")


class SignalMeasure(Recorded):
    """A measure of one signal a place. A parcel's signal is its first principal component."""

    level: Annotated[str, one_of("parcel", "vertex", "sensor", "component")] = "parcel"
    laplacian: bool = False

    @model_validator(mode="after")
    def _laplacian_at_sensors(self) -> Self:
        if self.laplacian and self.level != "sensor":
            raise InputError('The Laplacian is for the scalp. Add level = "sensor".')
        return self

    @property
    def needs_sources(self) -> bool:
        return self.level in ("parcel", "vertex")
