"""A plot's ``where``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cortide.study.plots.data import Plotted
from cortide.study.results.layout import SERIES, pair_ends, pair_name, place_names
from cortide.wording import SERIES_UNITS, joined
from cortide_atlases.merging import members_of
from cortide_runtime.errors import InputError, check_choice

_ENDS = {
    "seed": "target",
    "target": "seed",
    "seed_hemisphere": "target_hemisphere",
    "target_hemisphere": "seed_hemisphere",
}


def selected(plotted: Plotted, where: Mapping[str, Any] | None) -> Plotted:
    """Keys are the columns that label a result's table. Dimensions stay, even with one label."""
    if not isinstance(where, Mapping | None):
        raise InputError(f'where is a dict, such as {{"channel": ["Cz", "Pz"]}}, not {where!r}.')
    if plotted.place == "pair" and plotted.backwards and set(where or ()) & set(_ENDS):
        plotted = _turned_to_fit(plotted, where or {})
    for key, wanted in (where or {}).items():
        values = plotted.values
        check_choice("A key of where", key, [k for k, x in values.coords.items() if x.ndim == 1])
        labels, (dim,) = np.ravel(np.array(wanted, object)).tolist(), values[key].dims
        rows = series_rows(values[key], labels) if key in SERIES else _rows(values, key, labels)
        words = f"subject {joined(map(str, labels))}" if key == "subject" else ""
        plotted = plotted.having(plotted.arrays.isel({dim: rows}), words)
        plotted = replace(plotted, narrowed=plotted.narrowed | {str(dim)})
    return plotted


def _turned_to_fit(plotted: Plotted, where: Mapping[str, Any]) -> Plotted:
    """A pair without a direction is stored from one end, and may be named from either."""
    arrays, ends = plotted.arrays, {k: x for k, x in _ENDS.items() if k in plotted.arrays.coords}

    def fits(keys: Mapping[str, str]) -> np.ndarray:
        matches = [np.ones(arrays.sizes["pair"], bool)]
        for key in where.keys() & ends.keys():
            wanted = set(map(str, np.ravel(where[key])))
            matches.append(np.array([bool(wanted & x) for x in _names(plotted.values, keys[key])]))
        return np.all(matches, axis=0)

    is_turned = fits(ends) & ~fits({key: key for key in ends})
    names = pair_ends(arrays)
    names[is_turned] = names[is_turned, ::-1]
    coords = {k: ("pair", np.where(is_turned, arrays[x], arrays[k])) for k, x in ends.items()}
    arrays = arrays.assign_coords(coords | {"pair": [pair_name(*x) for x in names]})
    if plotted.backwards < 0:
        turned = xr.DataArray(is_turned, dims="pair")
        sources = {"value": "value", "low": "high", "high": "low"}
        arrays = arrays.assign(
            {k: arrays[k].where(~turned, -arrays[x]) for k, x in sources.items() if k in arrays}
        )
        arrays["value"].attrs = plotted.values.attrs
    return plotted.having(arrays)


def nearest_rows(axis: xr.DataArray, wanted: Any) -> np.ndarray:
    labels, unit = axis.values, SERIES_UNITS[str(axis.name)]
    try:
        numbers = np.array(wanted, float).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    slack = np.diff(labels).max(initial=0) + 1e-9
    if not (len(numbers) and (abs(numbers - numbers.clip(labels[0], labels[-1])) <= slack).all()):
        raise InputError(
            f"{axis.name} runs from {labels[0]:g} to {labels[-1]:g} {unit}, so it cannot be "
            f"{wanted!r}."
        )
    return abs(labels - numbers[:, None]).argmin(axis=1)


def series_rows(axis: xr.DataArray, wanted: list[Any]) -> np.ndarray:
    """One number stands for the nearest value, and two for a range."""
    nearest = nearest_rows(axis, wanted)
    if len(wanted) == 1:
        return nearest
    low, high = float(wanted[0]), float(wanted[-1])
    if len(wanted) > 2 or low > high:
        raise InputError(f"{axis.name} is one number, or two rising ones; not {wanted!r}.")
    inside = np.flatnonzero((axis.values >= low - 1e-9) & (axis.values <= high + 1e-9))
    return inside if len(inside) else nearest_rows(axis, (low + high) / 2)


def _names(values: xr.DataArray, key: str) -> list[set[str]]:
    """By which each label can be named. A parcel may have its side, or be in a joined one."""
    labels = list(map(str, values[key].values))
    if key not in ("parcel", "seed", "target"):
        return [{label} for label in labels]
    names = [{label, *members_of(label)} for label in labels]
    if (side_key := "hemisphere" if key == "parcel" else f"{key}_hemisphere") not in values.coords:
        return names
    sided = zip(values[side_key].values, names, strict=True)
    return [bare | {f"{side} {name}" for name in bare} for side, bare in sided]


def _rows(values: xr.DataArray, key: str, wanted: list[Any]) -> list[int]:
    """In the order in which they are named."""
    labels, names = list(map(str, values[key].values)), _names(values, key)
    if not wanted:
        raise InputError(f"where names no {key}. Name one, or leave it out.")
    rows: dict[int, None] = {}
    for name in map(str, wanted):
        if not (found := [row for row, known in enumerate(names) if name in known]):
            check_choice(f"where.{key}", name, dict.fromkeys(labels))
        rows |= dict.fromkeys(found)
    return list(rows)


def at_named_places(plotted: Plotted, *, pool: bool) -> list[tuple[str, str, Plotted]]:
    """Each place's name, type of sensor and values. If none was named, the strongest."""
    if (place := plotted.place) is None:
        return [("", "", plotted)]
    remark = ""
    if place not in plotted.narrowed and not pool and plotted.values.sizes[place] > 1:
        types = plotted.types() if place == "channel" else np.array([""])
        kind = f"{types[0]} " if len(set(types)) > 1 else ""
        plotted = plotted.of_one_type(types[0])
        plotted = plotted.having(plotted.arrays.isel({place: [plotted.peak()[place]]}))
        remark = f" (the largest {kind}{place})"
    names = place_names(plotted.values)
    kinds = plotted.types().tolist() if place == "channel" else [""] * len(names)
    if pool and len(names) > 1:
        if len(set(kinds)) > 1:
            raise InputError("Sensors of different types cannot be pooled. Name those of one type.")
        words = joined(names) if len(names) <= 4 else f"{len(names)} {place}s"
        return [(f"mean of {words}", kinds[0], plotted.averaged(place, ""))]
    return [
        (name + remark, kind, plotted.having(plotted.arrays.isel({place: row}, drop=True)))
        for row, (name, kind) in enumerate(zip(names, kinds, strict=True))
    ]
