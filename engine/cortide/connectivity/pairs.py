"""Connectivity between the places of a spatial filter."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from cortide.connectivity.autocovariance import autocovariances
from cortide.connectivity.envelopes import (
    envelope_stride,
    pairwise_envelopes,
    plain_envelopes,
    symmetric_orthogonaliser,
)
from cortide.connectivity.granger import granger
from cortide.connectivity.methods import METHODS
from cortide.connectivity.spectral import SPECTRAL_MEASURES
from cortide.inverse.from_mne import as_inverse
from cortide.inverse.operator import Inverse
from cortide.inverse.whitening import covariance, estimate_rank
from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.filters import SpatialFilter, through, with_count
from cortide.spectral.fourier import Transform, plan_transform, transformed_together
from cortide.spectral.mne_weights import is_mne_filter
from cortide.spectral.narrowband import analytic_taps, map_convolved
from cortide_atlases.atlas import load_atlas
from cortide_runtime.errors import InputError, check_choice
from cortide_runtime.memory import check_size


def pair_connectivity(
    epochs: Any,
    *,
    method: str | Sequence[str] = "imcoh",
    inverse: Any = None,
    atlas: Any = "glasser",
    seeds: Sequence[str] | None = None,
    targets: Sequence[str] | None = None,
    band: Sequence[float] | None = None,
    frequency: float | None = None,
    taper: str = "hann",
    bandwidth: float | None = None,
    n_components: int = 3,
    n_lags: int | None = None,
    window: float | None = None,
    overlap: float = 0.5,
) -> xr.DataArray:
    """Seeds x targets, of channels or, given an inverse, of the atlas's parcels.

    Several methods share one transform, and give a ``measure`` dimension. A place's value with
    itself is NaN. With ``bandwidth``, Slepian tapers of that width are read at each bin.
    ``gc`` is the flow from the seed to the target, by a model with ``n_lags``.
    """
    methods = [method] if isinstance(method, str) else list(method)
    for name in methods:
        check_choice("method", name, METHODS)
    windows = windows_of(epochs, window=window, overlap=overlap)
    if isinstance(inverse, Inverse) or is_mne_filter(inverse):
        inverse, atlas = as_inverse(inverse), load_atlas(atlas)
        takes_several = any(METHODS[name].is_multivariate for name in methods)
        inverse = inverse.parcels(atlas, windows, n_components=n_components if takes_several else 1)
    plan = partial(plan_transform, frequency=frequency, taper=taper, bandwidth=bandwidth)
    options: dict[str, Any] = {"seeds": seeds, "targets": targets, "plan": plan, "n_lags": n_lags}
    result = matrices_in_bands(*through(windows, inverse), methods, [band], **options)
    result = with_count(result.isel(band=0, drop=True), windows, biased=True)
    return result.isel(measure=0, drop=True).rename(method) if isinstance(method, str) else result


def matrices_in_bands(
    windows: Windows,
    spatial: SpatialFilter,
    methods: list[str],
    bands: Sequence[Sequence[float] | None],
    *,
    seeds: Sequence[str] | None,
    targets: Sequence[str] | None,
    plan: Callable[..., Transform],
    n_lags: int | None,
) -> xr.DataArray:
    """Bands x methods x seeds x targets. ``plan`` takes a length, a rate and a ``band``."""
    rows, columns = spatial.find(seeds), spatial.find(targets)
    used = np.union1d(rows, columns)
    used = used[np.isfinite(spatial.kernel[used]).all(axis=(1, 2))]
    weights, known = spatial.weights[used], np.ix_(np.isin(rows, used), np.isin(columns, used))
    ends = [np.searchsorted(used, places[np.isin(places, used)]) for places in (rows, columns)]
    values = np.full((len(bands), len(methods), len(rows), len(columns)), np.nan)
    families = [METHODS[name].family for name in methods]
    transforms = []
    if spectral := [name for name in methods if METHODS[name].family != "envelope"]:
        transforms = [plan(windows.length, windows.sfreq, band=band) for band in bands]
    for transform in transforms:
        _check_observations(spectral, windows, len(transform.tapers), len(transform.frequencies))
        each = len(transform.frequencies) * len(windows) * len(transform.tapers)
        check_size("The spectra", 4 * each * weights[:, :, 0].size, "Narrow the band.")
    at_channels = transformed_together(windows, transforms) if "spectral" in families else iter(())
    for number, band in enumerate(bands):
        if "granger" in families:
            covariances, angles = autocovariances(windows, weights, transforms[number], n_lags)
            flows = granger(covariances, ends[0], ends[1], angles)
        if "spectral" in families:
            coefficients = _at_ends(next(at_channels), windows, weights, ends)
        for matrix, name, family in zip(values[number], methods, families, strict=True):
            if family == "envelope":
                matrix[known] = _envelopes(windows, weights[:, 0], ends, band, name)
            elif family == "granger":
                matrix[known] = flows[name]
            else:
                matrix[known] = SPECTRAL_MEASURES[name](*coefficients)
    values[:, :, rows[:, None] == columns] = np.nan
    names = np.array(spatial.place_names())
    coords = {"measure": methods, "seed": names[rows], "target": names[columns]}
    return xr.DataArray(values, coords, ["band", *coords], "connectivity", dict(spatial.attrs))


def _at_ends(
    at_channels: np.ndarray, windows: Windows, weights: np.ndarray, ends: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the seeds and of the targets."""
    parts = np.ascontiguousarray(at_channels).view(float)
    flat = (weights.reshape(-1, weights.shape[2]) @ parts).view(complex)
    coefficients = flat.reshape(len(flat), *weights.shape[:2], len(windows), -1)
    takes_all = np.array_equal(ends[0], range(len(weights)))
    seeds = coefficients if takes_all else coefficients[:, ends[0]]
    if np.array_equal(ends[0], ends[1]) and not windows.shift:
        return seeds, seeds
    return seeds, np.roll(coefficients[:, ends[1]], -windows.shift, axis=3)


def _check_observations(
    methods: list[str], windows: Windows, n_tapers: int, n_frequencies: int
) -> None:
    if "psi" in methods and n_frequencies < 2:
        raise InputError("The phase slope index needs a band of two bins or more.")
    if len(windows) * (1 if any(METHODS[x].is_by_window for x in methods) else n_tapers) < 2:
        raise InputError(
            "With one window, every pair is perfectly coupled. Cut the data into windows, for "
            f"instance with window = {max(windows.duration / 8, 0.5):.2g}."
        )


def _envelopes(
    windows: Windows,
    weights: np.ndarray,
    own: list[np.ndarray],
    band: Sequence[float] | None,
    method: str,
) -> np.ndarray:
    if band is None:
        raise InputError("An envelope is that of a band. Give one.")
    if (band[1] - band[0]) * windows.duration < 10:
        raise InputError(
            f"The envelope of {band[0]:g}-{band[1]:g} Hz changes too slowly for windows of "
            f"{windows.duration:g} s. Use {10 / (band[1] - band[0]):.2g} s or more."
        )
    taps, correlate = analytic_taps(band, windows.sfreq), pairwise_envelopes
    stride = envelope_stride(windows.length, len(windows), windows.sfreq, band)
    if method == "envelope_symmetric":
        broad = weights @ covariance(windows, centre=True) @ weights.T
        rank = estimate_rank(
            np.linalg.eigvalsh(broad / np.sqrt(np.outer(*[np.diag(broad)] * 2)))[::-1]
        )
        if rank < len(weights):
            raise InputError(
                f"{len(weights)} signals of rank {rank} cannot all be made orthogonal. Use the "
                'pairwise method "envelope", or fewer seeds and targets.'
            )
        narrow = sum(map_convolved(lambda x: x.real @ x.real.T, windows, taps, weights))
        weights, correlate = symmetric_orthogonaliser(np.asarray(narrow)) @ weights, plain_envelopes
    same = np.array_equal(own[0], own[1])

    def correlations(signals: np.ndarray) -> np.ndarray:
        seeds = signals[own[0]]
        return correlate(seeds, seeds if same else signals[own[1]])

    return np.asarray(sum(map_convolved(correlations, windows, taps, weights, stride))) / len(
        windows
    )
