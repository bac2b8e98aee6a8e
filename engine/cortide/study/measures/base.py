"""What every measure of a study has: its settings, how to compute it, and how to average it."""

from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

import pandas as pd
import xarray as xr
from pydantic import Field, PrivateAttr, ValidationInfo, field_validator

from cortide.recordings.trials import Windows
from cortide.sections import Fraction, Names, Number, Positive, Section, located, located_code
from cortide.study.measures.chance import NO_CHANCE, SURROGATE_WORDS, Chance
from cortide.study.measures.needs import Filter, Given, Needs, Sizes
from cortide.study.measures.phrases import (
    LAPLACIAN,
)
from cortide.study.measures.regions import Region
from cortide.study.results.layout import SERIES
from cortide.study.results.scales import LINEAR, Scale
from cortide.wording import (
    Reference,
    named,
    quoted,
)
from cortide_runtime.errors import InputError, check_choice

PerCondition = Positive | str | dict[str, Positive | str]  # a name is that of a peak's measure
Harmonics = Annotated[list[Positive], Field(min_length=1)]


def each_frequency(given: Any, kind: type = float) -> list[Any]:
    """The frequencies that are given as numbers; or, for str, by name."""
    return [
        x for x in (given.values() if isinstance(given, dict) else [given]) if isinstance(x, kind)
    ]


class Column(NamedTuple):
    """One beside ``value`` that a test can take."""

    quantity: str
    scale: Scale = LINEAR
    chance: Chance = NO_CHANCE  # only a value will do
    has_sources: bool = True  # whether it is largest at its source, as a latency is not


class Measure(Section):
    kind: str

    works: ClassVar[dict[str, Reference]] = {}  # that no other measure cites
    may_find_nothing: ClassVar[bool] = False  # in a subject, such as no peak

    @property
    def scale(self) -> Scale:
        return LINEAR

    @property
    def chance(self) -> Chance:
        return NO_CHANCE

    @property
    def biased_by_count(self) -> bool:
        """Whether its mean, on its scale, may depend on the number of windows. Nearly all do."""
        return True

    @property
    def erratic(self) -> bool:
        """Whether a block now and then gives a wild value, so that a mean of blocks loses power."""
        return False

    @property
    def skewed(self) -> bool:
        """Whether its noise, on its scale, is so lopsided that a mean over blocks cannot stand
        against one block, as with the square or the log of one complex number."""
        return False

    @property
    def leaks(self) -> bool:
        """Whether a source gives a part of its value to the places that its signal leaks to."""
        return False

    @property
    def has_sources(self) -> bool:
        """Whether a change in it is largest at the source of that change, as in power."""
        return self.leaks

    @property
    def peaks_at_sources(self) -> bool:
        """Whether its own map is highest where its sources are, given a sound inverse."""
        return self.leaks

    @property
    def has_polarity(self) -> bool:
        """Whether it is a signed waveform, in which one source shows with both signs."""
        return False

    @property
    def is_noise_below_zero(self) -> bool:
        """Whether it is a size less an estimate of its noise, so that only highs are results."""
        return False

    @property
    def grows_as_amplitude(self) -> bool:
        """Whether its value is in proportion to a source's amplitude, and not to its power."""
        return self.holds_noise or self.has_polarity

    @property
    def is_amplitude(self) -> bool:
        """Whether it is the size of a signal, so that a filter's gain is part of it."""
        return False

    @property
    def holds_noise(self) -> bool:
        """Whether it is the magnitude of an average, which the noise that is left raises."""
        return False

    @property
    def is_ongoing_power(self) -> bool:
        """Whether it is the size of all that a filter was fitted to. A beamformer's map of that
        does not peak at the sources."""
        return self.is_amplitude and not self.grows_as_amplitude

    def without_noise(self) -> "Measure | None":
        """The same in squared units and less that noise, if that can be had."""
        return None

    @property
    def balances_hemispheres(self) -> bool:
        """Whether each of its "hemispheres" is as much the left as the right one."""
        return False

    @property
    def backwards(self) -> int:
        """A pair's value from its other end, as a multiple; 0 if that is a pair of its own."""
        return 1

    @property
    def tested_column(self) -> str:
        """The one that is averaged over subjects, and tested."""
        return "value"

    def cautions(self) -> list[str]:
        """For the report."""
        return []

    def references(self) -> list[str]:
        """The further columns that a contrast can take as ``b``."""
        return []

    def further_columns(self) -> dict[str, Column]:
        """Those that ``column`` can name, apart from the references. Angles and p-values cannot be
        averaged, and are not among them."""
        return {}

    def scale_of(self, column: str) -> Scale:
        return self.further_columns().get(column, Column("", self.scale)).scale

    def ordered_axes(self) -> list[str]:
        """The dimensions along which each label is the next one's neighbour, for clusters."""
        return list(SERIES)

    def subtractions(self) -> dict[str, tuple[str, str]]:
        """Its conditions that are one recorded condition less another."""
        return {}

    def pair_ends(self) -> tuple[list[str] | None, list[str] | None]:
        """The seeds and the targets that it names; None for all places."""
        return None, None

    def compared_columns(self) -> list[str]:
        """All that a test may take a side from."""
        return list(dict.fromkeys(["value", self.tested_column, *self.references(), "chance"]))

    def inputs(self) -> list[str]:
        """The earlier measures that it needs."""
        return each_frequency(getattr(self, "frequency", None), str)

    def further_tables(self, dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
        return {}

    @abstractmethod
    def labels(self, conditions: list[str]) -> dict[str, list[Any]]:
        """Its dimensions other than subject and place, with their labels where known."""

    @abstractmethod
    def describe(self) -> str:
        """For the methods: what follows 'For "NAME", '."""

    def further_sentences(self) -> list[str]:
        """On the settings that it shares with other kinds."""
        return []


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

    def references(self) -> list[str]:
        return self.parent.references()

    def inputs(self) -> list[str]:
        return [self.measure]

    def ordered_axes(self) -> list[str]:
        return self.parent.ordered_axes()

    def subtractions(self) -> dict[str, tuple[str, str]]:
        return self.parent.subtractions()

    def chance_from_surrogate(self, noun: str) -> Chance:
        """For a measure that is no mean of the earlier one, so that its noise does not cancel."""
        if not (kind := self.parent.chance.surrogate or self.parent.chance.sham):
            return NO_CHANCE
        return Chance(f"the {noun} {SURROGATE_WORDS[kind]}", surrogate=kind)

    def check_times(self, first: float, last: float) -> None:
        """Refuse an earlier measure that runs over these seconds, if they will not do."""

    @staticmethod
    def described_by(dataset: xr.Dataset) -> dict[Any, xr.DataArray]:
        """The earlier measure's counts, and its trials' metadata."""
        rows = {"subject", "condition", "trial"}
        return {name: column for name, column in dataset.items() if set(column.dims) <= rows}

    def parent_conditions(self, conditions: list[str]) -> list[str]:
        """Those of the earlier measure that these rest on. None, if its values cannot be made from
        matched blocks or from shams."""
        return []

    @abstractmethod
    def derive(self, datasets: Mapping[str, xr.Dataset]) -> xr.Dataset: ...

    def describe(self) -> str:
        return f"{self.kind.replace('_', ' ')} was derived from {quoted(self.measure)}."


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
    inverse: dict[str, Any] = {}  # keys of [inverse], which the study checks

    file_window: ClassVar[float] = 2.0  # for whole files, which have no trial to take it from
    usual_inverse: ClassVar[str] = (
        ""  # its method, if the study names none and the default is unfit
    )

    has_halves: ClassVar[bool] = True  # false for a search, which would take as long twice more
    frequency_by_condition: ClassVar[bool] = True  # what the keys of a table of frequencies are

    @field_validator("inverse")
    @classmethod
    def _locate_files(cls, keys: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        if "method" in keys:
            keys = keys | {"method": located_code(str(keys["method"]), info)}
        noise = keys.get("noise")
        is_file = isinstance(noise, str) and noise != "emptyroom"
        return keys | {"noise": located(str(noise), info)} if is_file else keys

    @abstractmethod
    def compute(self, windows: Windows, given: Given) -> xr.Dataset:
        """For one condition: ``value`` and any further columns, with the attribute ``quantity``."""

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
        """Whether it is the same in any single trial, as the locking of phases across them is."""
        return False

    @property
    def broadband(self) -> bool:
        """Whether it rests on all frequencies, and not only on those that it names."""
        return False

    @property
    def untapered(self) -> bool:
        """Whether drift leaks far into its frequencies."""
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

    def for_halves(self) -> "Recorded":
        """With no setting that only costs time, where just its tested column is wanted."""
        return self.model_copy(update={"per_trial": False})

    @property
    def is_of_all_pairs(self) -> bool:
        return False

    def power_at_ends(self) -> "Recorded | None":
        """For coupling: the power of the signals that it is between, in the same band."""
        return None

    def baseline_span(self) -> tuple[float, float] | None:
        """The part of the trials whose mean is subtracted from their average."""
        return None

    def at_chance(self, found: xr.Dataset, of_surrogate: xr.Dataset) -> xr.DataArray:
        """From what ``compute`` gave for the windows, and for their surrogate."""
        return of_surrogate[self.tested_column]

    def surrogate_for(self, condition: str) -> str | None:
        """Another condition, whose windows it is given too."""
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
        given = getattr(self, "frequency", None)
        for condition in self.conditions or conditions:
            if isinstance(given, dict) and self.frequency_by_condition and condition not in given:
                raise InputError(
                    f"frequency has no entry for {condition}. Add one, or set conditions."
                )
        return {"condition": self.conditions or conditions}

    def recorded_conditions(self) -> list[str] | None:
        """Those whose trials it takes; None for all."""
        parts = (self.subtractions().get(name, [name]) for name in self.conditions or ())
        return list(dict.fromkeys(name for part in parts for name in part)) or None

    def wanted_channels(self) -> list[str] | None:
        """None for all."""
        return self.channels

    def brain_regions(self) -> dict[str, Region]:
        return {}

    def time_span(self, tmin: float, tmax: float) -> tuple[float, float]:
        """Of its time axis, for trials of this span."""
        return tmin, tmax

    def fitted_band(self) -> tuple[float, float] | None:
        """One whose shape matters, so that no notch may lie in it."""
        return None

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

    def code_files(self) -> list[Path]:
        """Of a user's own."""
        return []

    def n_values(self, sizes: Sizes) -> float:
        """In all its columns, for one condition."""
        return sizes.places

    def memory(self, sizes: Sizes) -> float:
        """The most bytes that ``compute`` holds at once, if they can be many."""
        return 0

    def check(self, length: int, sfreq: float) -> None:
        """Refuse windows of this many samples, at this rate, if they will not do."""

    def describe(self) -> str:
        return f"{self.kind.replace('_', ' ')} was computed {self.place_words}."

    @property
    def place_words(self) -> str:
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
