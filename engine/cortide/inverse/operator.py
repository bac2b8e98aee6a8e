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
from cortide_atlases.atlas import load_atlas
from cortide_atlases.mne_objects import MNI_POSITIONS, is_label, with_labels
from cortide_atlases.parcellation import Atlas, parcel_coordinates, warn_of_empty_parcels
from cortide_atlases.rois import Roi, Rois, warn_of_empty_rois
from cortide_atlases.template import ICO_VERTICES
from cortide_runtime.errors import InputError, check_choice


@dataclass(frozen=True, eq=False, repr=False)
class Inverse(SpatialFilter):
    """A linear inverse, from `make_inverse` or `as_inverse`. Measures take it as ``inverse``.

    Attributes
    ----------
    weights : ndarray, shape (n_sources, n_orientations, n_channels)
        They apply to the channels as they were recorded: whitening, projectors and the EEG
        reference are part of them.
    ch_names : list of str
        The channels, in the order of the weights.
    method : str
        The solver, such as ``"lcmv"``.
    rank : dict
        The rank that was used, for ``"meg"`` and ``"eeg"``. It is empty for an inverse of MNE's.
    """

    method: str
    rank: dict[str, int]
    lead: LeadField

    @property
    def sources(self) -> Sources:
        return self.lead.sources

    def gain_for(self, n_averaged: float) -> float:
        """The gain for an average of so many trials: dSPM and sLORETA are in units of noise."""
        return np.sqrt(n_averaged) if self.method in ("dspm", "sloreta") else 1.0

    def apply(self, evoked: mne.Evoked, *, vector: bool = False) -> Any:
        """Estimate the sources of an average.

        Parameters
        ----------
        evoked : mne.Evoked
            The average. dSPM and sLORETA grow with the root of its ``nave``, as in MNE.
        vector : bool
            Whether to return the three components along the head's axes. That needs free or loose
            orientations.

        Returns
        -------
        mne.SourceEstimate
            Sources x times, in the inverse's unit: signed if there is one orientation, and else
            the magnitude. It is MNE's volume or vector estimate where that applies.

        Examples
        --------
        >>> person = ct.open_study("cortide-demo/study.toml").subject("01")
        >>> estimate = person.spatial_filter().apply(person.epochs().average())
        >>> estimate.data.shape
        (20484, 200)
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
        """Make a filter from the channels straight to parcels.

        Parameters
        ----------
        atlas : str, path, Atlas, mne.Label or list of mne.Label
            An atlas, or anything that `load_atlas` takes. MNE's labels, on fsaverage or on the
            subject's cortex, give a ``region`` each, and may overlap.
        data : mne.Epochs, mne.io.Raw or None
            The data in which each parcel's principal components are found. With None, a parcel's
            signal is the mean of its sources along their normals, with those that oppose its main
            direction flipped. A volume needs data.
        n_components : int
            The number of principal components of each parcel. More than 1 needs ``data``.
        subjects_dir : path or None
            FreeSurfer's folder, for a subject's own cortex. With None, the anatomy is the one that
            the forward model was made with.

        Returns
        -------
        SpatialFilter
            A filter that measures take as ``inverse``, with ``weights`` of shape (n_parcels,
            n_components, n_channels). They are NaN for a parcel without sources.

        Examples
        --------
        >>> person = ct.open_study("cortide-demo/study.toml").subject("01")
        >>> epochs = person.epochs()
        >>> parcels = person.spatial_filter().parcels("glasser", epochs)
        >>> parcels.weights.shape
        (360, 1, 64)
        >>> ct.band_power(epochs, band=(4, 7), inverse=parcels).dims
        ('parcel',)
        """
        if n_components < 1:
            raise InputError(f"n_components must be 1 or more, not {n_components}.")
        if data is None and (n_components > 1 or self.sources.kind == "volume"):
            raise InputError(
                "Give data, from which the parcels' principal components are found. Without data, "
                "a parcel on the cortex has only one signal, and one in a volume has none."
            )
        whitened_cov = None if data is None else _whitened_covariance(self, data)
        return _parcel_filter(self, atlas, whitened_cov, n_components, subjects_dir)

    def to_template(
        self, values: xr.DataArray, *, spacing: str = "ico5", subjects_dir: str | Path | None = None
    ) -> xr.DataArray:
        """Morph a map from this inverse's cortex to the template.

        Each template vertex takes the value of the nearest source on FreeSurfer's registered
        sphere, without smoothing.

        Parameters
        ----------
        values : xarray.DataArray or mne.SourceEstimate
            A cortical map that was computed with this inverse. It may have further dimensions.
        spacing : {"ico3", "ico4", "ico5"}
            The template's mesh, of 1,284, 5,124 or 20,484 vertices.
        subjects_dir : path or None
            FreeSurfer's folder, for a subject's own cortex. With None, the anatomy is the one that
            the forward model was made with.

        Returns
        -------
        xarray.DataArray, shape (..., n_vertices)
            The map on the template, left hemisphere first; NaN where no source is near.

        Examples
        --------
        >>> person = ct.open_study("cortide-demo/study.toml").subject("01")
        >>> inverse = person.spatial_filter()
        >>> power = ct.band_power(person.epochs(), band=(4, 7), inverse=inverse)
        >>> inverse.to_template(power, spacing="ico4").sizes
        Frozen({'vertex': 5124})
        """
        check_choice("spacing", spacing, ICO_VERTICES)
        values = with_labels(values)
        if getattr(values, "sizes", {}).get("vertex") != len(self.kernel):
            raise InputError(
                "Give a cortical map or source estimate that was computed with this inverse."
            )
        return morph_to_template(values, self.sources, spacing, subjects_dir)


def source_estimate(values: np.ndarray, sources: Sources, first: float, step: float) -> Any:
    """MNE's estimate from sources (x 3) x times. That of a volume also gets its MNI positions."""
    if sources.kind == "volume":
        make = mne.VolVectorSourceEstimate if values.ndim == 3 else mne.VolSourceEstimate
    else:
        make = mne.VectorSourceEstimate if values.ndim == 3 else mne.SourceEstimate
    estimate = make(values, sources.vertices, first, step, sources.subject or None)
    if sources.kind == "volume":
        setattr(estimate, MNI_POSITIONS, 1000 * sources.mni)
    return estimate


def _whitened_covariance(inverse: Inverse, data: Any) -> np.ndarray:
    sensors = covariance(windows_of(data).pick(inverse.ch_names), centre=True)
    return inverse.whitener @ sensors @ inverse.whitener.T


def sampled_parcels(
    inverse: Inverse, atlas: Atlas | Rois, data: Any, n_components: int
) -> SpatialFilter:
    """As ``Inverse.parcels``, but only for the parcels in ``sampled_rows``."""
    whitened_cov = _whitened_covariance(inverse, data)
    return _parcel_filter(inverse, atlas, whitened_cov, n_components, None, is_sampled=True)


def modelled_parcels(inverse: Inverse, atlas: Atlas | Rois, n_components: int) -> SpatialFilter:
    """Each parcel's principal components under a minimum-norm inverse's own model, not in any data.

    Its whitener makes that model's covariance the identity.
    """
    return _parcel_filter(inverse, atlas, np.eye(len(inverse.whitener)), n_components, None)


@lru_cache(maxsize=1)  # each condition and block of a measure asks for the same
def signed_sources(inverse: Inverse) -> Inverse:
    """The inverse with one orientation: the current out of the cortex, at each source."""
    if inverse.sources.kind == "volume":
        raise InputError(
            "A current's sign needs the cortex's normals, which a volume lacks. Use cortical "
            "sources, not a grid."
        )
    return replace(inverse, kernel=along_normals(inverse.kernel, inverse.sources.normals)[:, None])


def _parcel_filter(
    inverse: Inverse,
    places: Any,
    whitened_cov: np.ndarray | None,
    n_components: int,
    subjects_dir: str | Path | None,
    *,
    is_sampled: bool = False,
) -> SpatialFilter:
    """A filter to the ``places``, which are MNE's labels, a study's regions, or an atlas."""
    sources = inverse.sources
    are_regions = isinstance(places, dict) and all(isinstance(roi, Roi) for roi in places.values())
    if is_label(places):
        mne_labels = list(places) if isinstance(places, list | tuple) else [places]
        members = [label_members(sources, label, subjects_dir) for label in mne_labels]
        names = [label.name or f"label {number}" for number, label in enumerate(mne_labels, 1)]
        warn_of_empty_rois(names, members)
        dim, coords, attrs = "region", {"region": np.array(names)}, {}
    elif not are_regions:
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
        members = [members[row] for row in rows]
        coords = {name: values[rows] for name, values in coords.items()}
    sides = np.repeat(np.arange(len(sources.vertices)), [len(side) for side in sources.vertices])
    kernel = parcel_kernel(
        inverse.kernel, sources.normals, sides, members, whitened_cov, n_components
    )
    return SpatialFilter(
        inverse.ch_names, inverse.whitener, kernel, dim, coords, attrs, inverse.unit
    )
