"""The linear inverse operator."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
import xarray as xr

from cortide.inverse.lead_fields import LeadField
from cortide.inverse.parcels import along_normals, parcel_kernel, sampled_rows
from cortide.inverse.sources import (
    Sources,
    label_members,
    morph_to_template,
    roi_members,
    source_labels,
)
from cortide.inverse.whitening import covariance
from cortide.recordings.trials import windows_of
from cortide.spectral.filters import SpatialFilter
from cortide_atlases.atlas import Atlas, load_atlas, parcel_coordinates, warn_of_empty_parcels
from cortide_atlases.mne_objects import MNI_POSITIONS, is_label, with_labels
from cortide_atlases.rois import Roi, Rois, warn_of_empty_rois
from cortide_atlases.template import ICO_VERTICES
from cortide_runtime.errors import InputError, check_choice


@dataclass(frozen=True, eq=False, repr=False)
class Inverse(SpatialFilter):
    """``weights`` (sources x orientations x channels) apply to the channels ``ch_names`` as they
    were recorded: whitening, projectors and the EEG reference are part of them."""

    method: str
    rank: dict[str, int]
    lead: LeadField

    @property
    def sources(self) -> Sources:
        return self.lead.sources

    def gain_for(self, n_averaged: float) -> float:
        """dSPM and sLORETA are in units of the noise, which averaging lowers."""
        return np.sqrt(n_averaged) if self.method in ("dspm", "sloreta") else 1.0

    def apply(self, evoked: mne.Evoked, *, vector: bool = False) -> Any:
        """MNE's source estimate: signed if there is one orientation, else the magnitude.

        With ``vector``, the three components along the head's axes.
        """
        if not isinstance(evoked, mne.Evoked):
            raise InputError("apply takes an average. Give epochs.average(), or use time_courses.")
        if vector and self.kernel.shape[1] != 3:
            raise InputError('Vectors need three orientations. Use orientation "free" or "loose".')
        (samples,) = windows_of(evoked).pick(self.ch_names)
        values = self.project(samples * self.gain_for(evoked.nave))
        if not vector:
            values = values[:, 0] if values.shape[1] == 1 else np.linalg.norm(values, axis=1)
        return source_estimate(values, self.sources, evoked.times[0], 1 / evoked.info["sfreq"])

    def parcels(
        self,
        atlas: Any,
        data: Any = None,
        *,
        n_components: int = 1,
        subjects_dir: str | Path | None = None,
    ) -> SpatialFilter:
        """A filter from channels straight to parcels: the principal components of each parcel in
        the data or, without data, the sign-flipped mean of its sources. MNE's labels, in place of
        an atlas, give a ``region`` each, and may overlap."""
        if n_components < 1 or (
            data is None and (n_components > 1 or self.sources.kind == "volume")
        ):
            raise InputError("Give data, and n_components of 1 or more, for principal components.")
        white = None if data is None else _whitened_covariance(self, data)
        return _folded(self, atlas, white, n_components, subjects_dir)

    def to_template(
        self, values: xr.DataArray, *, spacing: str = "ico5", subjects_dir: str | Path | None = None
    ) -> xr.DataArray:
        """Morph a map over this inverse's cortical sources to the template."""
        check_choice("spacing", spacing, ICO_VERTICES)
        values = with_labels(values)
        if getattr(values, "sizes", {}).get("vertex") != len(self.kernel):
            raise InputError(
                "Give a cortical map or source estimate that was computed with this inverse."
            )
        return morph_to_template(values, self.sources, spacing, subjects_dir)


def source_estimate(values: np.ndarray, sources: Sources, first: float, step: float) -> Any:
    """MNE's, of sources (x 3) x times. That of a volume is told where its points are."""
    name = "Vol" * (sources.kind == "volume") + "Vector" * (values.ndim == 3) + "SourceEstimate"
    estimate = getattr(mne, name)(values, sources.vertices, first, step, sources.subject or None)
    if sources.kind == "volume":
        setattr(estimate, MNI_POSITIONS, 1000 * sources.mni)
    return estimate


def _whitened_covariance(inverse: Inverse, data: Any) -> np.ndarray:
    sensors = covariance(windows_of(data).pick(inverse.ch_names), centre=True)
    return inverse.whitener @ sensors @ inverse.whitener.T


def sampled_parcels(
    inverse: Inverse, atlas: Atlas | Rois, data: Any, n_components: int
) -> SpatialFilter:
    """As ``Inverse.parcels``, for only the ``sampled_rows``."""
    white = _whitened_covariance(inverse, data)
    return _folded(inverse, atlas, white, n_components, None, is_sampled=True)


def modelled_parcels(inverse: Inverse, atlas: Atlas | Rois, n_components: int) -> SpatialFilter:
    """Each parcel's principal components under a minimum-norm inverse's own model, not in any data.

    Its whitener makes that model's covariance the identity.
    """
    return _folded(inverse, atlas, np.eye(len(inverse.whitener)), n_components, None)


@lru_cache(maxsize=1)  # each condition and block of a measure asks for the same
def signed_sources(inverse: Inverse) -> Inverse:
    """The current out of the cortex, at each source."""
    if inverse.sources.kind == "volume":
        raise InputError("A current's sign needs the cortex's normals, which a volume lacks.")
    return replace(inverse, kernel=along_normals(inverse.kernel, inverse.sources.normals)[:, None])


def _folded(
    inverse: Inverse,
    places: Any,
    white: np.ndarray | None,
    n_components: int,
    subjects_dir: str | Path | None,
    *,
    is_sampled: bool = False,
) -> SpatialFilter:
    sources = inverse.sources
    if is_label(places):
        given = list(places) if isinstance(places, list | tuple) else [places]
        members = [label_members(sources, label, subjects_dir) for label in given]
        names = [label.name or f"label {number}" for number, label in enumerate(given, 1)]
        warn_of_empty_rois(names, members)
        dim, coords, attrs = "region", {"region": np.array(names)}, {}
    elif not (isinstance(places, dict) and all(isinstance(x, Roi) for x in places.values())):
        places = load_atlas(places)
        labels = source_labels(sources, places, subjects_dir)
        members = [labels == row for row in range(len(places.parcels))]
        warn_of_empty_parcels(places, ~np.any(members, axis=1))
        coords = {name: values for name, (_, values) in parcel_coordinates(places).items()}
        dim, attrs = "parcel", {"atlas": places.name}
    else:
        members = roi_members(sources, places)
        warn_of_empty_rois(places, members)
        dim, coords, attrs = "region", {"region": np.array(list(places))}, {}
    if is_sampled:
        rows = sampled_rows(len(members))
        members, coords = [members[row] for row in rows], {k: x[rows] for k, x in coords.items()}
    sides = np.repeat(np.arange(len(sources.vertices)), [len(x) for x in sources.vertices])
    kernel = parcel_kernel(inverse.kernel, sources.normals, sides, members, white, n_components)
    return SpatialFilter(
        inverse.ch_names, inverse.whitener, kernel, dim, coords, attrs, inverse.unit
    )
