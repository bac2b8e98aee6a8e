"""Labelled values on their way into a test, and its results with their labels."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.inverse.from_mne import as_map, is_of_mne
from cortide.stats.regressors import covariate_values, group_numbers
from cortide_atlases.atlas import load_atlas, mni_positions
from cortide_atlases.mne_objects import counts_of, first_of, in_the_order_of
from cortide_runtime.errors import InputError, listing, warn

_PLACES = ("vertex", "point", "parcel", "channel", "component")
_UNEQUAL = 0.05  # between the means of 1 / count, which a bias grows with
_RELATED = 0.3  # the correlation of that with a covariate


@dataclass(frozen=True, eq=False)
class Labelled:
    """What a test was given."""

    a: xr.DataArray
    b: xr.DataArray | None
    n_leading: int  # the subjects' dimension, and those of any conditions
    between: Mapping[str, Any] = field(default_factory=dict)
    correction: str = ""

    @property
    def places(self) -> xr.DataArray:
        first = self.a.isel(dict.fromkeys(self.a.dims[: self.n_leading], 0), drop=True)
        return first.drop_vars("n_windows", errors="ignore")

    def maps(self, columns: Mapping[str, np.ndarray]) -> xr.Dataset:
        places = self.places
        attrs = {key: places.attrs[key] for key in ("atlas", "cortex") if key in places.attrs}
        variables = {name: (places.dims, values, attrs) for name, values in columns.items()}
        return xr.Dataset(variables, places.coords, attrs)


def labels_of(given: Labelled | None) -> Labelled:
    if given is None:
        raise InputError("The test was of plain arrays. Give it labelled maps, or MNE's objects.")
    return given


def labelled_sides(
    a: Any, b: Any = None, *, n_leading: int = 1, **between: Any
) -> tuple[Any, Any, Labelled | None]:
    """The sides as arrays, with their labels if they have any. It warns of unequal counts."""
    if (
        is_of_mne(a)
        and is_of_mne(b)
        and isinstance(a, list | tuple)
        and isinstance(b, list | tuple)
    ):
        both = as_map([*a, *b])  # so that they have the same places and times
        a, b = both[: len(a)], both[len(a) :]
    a, b = _with_labels(a), _with_labels(b)
    if not isinstance(a, xr.DataArray) or a.ndim < n_leading:
        return a, b, None
    if isinstance(b, xr.DataArray) and set(b.dims) == set(a.dims):
        _check_paired(a, b)
        b = in_the_order_of(a, b)
    elif b is not None and np.shape(b) == a.shape:
        b = xr.DataArray(np.asarray(b), dims=a.dims, attrs=getattr(b, "attrs", {}))
    between = {name: given for name, given in between.items() if given is not None}
    labelled = Labelled(a, b if isinstance(b, xr.DataArray) else None, n_leading, between)
    if a.attrs.get("biased_by_count") and (unequal := _unequal_counts(labelled)):
        warn(
            f"These values are biased by the number of windows, and that {unequal}. The difference "
            "may be this bias alone. Compute them with ct.matched_values."
        )
    return a, b, labelled


def _with_labels(given: Any) -> Any:
    is_list = isinstance(given, list | tuple)
    if is_of_mne(given) and not is_list:
        raise InputError(f"Give a list with each subject's {type(given).__name__}, not just one.")
    if is_of_mne(given):
        return as_map(given)
    if is_list and isinstance(first_of(given), xr.DataArray):
        try:
            return as_map(given)
        except InputError as error:
            warn(f"{error} They were compared by their order, and not by their labels.")
    if isinstance(given, xr.DataArray) and "subject" in given.dims:
        return given.transpose("subject", ...)
    return given


def _check_paired(a: xr.DataArray, b: xr.DataArray) -> None:
    """Other labels may be meant to differ, as two spans of time do; so may all of the subjects."""
    first, second = (set(side.indexes.get("subject", ())) for side in (a, b))
    if first & second and first != second:
        raise InputError(
            f"Only one side has the subjects {listing(sorted(first ^ second))}. Select those that "
            "both have."
        )


def _counts(values: xr.DataArray, n_leading: int) -> np.ndarray | None:
    """Subjects x conditions."""
    if (counts := counts_of(values)) is None:
        return None
    leading = values.isel(dict.fromkeys(values.dims[n_leading:], 0))
    if "n_windows" in values.coords:
        counts = leading["n_windows"].broadcast_like(leading).transpose(*leading.dims).values
    return np.broadcast_to(counts, leading.shape).reshape(len(values), -1).astype(float)


def _unequal_counts(given: Labelled) -> str:
    """In words; empty if they are near enough."""
    sides = [_counts(x, given.n_leading) for x in (given.a, given.b) if x is not None]
    known = [counts for counts in sides if counts is not None]
    if len(known) < len(sides) or len({len(counts) for counts in known}) > 1:
        return ""
    counts = np.hstack(known)
    compared = {"sides": list(counts.T)}
    if "groups" in given.between:
        numbers = group_numbers(given.between["groups"], len(counts))
        compared["groups"] = [counts[numbers == number] for number in np.unique(numbers)]
    for name, parts in compared.items():
        biases = np.array([np.mean(1 / part) for part in parts])
        if biases.max() > (1 + _UNEQUAL) * biases.min():
            means = [part.mean() for part in parts]
            return (
                f"differs between the {name}: from {min(means):.0f} to {max(means):.0f} on average"
            )
    biases = np.mean(1 / counts, axis=1)
    if "covariate" in given.between and biases.std() > _UNEQUAL * biases.mean():
        covariate = covariate_values(given.between["covariate"], len(counts))
        if abs(np.corrcoef(covariate, biases)[0, 1]) > _RELATED:
            return "goes with the covariate"
    return ""


def with_peak_labels(
    clusters: pd.DataFrame, labels: np.ndarray, places: xr.DataArray
) -> pd.DataFrame:
    """The labels of each cluster's peak, and its extent along numeric axes such as time."""
    peaks = dict(zip(places.dims, np.unravel_index(clusters["peak"], places.shape), strict=True))
    members = dict(zip(places.dims, np.nonzero(labels >= 0), strict=True))
    columns = {}
    for name, coord in places.coords.items():
        if coord.ndim != 1:
            continue
        columns[name] = coord.values[peaks[coord.dims[0]]]
        if name in places.dims and name not in _PLACES and coord.dtype.kind in "iuf":
            held = pd.Series(coord.values[members[name]]).groupby(labels[labels >= 0])
            columns |= {f"{name}_from": held.min().to_numpy(), f"{name}_to": held.max().to_numpy()}
    for dim in {"vertex", "point"} & set(places.dims):
        with suppress(InputError, KeyError):  # they may not be in MNI space
            located = load_atlas().locate(mni_positions(places)[peaks[dim]].round(1))
            columns = {k: located[k].to_numpy() for k in ("hemisphere", "parcel", *"xyz")} | columns
    return clusters.assign(**{str(k): x for k, x in columns.items() if k not in clusters})
