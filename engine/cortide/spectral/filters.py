"""Spatial filters: any linear map from channels to places."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from cortide.recordings.channels import find_channels, types_of
from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.mne_weights import is_mne_filter, weights_of
from cortide_atlases.merging import members_of
from cortide_atlases.mne_objects import source_labelling, type_name
from cortide_runtime.errors import InputError, check_choice
from cortide_runtime.memory import check_size
from cortide_runtime.threads import blocks, thread_map

_UNITS = {"eeg": "V", "mag": "T", "grad": "T/m"}


@dataclass(frozen=True, eq=False, repr=False)
class SpatialFilter:
    """Weights held as ``kernel @ whitener``, so that work is done in the data's own subspace."""

    ch_names: list[str]
    whitener: np.ndarray  # rank x channels
    kernel: np.ndarray  # places x orientations x rank
    dim: str
    coords: Mapping[str, np.ndarray]
    attrs: Mapping[str, Any]
    unit: str

    @property
    def weights(self) -> np.ndarray:
        """Places x orientations x channels."""
        return self._times(self.whitener)

    @property
    def squared_unit(self) -> str:
        return f"({self.unit})²" if {" ", "/"} & set(self.unit) else f"{self.unit}²"

    @property
    def density_unit(self) -> str:
        return f"{self.squared_unit}/Hz"

    @cached_property
    def is_identity(self) -> bool:
        identity = np.eye(len(self.ch_names))
        return np.array_equal(self.kernel, identity[:, None]) and np.array_equal(
            self.whitener, identity
        )

    def _times(self, matrix: np.ndarray) -> np.ndarray:
        flat = self.kernel.reshape(-1, self.kernel.shape[2])
        return (flat @ matrix).reshape(*self.kernel.shape[:2], -1)

    def project(self, values: np.ndarray) -> np.ndarray:
        """From channels x n, real or complex, to places x orientations x n."""
        if not np.iscomplexobj(values):
            return self._times(self.whitener @ values)
        return self.project(np.ascontiguousarray(values).view(float)).view(complex)

    def power(self, cross_spectrum: np.ndarray) -> np.ndarray:
        """w C w' at each place, summed over orientations. For real w, only Re C matters."""
        white = self.whitener @ cross_spectrum.real @ self.whitener.T

        def part(span: slice) -> np.ndarray:
            rows = self.kernel[span].reshape(-1, len(white))
            return np.vecdot(rows @ white, rows).reshape(-1, self.kernel.shape[1]).sum(axis=1)

        return np.maximum(np.concatenate(thread_map(part, blocks(len(self.kernel), 1024))), 0)

    def mean_power(self, coefficients: np.ndarray) -> np.ndarray:
        """The same from channels x observations, by whichever way takes fewer products."""
        parts = np.ascontiguousarray(coefficients).view(float)
        if self.is_identity:
            return np.vecdot(parts, parts) / coefficients.shape[1]
        if parts.shape[1] > len(self.whitener):
            return self.power(parts @ parts.T / coefficients.shape[1])
        projected = self.project(parts)
        return np.vecdot(projected, projected).sum(axis=1) / coefficients.shape[1]

    def time_courses(self, data: Any) -> xr.DataArray:
        """Epochs x places x times; with an orientation dimension if there are several.

        Meant for parcels and components: for all vertices it is a large array.
        """
        windows = windows_of(data).pick(self.ch_names)
        check_size(
            "The time courses",
            len(windows) * windows.length * self.kernel[:, :, 0].size,
            "Use parcels.",
        )
        values = np.array([self.project(window) for window in windows]).transpose(0, 2, 3, 1)
        leading = {"epoch": range(len(windows)), "orientation": range(values.shape[1])}
        courses = self.label(values, "amplitude", **leading, time=windows.times(0))
        courses = courses.transpose("epoch", self.dim, "orientation", "time")
        return courses.isel(orientation=0, drop=True) if values.shape[1] == 1 else courses

    def place_names(self) -> list[str]:
        names = [str(name) for name in self.coords[self.dim]]
        if "hemisphere" not in self.coords:
            return names
        return [
            f"{side} {name}" for side, name in zip(self.coords["hemisphere"], names, strict=True)
        ]

    def find(self, wanted: Sequence[str] | None) -> np.ndarray:
        """The places with these names; all for None. A bare parcel name means both hemispheres, and
        a member's name the joined parcel."""
        names = self.place_names()
        if wanted is None:
            return np.arange(len(names))
        wanted = [wanted] if isinstance(wanted, str) else wanted
        if self.dim == "channel":
            wanted = find_channels(wanted, names)
        rows: dict[str, list[int]] = {}
        for row, (full, bare) in enumerate(
            zip(names, map(str, self.coords[self.dim]), strict=True)
        ):
            for own in (bare, *members_of(bare)) if self.dim == "parcel" else (bare,):
                for name in (full.removesuffix(bare) + own, own):
                    rows.setdefault(name, []).append(row)
        for name in wanted:
            check_choice("A place", name, rows)
        return np.array(list(dict.fromkeys(row for name in wanted for row in rows[name])))

    def at(self, places: np.ndarray) -> "SpatialFilter":
        coords = {name: values[places] for name, values in self.coords.items()}
        return replace(self, kernel=self.kernel[places], coords=coords)

    def label(self, values: np.ndarray, name: str, **leading: Any) -> xr.DataArray:
        """Label an array whose last axis is this filter's places."""
        coords = {key: (self.dim, value) for key, value in self.coords.items()}
        return xr.DataArray(
            values, coords | leading, (*leading, self.dim), name, attrs=dict(self.attrs)
        )

    def __repr__(self) -> str:
        places, orientations, rank = self.kernel.shape
        return (
            f"<{type(self).__name__}: {len(self.ch_names)} channels of rank {rank} to "
            f"{places} x {orientations} ({self.dim} x orientation)>"
        )


def sensor_filter(windows: Windows) -> SpatialFilter:
    """Each channel as it is."""
    names, identity = windows.ch_names, np.eye(len(windows.ch_names))
    unit = " or ".join(dict.fromkeys(_UNITS[kind] for kind in types_of(windows.info, names)))
    coords = {"channel": np.array(names)}
    return SpatialFilter(names, identity, identity[:, None], "channel", coords, {}, unit)


def as_filter(given: Any) -> SpatialFilter:
    if isinstance(given, SpatialFilter):
        return given
    if not is_mne_filter(given):
        raise InputError(
            "inverse takes a filter of Cortide's, or MNE's InverseOperator or Beamformer, not "
            f"{type_name(given)}."
        )
    own = weights_of(given)
    labels = source_labelling(own.vertices, own.subject, on_surface=own.on_surface)
    return SpatialFilter(own.ch_names, np.eye(len(own.ch_names)), own.weights, *labels, own.unit)


def through(windows: Windows, given: Any) -> tuple[Windows, SpatialFilter]:
    """The windows with the filter's channels in the filter's order, and the filter."""
    spatial = sensor_filter(windows) if given is None else as_filter(given)
    return windows.pick(spatial.ch_names), spatial


def with_count(values: xr.DataArray, windows: Windows, *, biased: bool) -> xr.DataArray:
    """So that a test can tell if its sides differ in a count that biases them."""
    return values.assign_attrs(n_windows=len(windows), biased_by_count=int(biased))
