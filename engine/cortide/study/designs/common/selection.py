"""Select labels, times, frequencies and places from a measure's values."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from cortide.sections import as_list
from cortide.study.measures.measure import Measure
from cortide.study.results.layout import (
    HEMISPHERE_KEYS,
    SERIES,
    pair_ends,
    pair_name,
    place_names,
    place_of,
)
from cortide.study.settings.tests import Selector
from cortide_atlases.merging import parcels_containing
from cortide_atlases.parcellation import mni_positions
from cortide_runtime.errors import InputError, check_choice

_PLACE_KEYS = (*HEMISPHERE_KEYS, "parcel", "vertex", "seed", "target")
PAIR_KEYS = {  # each with the same of the other end
    "seed": "target",
    "target": "seed",
    "seed_hemisphere": "target_hemisphere",
    "target_hemisphere": "seed_hemisphere",
}
_OPPOSITE = {"lh": "rh", "rh": "lh", "contra": "ipsi", "ipsi": "contra"}


def select(values: xr.DataArray, key: str, wanted: Any, *, keep: bool = False) -> xr.DataArray:
    """Listed labels are averaged, unless they are places or are to be kept."""
    check_choice(
        "A key of the selection", key, [name for name in values.coords if name not in "xyz"]
    )
    (dim,), stored, listed = values[key].dims, values[key].values, as_list(wanted)
    if key in SERIES:
        return _select_in_series(values, key, listed)
    if key in ("parcel", "seed", "target"):
        listed = [name for label in listed for name in parcels_containing(label, stored.tolist())]
    for label in listed:
        check_choice(key, label, dict.fromkeys(stored.tolist()))
    chosen = values.isel({dim: np.isin(stored, listed)})
    if keep or dim == place_of(values):
        return chosen
    return chosen.mean(dim, skipna=False, keep_attrs=True)


def check_series(key: str, wanted: Any, limits: Sequence[float] | None) -> None:
    """Refuse a selection of times or frequencies, as far as the settings alone can tell."""
    listed = as_list(wanted)
    if not all(isinstance(x, int | float) for x in listed):
        raise InputError(f"{key} must be a number, a range of two, or a list of three or more.")
    if len(listed) == 2 and listed[0] > listed[1]:
        raise InputError(f"Two numbers are a range of {key}. Put the lower one first.")
    if limits and (min(listed) < limits[0] - 1e-6 or min(listed) > limits[1] + 1e-6):
        raise InputError(f"{key} must lie in the measure's band, {limits[0]:g} to {limits[1]:g}.")


def _select_in_series(values: xr.DataArray, dim: str, listed: list[float]) -> xr.DataArray:
    """Two numbers are a range. Otherwise each stands for the nearest time or frequency."""
    stored = values[dim].values
    last = stored.max() + np.diff(stored).max(initial=1e-6)
    if not all(stored.min() - 1e-6 <= x <= last for x in listed):
        raise InputError(
            f"{dim} must be a number, or a range, from {stored.min():g} to {stored.max():g}."
        )
    nearest = np.abs(stored - np.array(listed)[:, None]).argmin(axis=1)
    if len(listed) == 1:
        return values.isel({dim: nearest[0]}, drop=True)
    if len(listed) > 2:
        if len(set(nearest)) < len(set(listed)):
            raise InputError(
                f"The listed values of {dim} are closer than those of the measure. List fewer."
            )
        return values.isel({dim: np.unique(nearest)})
    inside = (stored >= listed[0] - 1e-9) & (stored <= listed[1] + 1e-9)
    if not inside.any():
        raise InputError(f"The range of {dim} holds none of the measure's values. Widen it.")
    return values.isel({dim: inside})


def select_pairs(values: xr.DataArray, selector: Selector, measure: Measure) -> xr.DataArray:
    """Select pairs by their seeds and targets.

    A pair without a direction is stored once. It is reversed where that makes it one of those
    selected, and the measure asked for it that way round too.
    """
    wanted = {key: selector[key] for key in PAIR_KEYS if key in selector}
    if not wanted:
        return values
    ends = pair_ends(values)
    can_turn = np.full(len(ends), bool(measure.backwards))
    for end, named in enumerate(measure.pair_ends()):
        allowed = {name.casefold() for name in (*(named or ()), *ends[:, end])}
        for row, name in enumerate(np.char.lower(ends[:, 1 - end]) if named else ()):
            can_turn[row] &= name in allowed or name.partition(" ")[2] in allowed
    turned = values.isel(pair=can_turn)
    turned = turned.copy(data=measure.backwards * turned.values).assign_coords(
        {"pair": [pair_name(*pair[::-1]) for pair in ends[can_turn]]}
        | {
            key: ("pair", turned[other].values)
            for key, other in PAIR_KEYS.items()
            if key in turned.coords
        }
    )
    numbers = np.r_[np.arange(len(ends)), np.flatnonzero(can_turn)]
    both = xr.concat([values, turned], "pair", coords="minimal").assign_coords(
        number=("pair", numbers)
    )
    for key, labels in wanted.items():
        both = select(both, key, labels)
    once = np.unique(both["number"].values, return_index=True)[1]
    return both.isel(pair=once).drop_vars("number")


def positions_selected(values: xr.DataArray, dim: str, wanted: Any) -> np.ndarray:
    positions = xr.DataArray(np.arange(values.sizes[dim]), {dim: values[dim].values})
    return np.atleast_1d(select(positions, dim, wanted, keep=True).values)


def mirrors(first: Selector, other: Selector) -> bool:
    sides = [as_list(selector.get("hemisphere")) for selector in (first, other)]
    return sides in ([["lh"], ["rh"]], [["rh"], ["lh"]])


def opposite(selector: Selector, others: Sequence[Selector]) -> Selector:
    """The selector in the other hemisphere, with the places of its match among the ``others``."""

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
        mirror_images = positions[side] * np.array([-1, 1, 1])
        nearest = KDTree(positions[~side]).query(mirror_images)[1]
        order[side] = np.flatnonzero(~side)[nearest]
    return order


def significant_places(result: xr.Dataset, alpha: float) -> set[str]:
    significant = result["p_corrected"] <= alpha
    if (place := place_of(significant)) is None:
        return set()
    anywhere = significant.any([dim for dim in significant.dims if dim != place]).values
    return set(np.array(_place_keys(significant))[anywhere].tolist())


def place_key(name: str) -> str:
    """After folding, a parcel that passed on one side may be tested on either."""
    return name.removeprefix("contra ").removeprefix("ipsi ")


def are_among(values: xr.DataArray, keys: Collection[str], measure: Measure) -> np.ndarray:
    """Whether each place is among the keys. An undirected pair may be there from either end."""
    is_among = np.isin(_place_keys(values), list(keys))
    if "pair" in values.dims and measure.backwards:
        is_among |= np.isin([pair_name(*pair[::-1]) for pair in pair_ends(values)], list(keys))
    return is_among


def _place_keys(values: xr.DataArray) -> list[str]:
    return list(map(place_key, place_names(values)))
