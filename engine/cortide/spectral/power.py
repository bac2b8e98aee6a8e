"""Band power."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.filters import SpatialFilter, through
from cortide.spectral.fourier import (
    Transform,
    plan_transform,
    real_cross_spectrum,
    transformed_together,
)
from cortide_runtime.threads import blocks


def band_cross_spectrum(windows: Windows, transform: Transform) -> np.ndarray:
    """Re C, channels x channels, averaged over windows, tapers and frequencies."""
    return band_cross_spectra(windows, [transform])[0]


def band_cross_spectra(
    windows: Windows, transforms: Sequence[Transform], weights: Sequence[np.ndarray] = ()
) -> np.ndarray:
    """The same for each transform. ``weights`` multiply its frequencies' cross-spectra."""
    totals = np.zeros((len(transforms), len(windows.ch_names), len(windows.ch_names)))
    for batch in blocks(len(windows), 64):
        together = transformed_together(windows.select(batch), transforms)
        for band, coefficients in enumerate(together):
            if weights:
                coefficients = coefficients * np.sqrt(weights[band])[:, None, None]
            flat = coefficients.swapaxes(0, 1).reshape(len(windows.ch_names), -1)
            totals[band] += real_cross_spectrum(flat) * (batch.stop - batch.start)
    return totals / len(windows)


def powers_in(
    windows: Windows, spatial: SpatialFilter, transforms: Sequence[Transform]
) -> np.ndarray:
    """Transforms x places: the mean density at each one's frequencies."""
    return np.array([spatial.power(cross) for cross in band_cross_spectra(windows, transforms)])


def relative_powers(
    windows: Windows,
    spatial: SpatialFilter,
    bands: Sequence[Sequence[float]],
    whole: Sequence[float],
) -> np.ndarray:
    """Bands x places: each one's area under the Hann spectrum, as a share of the whole range's.

    The spectrum runs straight from bin to bin. So a bin on the edge of two bands counts half in
    each, and the shares of bands that fill the range sum to 1.
    """
    hann, duration = plan_transform(windows.length, windows.sfreq, band=whole), windows.duration
    transforms, weights = [], []
    for low, high in duration * np.array([*bands, whole]):
        bins = np.arange(max(np.floor(low), 1), np.ceil(high) + 1)
        transforms.append(replace(hann, frequencies=bins / duration))
        weights.append(len(bins) * (_area_below(high - bins) - _area_below(low - bins)))
    *areas, total = map(spatial.power, band_cross_spectra(windows, transforms, weights))
    return np.array(areas) / np.where(total > 0, total, np.nan)


def _area_below(distances: np.ndarray) -> np.ndarray:
    """Of a bin's triangle, which reaches to its neighbours, up to so many bins above it."""
    inside = distances.clip(-1, 1)
    return 0.5 + inside - inside * np.abs(inside) / 2


def place_spectra(windows: Windows, spatial: SpatialFilter, transform: Transform) -> np.ndarray:
    """Places x frequencies: the power spectral density."""
    power = np.zeros((len(spatial.kernel), len(transform.frequencies)))
    for batch in blocks(len(windows), 64):
        for column, x in enumerate(transform(windows.select(batch))):
            power[:, column] += spatial.mean_power(x) * x.shape[1] / len(windows)
    return power


def band_power(
    epochs: Any,
    *,
    inverse: Any = None,
    band: Sequence[float] | None = None,
    frequency: float | None = None,
    taper: str = "hann",
    window: float | None = None,
    overlap: float = 0.5,
) -> xr.DataArray:
    """The mean power spectral density (unit^2/Hz) in a band or at a frequency.

    One value a channel or, through an inverse, a source, summed over its orientations.
    """
    windows, spatial = through(windows_of(epochs, window=window, overlap=overlap), inverse)
    transform = plan_transform(
        windows.length, windows.sfreq, band=band, frequency=frequency, taper=taper
    )
    power = spatial.label(spatial.power(band_cross_spectrum(windows, transform)), "power")
    return power.assign_attrs(unit=spatial.density_unit, n_windows=len(windows))
