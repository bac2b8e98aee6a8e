"""A subject's maps as MNE's source estimates."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from cortide.inverse.operator import source_estimate
from cortide.study.designs.common.selection import select
from cortide.study.results.layout import SOURCES, source_maps
from cortide.study.subject.plan import Plan
from cortide.study.subject.preparation import Preparation
from cortide.study.subject.values import values_of
from cortide_atlases.parcellation import mni_positions
from cortide_atlases.template import HEMISPHERES
from cortide_runtime.errors import InputError, check_choice, listing, naming


def maps_of(preparation: Preparation, name: str) -> xr.DataArray:
    """A measure's stored source maps or, if only its parcels or regions are stored, the same
    measure computed at each source."""
    study = preparation.study
    if name in study.measures and name not in study.mapped:
        raise InputError(
            f"{name} has no value at each source. Take the time courses of its parcels, or its "
            "table from the results."
        )
    check_choice("measure", name, study.mapped)
    plan = Plan(preparation)
    with naming(f"measures.{name}"):
        maps = source_maps(values_of(plan.values[name]()))
        return (values_of(plan.at_sources(name)()) if maps is None else maps)["value"]


def time_axis(maps: xr.DataArray) -> str | None:
    """The dimension that becomes an estimate's times. As in MNE's source spectra, that is frequency
    if there is no time."""
    return next((dim for dim in ("time", "frequency") if dim in maps.dims), None)


def chosen_map(maps: xr.DataArray, labels: Mapping[str, Any]) -> xr.DataArray:
    """The one map that the labels select, over sources and any axis of time."""
    for key, wanted in labels.items():
        maps = select(maps, key, wanted)
    others = [dim for dim in maps.dims if dim not in (*SOURCES, time_axis(maps))]
    for dim in others:
        if maps.sizes[dim] > 1:
            raise InputError(f"Choose a {dim} with {dim}=, among {listing(maps[dim].values)}.")
    return maps.squeeze(others, drop=True)


def estimate_of(single: xr.DataArray, preparation: Preparation) -> Any:
    """One map as MNE's estimate: on fsaverage or, for a volume, at the forward model's points."""
    axis, first, step = time_axis(single), 0.0, 1.0
    if axis is not None:
        times = single[axis].values
        first, step = times[0], np.ptp(times) / (len(times) - 1) if len(times) > 1 else 1
        if not np.allclose(times, first + step * np.arange(len(times)), rtol=0, atol=1e-3 * step):
            raise InputError(
                f"MNE's source estimates need even steps of {axis}, which this measure lacks. "
                f"Choose one {axis} with {axis}= or, in an export, leave source_estimate out of "
                "export.items."
            )
    place = "point" if "point" in single.dims else "vertex"
    values = single.transpose(place, ...).values.reshape(single.sizes[place], -1)
    if place == "point":
        sources = preparation.lead().sources
        nearest = KDTree(mni_positions(single)).query(1000 * sources.mni)[1]
        return source_estimate(values[nearest], sources, first, step)
    vertices = [single["vertex"].values[single["hemisphere"] == side] for side in HEMISPHERES]
    return mne.SourceEstimate(values.copy(), vertices, first, step, "fsaverage")
