"""Select labels, times, frequencies and places from a measure's values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from cortide.sections import as_list
from cortide.study.results.layout import HEMISPHERE_KEYS, SERIES, place_names, place_of
from cortide.study.settings.tests import Selector
from cortide_atlases.atlas import mni_positions
from cortide_atlases.merging import holders
from cortide_runtime.errors import InputError, check_choice

_PLACE_KEYS = (*HEMISPHERE_KEYS, "parcel", "vertex", "seed", "target")
_OPPOSITE = {"lh": "rh", "rh": "lh", "contra": "ipsi", "ipsi": "contra"}


def select(values: xr.DataArray, key: str, wanted: Any, *, keep: bool = False) -> xr.DataArray:
    """Listed labels are averaged, unless they are places or are to be kept."""
    check_choice("A key of the selection", key, [c for c in values.coords if c not in "xyz"])
    (dim,), held, listed = values[key].dims, values[key].values, as_list(wanted)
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
        listed = [name for label in listed for name in holders(label, held.tolist())]
    for label in listed:
        check_choice(key, label, dict.fromkeys(held.tolist()))
    chosen = values.isel({dim: np.isin(held, listed)})
    if keep or dim == place_of(values):
        return chosen
    return chosen.mean(dim, skipna=False, keep_attrs=True)


def positions_selected(values: xr.DataArray, dim: str, wanted: Any) -> np.ndarray:
    positions = xr.DataArray(np.arange(values.sizes[dim]), {dim: values[dim].values})
    return np.atleast_1d(select(positions, dim, wanted, keep=True).values)


def mirrors(first: Selector, other: Selector) -> bool:
    sides = [as_list(selector.get("hemisphere")) for selector in (first, other)]
    return sides in ([["lh"], ["rh"]], [["rh"], ["lh"]])


def opposite(selector: Selector, others: Sequence[Selector]) -> Selector:
    """The same, but at the places of that one among the ``others`` in the other hemisphere."""

    def places(side: Selector, keys: Sequence[str]) -> dict[str, set]:
        return {key: set(as_list(side[key])) for key in keys if key in side}

    flipped = selector | {
        key: [_OPPOSITE.get(label, label) for label in as_list(selector[key])]
        for key in HEMISPHERE_KEYS
        if key in selector
    }
    for keys in (_PLACE_KEYS, HEMISPHERE_KEYS):  # some atlases name each hemisphere's parcels apart
        for side in others:
            if places(side, keys) == places(flipped, keys):
                return flipped | {key: side[key] for key in _PLACE_KEYS if key in side}
    return flipped


def mirror_order(values: xr.DataArray) -> np.ndarray:
    """For each vertex, the other hemisphere's that is nearest to its mirror image. The template's
    vertex numbers do not mirror each other."""
    positions, left = mni_positions(values), values["hemisphere"].values == "lh"
    order = np.empty(len(positions), int)
    for side in (left, ~left):
        nearest = KDTree(positions[~side]).query(positions[side] * [-1, 1, 1])[1]
        order[side] = np.flatnonzero(~side)[nearest]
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
