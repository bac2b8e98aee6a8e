"""Choose, from the group's datasets, the values that a test is about."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from cortide.sections import as_list
from cortide.stats.blocks import Values, collect
from cortide.study.measures.base import Measure
from cortide.study.results.layout import SERIES, place_names, place_of
from cortide.study.results.streaming import in_parts, n_values, of_subjects
from cortide.study.settings.sides import HEMISPHERE_KEYS
from cortide.study.settings.tests import Selector, Side, Test, as_selector, measure_named
from cortide_atlases.atlas import mni_positions
from cortide_atlases.merging import holders
from cortide_runtime.errors import InputError, check_choice, listing, warn

_PLACE_KEYS = (*HEMISPHERE_KEYS, "parcel", "vertex", "seed", "target")
_OPPOSITE = {"lh": "rh", "rh": "lh", "contra": "ipsi", "ipsi": "contra"}


@dataclass(frozen=True, eq=False)
class Chosen:
    """One side of a test. Its values are read from the stored results a few subjects at a time."""

    stored: xr.DataArray
    subjects: list[str]
    select: Callable[[xr.DataArray], xr.DataArray]
    mirrored: "Chosen | None" = None  # the other hemisphere of the mirrored head

    def of(self, subjects: Sequence[str]) -> xr.DataArray:
        """Subjects first. Those whom it lacks are NaN."""
        values = self.select(of_subjects(self.stored, subjects))
        if lacking := set(subjects) - set(self.subjects):
            values = values.where(~values["subject"].isin(list(lacking)))
        values = values.transpose("subject", ...)
        if self.mirrored is None:
            return values
        both = _stacked([values, self.mirrored.of(subjects)])
        return values.copy(data=both.mean(axis=1).reshape(values.shape))

    def parts(self) -> Iterator[xr.DataArray]:
        return map(self.of, in_parts(self.subjects, n_values(self.stored)))


@dataclass(frozen=True, eq=False)
class Cells:
    values: Values  # subjects x cells x all places in a row
    subjects: list[str]
    places: xr.DataArray  # their shape and labels


@dataclass(frozen=True, eq=False)
class GroupData:
    measures: Mapping[str, Measure]
    datasets: Mapping[str, xr.Dataset]
    passed: Callable[[str], set[str]]  # an earlier contrast's significant places
    scratch: Path
    plain: Mapping[str, xr.Dataset]  # the measures' own values, whatever the test demanded
    left_out: Collection[str] = ()
    mirrored: Mapping[str, xr.Dataset] | None = None  # with each subject's left and right exchanged
    sides: Sequence[Selector] = ()  # all of the test's, to find each one's opposite among

    def labels(self, test: Test) -> dict[str, list[str]]:
        values = self.datasets.get(test.measure or "", xr.Dataset({"value": 0}))["value"]
        apart = ("subject", "trial", *SERIES, place_of(values))
        return {dim: values[dim].values.tolist() for dim in values.dims if dim not in apart}

    def measure(self, test: Test, side: Side = "") -> Measure:
        return self.measures[
            measure_named(test, side if isinstance(side, dict) else {}, self.measures)
        ]

    def choose(
        self,
        test: Test,
        side: Side,
        column: str = "value",
        *,
        keep_conditions: bool = False,
        like: Side = "",
    ) -> Chosen:
        """On the measure's scale. Listed labels and unnamed conditions are averaged.

        If the side that it is ``like`` has the other hemisphere's vertices, its own are mirrored.
        """
        selector = test.where | as_selector(side, self.labels(test))
        name = measure_named(test, selector, self.measures)
        if name not in self.datasets:
            raise InputError(f"No subject has the measure {name}.")
        stored = self.datasets[name][
            self.measures[name].tested_column if column == "value" else column
        ]
        first = test.where | (like if isinstance(like, dict) else {})
        order: Any = None
        if "vertex" in stored.dims and mirrors(first, selector):
            order, selector = mirror_order(stored), selector | {"hemisphere": first["hemisphere"]}
        subjects = stored["subject"]
        if "subject" in selector:
            subjects = _choose(subjects, "subject", selector["subject"], keep=True)
        passed = set().union(*map(self.passed, test.within or ()))

        def select(values: xr.DataArray) -> xr.DataArray:
            if order is not None:
                values = values.copy(data=values.isel(vertex=order).values)
            done = ["measure", "subject"]
            if getattr(test, "statistic", None) == "log_f":
                # It compares arithmetic means, and a mean of logs depends on how many there are.
                if "condition" in selector:
                    values = _choose(values, "condition", selector["condition"], keep=True)
                values, done = _averaged(values), [*done, "condition"]
            values = self.measures[name].scale.forward(values).assign_attrs(values.attrs)
            for key, wanted in selector.items():
                if key not in done:
                    keep = keep_conditions and key == "condition"
                    values = _choose(values, key, wanted, keep=keep)
            return _at_places(values if keep_conditions else _averaged(values), test, passed)

        kept = [x for x in subjects.values.tolist() if x not in self.left_out]
        if self.mirrored is None:
            return Chosen(stored, kept, select)
        # Each side of the brain is then read once through the template's left and once its right.
        other = replace(self, datasets=self.mirrored, mirrored=None)
        opposite = _opposite(test.where | as_selector(side, self.labels(test)), self.sides)
        return Chosen(stored, kept, select, other.choose(test, opposite, column, like=like))

    def cells(self, sides: Sequence[Chosen], what: str) -> Cells:
        """For the subjects who have all the sides, with the first side's labels."""
        subjects = list(dict.fromkeys(subject for side in sides for subject in side.subjects))
        kept: list[str] = []
        if not subjects:
            raise InputError("No subject is left to test.")

        def rows() -> Iterator[np.ndarray]:
            for names in in_parts(subjects, sum(n_values(side.stored) for side in sides)):
                stacked = _stacked([side.of(names) for side in sides])
                present = (~np.isnan(stacked)).all(axis=1).any(axis=1)
                kept.extend(np.array(names)[present].tolist())
                yield stacked[present]

        values = collect(rows(), len(subjects), self.scratch)
        if lacking := [subject for subject in subjects if subject not in kept]:
            names = listing(lacking, 200)
            warn(
                f"{what}: left out for lacking a condition: {names}. An empty value counts so too."
            )
        return Cells(values, kept, sides[0].of(subjects[:1]).isel(subject=0, drop=True))


def _averaged(values: xr.DataArray) -> xr.DataArray:
    if "trial" in values.dims:
        values = values.mean("trial", keep_attrs=True)
    if "component" in values.dims:  # each subject has its own
        values = values.mean("component", keep_attrs=True)
    if "condition" in values.dims:
        values = values.mean("condition", skipna=False, keep_attrs=True)
    return values


def _at_places(values: xr.DataArray, test: Test, passed: set[str]) -> xr.DataArray:
    if (place := place_of(values)) is None:
        return values
    if test.within is not None:
        inside = np.array([key in passed for key in place_keys(values)])
        if not inside.any():
            raise InputError(f"No place passed {listing(test.within)}.")
        values = values.isel({place: inside})
    return values.mean(place) if test.pool else values


def mirrors(first: Selector, other: Selector) -> bool:
    sides = [as_list(own.get("hemisphere")) for own in (first, other)]
    return sides in ([["lh"], ["rh"]], [["rh"], ["lh"]])


def _opposite(selector: Selector, sides: Sequence[Selector]) -> Selector:
    """The same, but at the places of the side in the other hemisphere."""

    def places(side: Selector, keys: Sequence[str]) -> dict[str, set]:
        return {key: set(as_list(side[key])) for key in keys if key in side}

    flipped = selector | {
        key: [_OPPOSITE.get(label, label) for label in as_list(selector[key])]
        for key in HEMISPHERE_KEYS
        if key in selector
    }
    for keys in (_PLACE_KEYS, HEMISPHERE_KEYS):  # some atlases name each hemisphere's parcels apart
        for side in sides:
            if places(side, keys) == places(flipped, keys):
                return flipped | {key: side[key] for key in _PLACE_KEYS if key in side}
    return flipped


def mirror_order(values: xr.DataArray) -> np.ndarray:
    """For each vertex, the other hemisphere's that is nearest to its mirror image. The template's
    vertex numbers do not mirror each other."""
    positions, left = mni_positions(values), values["hemisphere"].values == "lh"
    order = np.empty(len(positions), int)
    for own in (left, ~left):
        nearest = KDTree(positions[~own]).query(positions[own] * [-1, 1, 1])[1]
        order[own] = np.flatnonzero(~own)[nearest]
    return order


def significant_places(result: xr.Dataset, alpha: float) -> set[str]:
    significant = result["p_corrected"] <= alpha
    if (place := place_of(significant)) is None:
        return set()
    anywhere = significant.any([dim for dim in significant.dims if dim != place]).values
    return set(np.array(place_keys(significant))[anywhere].tolist())


def place_key(name: str) -> str:
    """After folding, a parcel that passed on one side may be tested on either."""
    return name.removeprefix("contra ").removeprefix("ipsi ")


def place_keys(values: xr.DataArray) -> list[str]:
    return list(map(place_key, place_names(values)))


def _choose(values: xr.DataArray, key: str, wanted: Any, *, keep: bool) -> xr.DataArray:
    check_choice("A key of the selection", key, [c for c in values.coords if c not in "xyz"])
    (dim,), held = values[key].dims, values[key].values
    listed = wanted if isinstance(wanted, list) else [wanted]
    if key in SERIES:
        if not all(
            isinstance(x, int | float)
            and held.min() - 1e-6 <= x <= held.max() + np.diff(held).max(initial=1e-6)
            for x in listed
        ):
            raise InputError(
                f"{key} must be a number, or a range, from {held.min():g} to {held.max():g}."
            )
        if len(listed) == 2:
            return values.isel({dim: (held >= listed[0] - 1e-9) & (held <= listed[1] + 1e-9)})
        return values.isel({dim: np.abs(held - listed[0]).argmin()}, drop=True)
    if key in ("parcel", "seed", "target"):
        listed = [own for label in listed for own in holders(label, held.tolist())]
    for label in listed:
        check_choice(key, label, dict.fromkeys(held.tolist()))
    chosen = values.isel({dim: np.isin(held, listed)})
    if keep or dim == place_of(values):
        return chosen
    return chosen.mean(dim, skipna=False, keep_attrs=True)


def _stacked(cells: list[xr.DataArray]) -> np.ndarray:
    first = cells[0]
    for cell in cells:
        same = cell.dims == first.dims and cell.shape == first.shape
        if not (same and all(cell.indexes[d].equals(own) for d, own in first.indexes.items())):
            raise InputError("The sides have different places or dimensions. Select alike in each.")
    return np.stack([cell.values.reshape(len(first), -1) for cell in cells], axis=1)


def labels_chosen(values: xr.DataArray, dim: str, wanted: Any) -> np.ndarray:
    """The positions along a dimension that a selection takes."""
    positions = xr.DataArray(np.arange(values.sizes[dim]), {dim: values[dim].values})
    return np.atleast_1d(_choose(positions, dim, wanted, keep=True).values)
