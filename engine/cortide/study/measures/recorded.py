"""The base of the measures that are computed from each subject's recordings."""

from abc import abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import xarray as xr
from pydantic import ValidationInfo, field_validator

from cortide.recordings.trials import Windows
from cortide.sections import Names, Number, Overlap, Positive, located, located_code
from cortide.study.measures.measure import Measure
from cortide.study.measures.needs import Filter, MeasureContext, Needs, Sizes
from cortide.study.measures.phrases import LAPLACIAN
from cortide.study.measures.regions import Region
from cortide.wording import named, quoted
from cortide_runtime.errors import InputError, check_choice


class Recorded(Measure):
    """A measure computed from each subject's windows."""

    conditions: Names | None = None
    channels: Names | None = None
    tmin: Number | None = None
    tmax: Number | None = None
    window: Positive | None = None
    overlap: Overlap | None = None
    components: str | None = None
    per_trial: bool = False
    inverse: dict[str, Any] = {}  # keys of [inverse], which the study checks

    # The window in s for recordings without trials, which have no length to take it from.
    file_window: ClassVar[float] = 2.0
    # The inverse method if the study names none, for a measure that the default does not suit.
    default_inverse: ClassVar[str] = ""
    # Whether split-half reliability is computed. A fit by search would take twice as long again.
    has_split_halves: ClassVar[bool] = True
    # Whether the keys of a table of frequencies are conditions, and not stimuli.
    frequency_by_condition: ClassVar[bool] = True

    @field_validator("inverse")
    @classmethod
    def _locate_files(cls, keys: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        if "method" in keys:
            keys = keys | {"method": located_code(str(keys["method"]), info)}
        noise = keys.get("noise")
        is_file = isinstance(noise, str) and noise != "emptyroom"
        return keys | {"noise": located(str(noise), info)} if is_file else keys

    @abstractmethod
    def compute(self, windows: Windows, context: MeasureContext) -> xr.Dataset:
        """One condition's ``value`` and any further columns, with the attribute ``quantity``."""

    @property
    def needs(self) -> Needs:
        return Needs()

    @property
    def whole_trials(self) -> bool:
        """Whether each trial is one window, whatever [epochs] says."""
        return False

    @property
    def needs_sources(self) -> bool:
        return self.needs.filter in ("sources", "parcels") or self.needs.head or self.needs.cortex

    @property
    def leaks(self) -> bool:
        return self.needs.filter in ("sources", "parcels")

    @property
    def needs_several_trials(self) -> bool:
        """Whether a single trial gives no meaningful value, as with inter-trial phase locking."""
        return False

    @property
    def broadband(self) -> bool:
        """Whether it rests on all frequencies, and not only on those that it names."""
        return False

    @property
    def untapered(self) -> bool:
        """Whether its windows have no taper, so that drift leaks far into its frequencies."""
        return False

    @property
    def phase_locked(self) -> bool:
        """Whether it sees only what keeps its phase from trial to trial."""
        return self.chance.surrogate == "inverted"

    @property
    def follows_amplitude(self) -> bool:
        """Whether it grows with a source's amplitude, as a response's size, SNR or locking do."""
        return self.is_amplitude or self.chance.surrogate == "inverted"

    @property
    def detrends(self) -> bool:
        """Whether it removes drift that would pass for a response."""
        return self.chance.surrogate == "inverted" and not self.broadband

    @property
    def suffers_cancellation(self) -> bool:
        """Whether a fixed filter serves it better than a beamformer that cancels its source."""
        return self.follows_amplitude

    def for_split_halves(self) -> "Recorded":
        """A copy for split-half reliability, without the settings that only add other columns."""
        return self.model_copy(update={"per_trial": False})

    @property
    def is_of_all_pairs(self) -> bool:
        return False

    def power_at_ends(self) -> "Recorded | None":
        """For connectivity, a measure of the power at its seeds and targets in the same band."""
        return None

    def baseline_span(self) -> tuple[float, float] | None:
        """The part of the trials whose mean is subtracted from their average."""
        return None

    def at_chance(self, observed: xr.Dataset, of_surrogate: xr.Dataset) -> xr.DataArray:
        """Its chance level, from what ``compute`` gave for the windows and for their surrogate."""
        return of_surrogate[self.tested_column]

    def surrogate_for(self, condition: str) -> str | None:
        """The condition, if any, whose windows serve as this condition's surrogates."""
        return None

    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        for name, sides in self.subtractions().items():
            if name in conditions:
                raise InputError(f"The difference {name} is named like a condition. Rename it.")
            for side in sides:
                check_choice(f"A condition of the difference {name}", side, conditions)
        conditions = [*conditions, *self.subtractions()]
        for condition in self.conditions or ():
            check_choice("A condition", condition, conditions)
        frequency = getattr(self, "frequency", None)
        if isinstance(frequency, dict) and self.frequency_by_condition:
            for condition in self.conditions or conditions:
                if condition not in frequency:
                    raise InputError(
                        f"frequency has no entry for {condition}. Add one, or set conditions."
                    )
        return {"condition": self.conditions or conditions}

    def recorded_conditions(self) -> list[str] | None:
        """The conditions whose trials it takes; None for all."""
        parts = (self.subtractions().get(name, [name]) for name in self.conditions or ())
        return list(dict.fromkeys(name for part in parts for name in part)) or None

    def wanted_channels(self) -> list[str] | None:
        """The channels that it is restricted to; None for all."""
        return self.channels

    def brain_regions(self) -> dict[str, Region]:
        return {}

    def time_span(self, tmin: float, tmax: float) -> tuple[float, float]:
        """The first and last time of its result in s, for trials from ``tmin`` to ``tmax``."""
        return tmin, tmax

    def fitted_band(self) -> tuple[float, float] | None:
        """The band over which the spectrum's shape is fitted, so that no notch may lie in it."""
        return None

    def named_places(self) -> list[str]:
        """The channels or parcels that its settings name."""
        return []

    def reference_span(self) -> tuple[float, float] | None:
        """The part of the trials in which it is computed again, as the column ``baseline``."""
        return None

    def frequencies(self) -> list[float]:
        """The frequencies in Hz that the recordings' filters must pass."""
        return []

    def auxiliary_channels(self) -> list[str]:
        """The channels that it reads a stimulus from."""
        return []

    def file_patterns(self) -> list[str]:
        """The patterns of the files that it reads a stimulus from."""
        return []

    def code_files(self) -> list[Path]:
        """The source files of a custom measure."""
        return []

    def n_values(self, sizes: Sizes) -> float:
        """Roughly how many values it gives for one condition, over all columns."""
        return sizes.places

    def memory(self, sizes: Sizes) -> float:
        """The most bytes that ``compute`` holds at once, if they can be many."""
        return 0

    def check(self, length: int, sfreq: float) -> None:
        """Refuse windows of ``length`` samples at ``sfreq`` Hz if they do not suit its settings."""

    def describe(self) -> str:
        return f"{self.kind.replace('_', ' ')} was computed {self.place_words}."

    @property
    def place_words(self) -> str:
        """Where it was computed, for the methods text, as in "at each sensor" or "at each
        source"."""
        if self.components:
            return f"in the components {quoted(self.components)}"
        channels = self.wanted_channels()
        sensors = f"at {named('channel', channels)}" if channels else "at each sensor"
        words: dict[Filter | None, str] = {
            "sensors": sensors,
            "laplacian": sensors + LAPLACIAN,
            "sources": "at each source",
        }
        return words.get(self.needs.filter, "for each subject")
