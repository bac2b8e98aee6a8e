"""Choose, from the group's datasets, the values that a test is about."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from cortide.study.inference.settings import Selector, Side, Test
from cortide.study.layout import SERIES, place_names, place_of
from cortide.study.measures.base import Measure
from cortide_runtime.errors import InputError, check_choice, listing, warn


def as_selector(side: Side, labels: Mapping[str, list[str]]) -> Selector:
    """A bare name is a condition, or else a label of another dimension."""
    if not isinstance(side, str):
        return side
    check_choice("A side", side, [label for own in labels.values() for label in own])
    return {next(dim for dim, own in labels.items() if side in own): side}


def measure_named(test: Test, selector: Selector, measures: Mapping[str, Measure]) -> str:
    name = selector.get("measure", test.measure)
    if name is None:
        raise InputError(f"measure is missing. Choose from: {listing(measures)}.")
    check_choice("measure", name, measures)
    return str(name)


@dataclass(frozen=True, eq=False)
class GroupData:
    measures: Mapping[str, Measure]
    datasets: Mapping[str, xr.Dataset]
    passed: dict[str, set[str]]  # for each contrast so far, its significant places

    def labels(self, test: Test) -> dict[str, list[str]]:
        dataset = self.datasets.get(test.measure or "", xr.Dataset({"value": 0}))
        dims = [
            d
            for d in dataset["value"].dims
            if d not in ("subject", "trial", *SERIES, place_of(dataset["value"]))
        ]
        return {dim: dataset[dim].values.tolist() for dim in dims}

    def measure(self, test: Test, side: Side = "") -> Measure:
        return self.measures[
            measure_named(test, side if isinstance(side, dict) else {}, self.measures)
        ]

    def values(
        self, test: Test, side: Side, column: str = "value", *, keep_conditions: bool = False
    ) -> xr.DataArray:
        """Subjects first, on the measure's scale. Listed labels and unnamed conditions are
        averaged.
        """
        selector = test.where | as_selector(side, self.labels(test))
        name = measure_named(test, selector, self.measures)
        if name not in self.datasets:
            raise InputError(f"No subject has the measure {name}.")
        values = self.datasets[name][column]
        if not column.startswith("n_"):
            values = self.measures[name].scale.forward(values).assign_attrs(values.attrs)
        for key, wanted in selector.items():
            if key != "measure" and (key in values.coords or not column.startswith("n_")):
                values = _choose(values, key, wanted, keep=keep_conditions and key == "condition")
        if "trial" in values.dims and not keep_conditions:
            values = values.mean("trial", keep_attrs=True)
        if "component" in values.dims and not keep_conditions:  # each subject has its own
            values = values.mean("component")
        if "condition" in values.dims and not keep_conditions:
            values = values.mean("condition", skipna=False, keep_attrs=True)
        if (place := place_of(values)) is None:
            return values
        if test.within is not None:
            passed = set().union(*(self.passed.get(earlier, set()) for earlier in test.within))
            inside = np.isin(_keys(values), list(passed))
            if not inside.any():
                raise InputError(f"No place passed {listing(test.within)}.")
            values = values.isel({place: inside})
        return values.mean(place) if test.pool else values

    def record(self, name: str, significant: xr.DataArray) -> None:
        if (place := place_of(significant)) is not None:
            anywhere = significant.any([dim for dim in significant.dims if dim != place]).values
            self.passed[name] = set(np.array(_keys(significant))[anywhere])


def _keys(values: xr.DataArray) -> list[str]:
    """After folding, a parcel that passed on one side may be tested on either."""
    return [name.removeprefix("contra ").removeprefix("ipsi ") for name in place_names(values)]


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
    for label in listed:
        check_choice(key, label, dict.fromkeys(held.tolist()))
    chosen = values.isel({dim: np.isin(held, listed)})
    if keep or dim in (place_of(values), "subject"):
        return chosen
    return chosen.mean(dim, skipna=False, keep_attrs=True)


def paired(cells: list[xr.DataArray], what: str) -> xr.DataArray:
    """The cells along a second axis, for the subjects who have them all, with the first's
    labels.
    """
    subjects = list(dict.fromkeys(s for cell in cells for s in cell["subject"].values.tolist()))
    cells = [cell.reindex(subject=subjects).transpose("subject", ...) for cell in cells]
    first = cells[0]
    for cell in cells:
        same = cell.dims == first.dims and cell.shape == first.shape
        if not (
            same and all(np.array_equal(cell[d], first[d]) for d in first.dims if d in first.coords)
        ):
            raise InputError("The sides have different places or dimensions. Select alike in each.")
    stacked = first.expand_dims(cell=len(cells), axis=1).copy(data=np.stack(cells, axis=1))
    present = stacked.notnull().all("cell").any(first.dims[1:]).values
    if not present.all():
        warn(
            f"{what}: left out for lacking a condition: "
            f"{listing(np.array(subjects)[~present], 200)}."
        )
    return stacked.isel(subject=present)
