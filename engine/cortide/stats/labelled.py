"""The labels of values on their way into a test, and of its results."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cortide.inverse.from_mne import as_map, is_mne_map
from cortide.stats.regressors import covariate_values, group_numbers
from cortide_atlases.atlas import load_atlas
from cortide_atlases.mne_objects import counts_of, first_of, in_the_order_of
from cortide_atlases.parcellation import mni_positions
from cortide_runtime.errors import InputError, listing, warn

_PLACE_DIMS = ("vertex", "point", "parcel", "channel", "component")
_BIAS_TOLERANCE = 0.05  # relative difference in the mean of 1 / count, which a bias grows with
_MAX_COVARIATE_R = 0.3  # the correlation of 1 / count with a covariate


@dataclass(frozen=True, eq=False)
class LabelledInput:
    """A test's input with its labels, from which the result's maps are labelled."""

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


def labels_of(labelled: LabelledInput | None) -> LabelledInput:
    if labelled is None:
        raise InputError(
            "The test was run on plain arrays, so its places have no labels. Run it on labelled "
            "maps, or on MNE's objects."
        )
    return labelled


def labelled_sides(
    a: Any, b: Any = None, *, n_leading: int = 1, **between: Any
) -> tuple[Any, Any, LabelledInput | None]:
    """The sides as arrays, with their labels if they have any. It warns of unequal counts."""
    if (
        is_mne_map(a)
        and is_mne_map(b)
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
    between = {name: column for name, column in between.items() if column is not None}
    labelled = LabelledInput(a, b if isinstance(b, xr.DataArray) else None, n_leading, between)
    if a.attrs.get("biased_by_count") and (unequal := _unequal_counts(labelled)):
        warn(
            f"These values are biased by the number of windows, and that {unequal}. The difference "
            "may be this bias alone. Compute them with ct.matched_values."
        )
    return a, b, labelled


def _with_labels(values: Any) -> Any:
    is_list = isinstance(values, list | tuple)
    if is_mne_map(values) and not is_list:
        raise InputError(f"Give a list with each subject's {type(values).__name__}, not just one.")
    if is_mne_map(values):
        return as_map(values)
    if is_list and isinstance(first_of(values), xr.DataArray):
        try:
            return as_map(values)
        except InputError as error:
            warn(f"{error} They were compared by their order, and not by their labels.")
    if isinstance(values, xr.DataArray) and "subject" in values.dims:
        return values.transpose("subject", ...)
    return values


def _check_paired(a: xr.DataArray, b: xr.DataArray) -> None:
    """Refuse sides that share only some subjects. Wholly different labels may be intended."""
    first, second = (set(side.indexes.get("subject", ())) for side in (a, b))
    if first & second and first != second:
        raise InputError(
            f"Only one side has the subjects {listing(sorted(first ^ second))}. Select those that "
            "both have."
        )


def _counts(values: xr.DataArray, n_leading: int) -> np.ndarray | None:
    """The numbers of windows as subjects x conditions, if the values record them."""
    if (counts := counts_of(values)) is None:
        return None
    leading = values.isel(dict.fromkeys(values.dims[n_leading:], 0))
    if "n_windows" in values.coords:
        counts = leading["n_windows"].broadcast_like(leading).transpose(*leading.dims).values
    return np.broadcast_to(counts, leading.shape).reshape(len(values), -1).astype(float)


def _unequal_counts(labelled: LabelledInput) -> str:
    """How the number of windows differs, in words; empty if it is similar enough."""
    sides = [
        _counts(side, labelled.n_leading) for side in (labelled.a, labelled.b) if side is not None
    ]
    known = [counts for counts in sides if counts is not None]
    if len(known) < len(sides) or len({len(counts) for counts in known}) > 1:
        return ""
    counts = np.hstack(known)
    compared = {"sides": list(counts.T)}
    if "groups" in labelled.between:
        numbers = group_numbers(labelled.between["groups"], len(counts))
        compared["groups"] = [counts[numbers == number] for number in np.unique(numbers)]
    for name, parts in compared.items():
        biases = np.array([np.mean(1 / part) for part in parts])
        if biases.max() > (1 + _BIAS_TOLERANCE) * biases.min():
            means = [part.mean() for part in parts]
            return (
                f"differs between the {name}: from {min(means):.0f} to {max(means):.0f} on average"
            )
    biases = np.mean(1 / counts, axis=1)
    if "covariate" in labelled.between and biases.std() > _BIAS_TOLERANCE * biases.mean():
        covariate = covariate_values(labelled.between["covariate"], len(counts))
        if abs(np.corrcoef(covariate, biases)[0, 1]) > _MAX_COVARIATE_R:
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
        if name in places.dims and name not in _PLACE_DIMS and coord.dtype.kind in "iuf":
            by_cluster = pd.Series(coord.values[members[name]]).groupby(labels[labels >= 0])
            columns |= {
                f"{name}_from": by_cluster.min().to_numpy(),
                f"{name}_to": by_cluster.max().to_numpy(),
            }
    for dim in {"vertex", "point"} & set(places.dims):
        with suppress(InputError, KeyError):  # they may not be in MNI space
            located = load_atlas().locate(mni_positions(places)[peaks[dim]].round(1))
            columns = {k: located[k].to_numpy() for k in ("hemisphere", "parcel", *"xyz")} | columns
    return clusters.assign(**{str(k): x for k, x in columns.items() if k not in clusters})
