"""What a plot is given, in one form: a study's result, labelled values, or MNE's objects."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import mne
import numpy as np
import pandas as pd
import xarray as xr

from cortide.connectivity.methods import METHODS
from cortide.study.report.answers import shown_effect
from cortide.study.results.layout import SERIES, as_matrix, place_of, series_of
from cortide.study.results.pairs import backwards_of
from cortide.study.results.ranking import is_signed, p_name_of
from cortide.study.results.scales import LINEAR, SCALES, Scale, measure_label
from cortide.viz.maps import labelled
from cortide.viz.sensors import chosen_type
from cortide.wording import SENSOR_UNITS, for_sensors, moment_in_words
from cortide_atlases.mne_objects import first_of, stacked
from cortide_runtime.errors import InputError

SIGNIFICANT = "significant"


@dataclass(frozen=True, eq=False)
class Plotted:
    """``arrays`` has ``value``; a test's have ``significant`` too, and may have ``low`` and
    ``high``. All are in SI units."""

    arrays: xr.Dataset
    label: str = ""  # such as "amplitude, V"
    scale: Scale = LINEAR  # on which values are averaged
    sensors: Mapping[str, Any] = field(default_factory=dict)  # each channel's type and place
    atlas: Any = None
    meaning: str = ""  # of being significant
    colour_meaning: str = ""  # which side a test's red favours
    is_signed_effect: bool = False
    chosen: tuple[str, ...] = ()  # what was selected or averaged, in words
    narrowed: frozenset[str] = frozenset()  # the dimensions that a selection named
    backwards: int = 1  # a pair's value from its other end, as a multiple; 0 if it has none

    @property
    def values(self) -> xr.DataArray:
        return self.arrays["value"]

    @property
    def place(self) -> str | None:
        return place_of(self.values)

    @property
    def has_dipoles(self) -> bool:
        return "direction_x" in self.arrays

    def dipoles(self) -> pd.DataFrame:
        return self.arrays.to_dataframe().reset_index()

    def as_matrix(self, pairs: xr.DataArray) -> xr.DataArray:
        """With what says how it is read."""
        return as_matrix(pairs).assign_attrs(self.values.attrs, backwards=self.backwards)

    def of_one_type(self, sensors: str | None) -> "Plotted":
        """Types of sensor differ in their units, so no peak or scale can be of several."""
        if self.place != "channel":
            return self
        kind = chosen_type(self.types(), sensors)
        arrays = self.arrays.isel(channel=self.types() == kind)
        return replace(self, arrays=arrays, label=for_sensors(self.label, kind))

    def having(self, arrays: xr.Dataset, *words: str) -> "Plotted":
        return replace(self, arrays=arrays, chosen=(*self.chosen, *filter(None, words)))

    def heading(self, title: str | None) -> str:
        """A title that is given is used as it is."""
        return ", ".join(self.chosen) if title is None else title

    def types(self) -> np.ndarray:
        return np.array([self.sensors.get(x, ("other",))[0] for x in self.values["channel"].values])

    def of_group(self, *, intervals: bool = False) -> "Plotted":
        """The mean over subjects and, if wanted, its interval."""
        if "subject" not in self.values.dims:
            return self.having(self.arrays.compute())
        arrays = self.scale.mean(self.values).to_dataset(name="value")
        if intervals and self.values.sizes["subject"] > 1:
            arrays["low"], arrays["high"] = self.scale.interval(self.values)
        return self.having(arrays)

    def averaged(self, dim: str, words: str) -> "Plotted":
        """A test's interval does not hold for a mean of its effects, and goes."""
        mean = self.scale.back(self.scale.forward(self.values.compute()).mean(dim))
        arrays, meaning = (
            mean.assign_attrs(self.values.attrs).to_dataset(name="value"),
            self.meaning,
        )
        if SIGNIFICANT in self.arrays:
            arrays[SIGNIFICANT] = self.arrays[SIGNIFICANT].any(dim)
            meaning += f" at any {dim.replace('_', ' ')} in the mean"
        return replace(self.having(arrays, words), meaning=meaning)

    def without(self, *dims: str) -> "Plotted":
        """Times or frequencies become their mean if a selection named them, or else the peak."""
        plotted = self
        for dim in sorted(dims, key=lambda dim: dim not in self.narrowed):
            labels = plotted.values[dim].values
            if dim in self.narrowed and len(labels) > 1:
                plotted = plotted.averaged(dim, moment_in_words(dim, labels[0], labels[-1]))
                continue
            row = plotted.peak()[dim] if len(labels) > 1 else 0
            words = ("peak at " if len(labels) > 1 else "") + moment_in_words(dim, labels[row])
            plotted = plotted.having(plotted.arrays.isel({dim: row}, drop=True), words)
        return plotted

    def still(self) -> "Plotted":
        return self.without(*series_of(self.values))

    def along(self, over: str | None) -> tuple["Plotted", str]:
        """With one axis of time or frequency left, and its name."""
        axes = [dim for dim in series_of(self.values) if self.values.sizes[dim] > 1]
        if not axes or (over is not None and over not in axes):
            raise InputError(
                f"These values do not run over {over or 'time or frequency'}. Choose another plot, "
                "or widen where. An evoked measure keeps its times with time_course = true."
            )
        dim = over or min(axes, key=lambda dim: (dim in self.narrowed, dim != "time"))
        return self.without(*(x for x in series_of(self.values) if x != dim)), dim

    def peak(self) -> dict[str, int]:
        """Of the group's largest value; for a test, among the significant ones if there are any."""
        sizes = abs(self.of_group().values).fillna(-1)
        if SIGNIFICANT in self.arrays and self.arrays[SIGNIFICANT].any():
            sizes = sizes.where(self.arrays[SIGNIFICANT], -1)
        index = np.unravel_index(sizes.values.argmax(), sizes.shape)
        return dict(zip(map(str, sizes.dims), map(int, index), strict=True))

    def each_map(self) -> Iterator[tuple[str, xr.Dataset]]:
        """Each combination of conditions and other labels that has values, with its name."""
        values = self.values
        dims = [dim for dim in values.dims if dim not in (self.place, "subject", *SERIES)]
        for rows in product(*(range(values.sizes[dim]) for dim in dims)):
            index = dict(zip(dims, rows, strict=True))
            labels = {dim: values[dim].values[row] for dim, row in index.items()}
            names = (str(x) if dim == "condition" else f"{dim} {x}" for dim, x in labels.items())
            if (arrays := self.arrays.isel(index, drop=True))["value"].notnull().any():
                yield ", ".join(names), arrays


def plotted_of(given: Any, *, src: Any = None, subjects_dir: Any = None) -> Plotted:
    if isinstance(given, Plotted):
        return given
    if isinstance(given, xr.Dataset):
        return of_test(given) if "p_corrected" in given else _of_measure(given)
    if isinstance(given, Mapping) and given:
        return _of_conditions(given, src, subjects_dir)
    if isinstance(first := first_of(given), mne.Evoked) and not {*first.get_channel_types()} & {
        *SENSOR_UNITS
    }:
        raise InputError("The average has no EEG or MEG channel. Plot the one it was derived from.")
    values = labelled(given, src, subjects_dir)
    if np.iscomplexobj(values):
        raise InputError("The values are complex. Give their magnitude, or their phase.")
    if "subject" in values.dims and "subject" not in values.indexes:
        values = values.assign_coords(subject=np.arange(values.sizes["subject"]).astype(str))
    sensors, name = values.attrs.get("sensors", {}), str(values.name or "")
    label = values.attrs.get("quantity") or ", ".join(
        filter(None, [name, values.attrs.get("unit")])
    )
    if isinstance(first, mne.Evoked):
        units = dict.fromkeys(SENSOR_UNITS[kind] for kind, _ in sensors.values())
        label = f"amplitude, {' or '.join(units)}"
    return Plotted(values.to_dataset(name="value"), label, sensors=sensors)


def _of_conditions(given: Mapping[str, Any], src: Any, subjects_dir: Any) -> Plotted:
    """Conditions may differ in their numbers of subjects, as groups do."""
    each = [plotted_of(x, src=src, subjects_dir=subjects_dir) for x in given.values()]
    if any("condition" in x.values.dims or SIGNIFICANT in x.arrays for x in each):
        raise InputError("A dict holds the values of one condition under each name, and no tests.")
    count = max(x.values.sizes.get("subject", 1) for x in each)
    rows = []
    for values in (x.values for x in each):
        values = values if "subject" in values.dims else values.expand_dims("subject")
        values = values.assign_coords(subject=np.arange(values.sizes["subject"]))
        rows.append(values.reindex(subject=np.arange(count)).rename(subject="person"))
    values = stacked(rows).rename(subject="condition").rename(person="subject")
    labels = {"condition": list(map(str, given)), "subject": np.arange(count).astype(str)}
    sensors = {name: place for x in each for name, place in x.sensors.items()}
    return replace(
        each[0], arrays=values.assign_coords(labels).to_dataset(name="value"), sensors=sensors
    )


def _of_measure(dataset: xr.Dataset) -> Plotted:
    if not ("value" in dataset and {"quantity", "scale"} <= set(dataset.attrs)):
        raise InputError(
            'This dataset is not a study\'s. Give one of its variables, as in x["name"].'
        )
    values = dataset[dataset.attrs.get("tested", "value")]
    arrays = values.assign_attrs(_atlas_attrs(dataset)).to_dataset(name="value")
    if {"dipole", "x"} <= set(dataset.variables):
        arrays = arrays.assign(
            dataset[["x", "y", "z", "direction_x", "direction_y", "direction_z"]]
        )
    scale = SCALES[dataset.attrs["scale"]]
    return Plotted(arrays, measure_label(dataset), scale, backwards=_backwards(dataset))


def _backwards(dataset: xr.Dataset) -> int:
    method = METHODS.get(dataset.attrs.get("quantity", ""))
    return backwards_of(method, at_sensors="seed_hemisphere" not in dataset.coords) if method else 1


def _atlas_attrs(dataset: xr.Dataset) -> dict[str, Any]:
    return {"atlas": dataset.attrs["atlas"]} if "atlas" in dataset.attrs else {}


def of_test(result: xr.Dataset, alpha: float = 0.05) -> Plotted:
    if "statistic" not in result.attrs or "scale" not in result.attrs:
        raise InputError(
            'This dataset is not a study\'s. Give one of its variables, as in x["name"].'
        )
    if "subject" in result.dims:  # each was tested by itself, and is a map like any other
        result = result.rename(subject="tested subject")
    values, label = shown_effect(result, result.attrs.get("quantity", "the measure"))
    arrays = values.assign_attrs(_atlas_attrs(result)).to_dataset(name="value")
    arrays[SIGNIFICANT] = result["p_corrected"] <= alpha
    if is_signed(result) and "effect_low" in result:
        arrays["low"], arrays["high"] = result["effect_low"], result["effect_high"]
    meaning = f"{p_name_of(result)} ≤ {alpha:g}"
    signed, backwards = is_signed(result), _backwards(result)
    backwards = backwards if signed else abs(backwards)
    return Plotted(arrays, label, meaning=meaning, is_signed_effect=signed, backwards=backwards)
