"""Bring vertex and parcel values onto the template's full mesh."""

from typing import Any

import numpy as np
import xarray as xr

from cortide.inverse.from_mne import as_map, is_mne_map
from cortide_atlases.merging import atlas_for
from cortide_atlases.mne_objects import as_numbers, first_of, is_label
from cortide_atlases.parcellation import Atlas, parcel_rows, template_index
from cortide_atlases.template import ICO_VERTICES, N_VERTICES, nearest_coarse_vertex
from cortide_runtime.errors import InputError, listing


def labelled(values: Any, src: Any, subjects_dir: Any) -> xr.DataArray:
    """As ``as_map``, but a map on a person's cortex stays there if their folder is given."""
    if subjects_dir is not None and "vertex" in (unmorphed := as_map(values)).dims:
        return unmorphed
    return as_map(values, src=src, subjects_dir=subjects_dir)


def check_real(values: Any) -> None:
    if np.iscomplexobj(getattr(values, "values", 0)):
        raise InputError("The values are complex. Give their magnitude, or their phase.")


def single_map(values: Any, time: Any, src: Any, subjects_dir: Any = None) -> tuple[Any, Any, str]:
    """Reduce a list to its mean, and a time course to one moment or the mean over a span.

    Returns the map, the time that was taken, and those choices in words.
    """
    is_list, choices = isinstance(values, list | tuple), []
    if is_mne_map(values) or is_label(values) or isinstance(first_of(values), xr.DataArray):
        values = labelled(values, src, subjects_dir)
    check_real(values)
    if is_list and "subject" in getattr(values, "dims", ()):
        choices.append(f"mean of {values.sizes['subject']}")
        values = values.mean("subject", keep_attrs=True)
    if getattr(values, "sizes", {}).get("time", 1) == 1:
        if time is not None and "time" not in getattr(values, "coords", ()):
            raise InputError("These values do not run over time. Leave time out.")
        return values, time, ", ".join(choices)
    if time is None:
        heights = abs(values).fillna(-1).max([dim for dim in values.dims if dim != "time"])
        time = values["time"].values[heights.values.argmax()]
        choices.append(f"peak at {1000 * time:.4g} ms")
    else:
        span = " to ".join(f"{1000 * seconds:.4g}" for seconds in np.ravel(time))
        choices.append(f"{span} ms")
    return _during(values, time).mean("time", keep_attrs=True), time, ", ".join(choices)


def mask_at(mask: Any, time: Any, src: Any, subjects_dir: Any) -> Any:
    """A mask at that time. Over a span, a place is true if it is so at any time."""
    if is_mne_map(mask) or is_label(mask):
        mask = labelled(mask, src, subjects_dir)
    if time is None or "time" not in getattr(mask, "dims", ()):
        return mask
    return _during(mask, time).max("time", keep_attrs=True)


def _during(values: xr.DataArray, time: Any) -> xr.DataArray:
    """The samples within a span of time, or else the one nearest to its middle."""
    times, ends = values["time"].values, as_numbers([time], "in seconds, for time").ravel()
    slack = np.diff(times).max(initial=0) + 1e-9
    is_inside = times.min() - slack <= ends.min() and ends.max() <= times.max() + slack
    if len(ends) > 2 or not is_inside or ends[0] > ends[-1]:
        raise InputError(
            f"time is one time or two rising ones, in seconds from {times.min():g} to "
            f"{times.max():g}, not {time}."
        )
    inside = np.flatnonzero((times >= ends[0] - 1e-9) & (times <= ends[-1] + 1e-9))
    nearest = np.abs(times - ends.mean()).argmin()
    return values.isel(time=inside if len(inside) else [nearest])


def on_template(values: Any, atlas: Atlas | None) -> np.ndarray:
    """A value for each of the template's 20,484 vertices, NaN where the map has none."""
    if isinstance(values, xr.DataArray):
        singletons = [dim for dim in values.dims[:-1] if values.sizes[dim] == 1]
        values = values.squeeze(singletons, drop=True)
        if values.dims not in (("vertex",), ("parcel",)):
            raise InputError(
                f"A brain shows one value a vertex or parcel, and this array has the dimensions "
                f"{listing(values.dims)}. Select or average the others first."
            )
        if "hemisphere" in values.coords and values.dims == ("parcel",):
            return _from_parcels(values, atlas_for(values, atlas))
        if "hemisphere" in values.coords:
            return _from_vertices(values)
    values = as_numbers(values, "a labelled map, or MNE's source estimate or label")
    if values.shape in [(2 * n,) for n in ICO_VERTICES.values()]:
        return values.reshape(2, -1)[:, nearest_coarse_vertex(len(values) // 2)].ravel()
    if atlas is not None and values.shape == (len(atlas.parcels),):
        return np.append(values, np.nan)[atlas.labels]
    raise InputError(
        f"Values of shape {values.shape} fit neither the template's 20484 vertices nor an "
        "atlas. For parcel values, pass atlas=."
    )


def _from_parcels(values: xr.DataArray, atlas: Atlas) -> np.ndarray:
    by_row = np.full(len(atlas.parcels) + 1, np.nan)
    by_row[parcel_rows(values, atlas)] = values.values
    return by_row[atlas.labels]


def _from_vertices(values: xr.DataArray) -> np.ndarray:
    """Spread a map on a coarser mesh to the nearest vertices of the full one."""
    side, vertex = np.divmod(template_index(values), N_VERTICES)
    size = min(n for n in ICO_VERTICES.values() if n > vertex.max())
    coarse = np.full((2, size), np.nan)
    coarse[side, vertex] = values.values
    return coarse[:, nearest_coarse_vertex(size)].ravel()
