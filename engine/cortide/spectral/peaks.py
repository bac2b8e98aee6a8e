"""Spectral peaks above the aperiodic background, and the individual alpha frequency."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage, signal, stats

from cortide.recordings.channels import find_channels
from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.filters import SpatialFilter, through
from cortide.spectral.fourier import Transform, as_density, check_frequencies
from cortide.spectral.power import place_spectra
from cortide_runtime.errors import InputError

_STEP, _SMOOTHING = 0.1, 0.25  # Hz: the grid, and the SD of the Gaussian that smooths over it
_FITTED = (2.0, 30.0)
_LEAST_HEIGHT, _LEAST_DEVIATIONS = np.log(1.3), 5


@dataclass(frozen=True)
class Peak:
    frequency: float = np.nan
    centre_of_gravity: float = np.nan
    height: float = np.nan  # dB above the background


def spectra(
    windows: Windows, spatial: SpatialFilter, band: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, and places x frequencies, wide enough about the band to show its background.

    The range keeps within what the recording's filters passed.
    """
    check_frequencies(windows.duration, windows.sfreq, band, None)
    low = max(
        min(_FITTED[0], band[0] / 2),
        2 / windows.duration,
        windows.info["highpass"],
        windows.passed[0],
    )
    high = min(
        max(_FITTED[1], 2 * band[1]),
        0.45 * windows.sfreq,
        windows.info["lowpass"],
        windows.passed[1],
    )
    if (band[1] - band[0]) > 0.6 * (high - low):
        raise InputError(
            f"{low:g}-{high:g} Hz leaves too little beside {list(band)} "
            "to fit the background. Filter less."
        )
    frequencies = np.arange(np.ceil(low / _STEP), high / _STEP + 1e-6) * _STEP
    transform = Transform(
        frequencies.round(6),
        as_density(np.hanning(windows.length)[None], windows.sfreq),
        windows.sfreq,
    )
    return transform.frequencies, place_spectra(windows, spatial, transform)


def power_law(frequencies: np.ndarray, power: np.ndarray) -> np.ndarray:
    """A power law, fitted by medians (Theil and Sen), which peaks hardly move."""
    x, y = np.log(frequencies), np.log(power)
    even = np.linspace(x[0], x[-1], 60)
    slope, intercept = stats.theilslopes(np.interp(even, x, y), even, method="joint")[:2]
    return np.exp(intercept + slope * x)


def find_peak(
    frequencies: np.ndarray, power: np.ndarray, band: Sequence[float], windows: Windows
) -> Peak:
    """The highest peak in the band that is more than the estimate's own scatter."""
    if not (power > 0).all():
        return Peak()
    smooth = ndimage.gaussian_filter1d(power, _SMOOTHING / _STEP, mode="nearest")
    background = power_law(frequencies, smooth)
    excess = np.log(smooth / background)
    # The scatter of log power follows from the seconds of data and the hertz that each value spans.
    steps = np.diff(windows.starts)
    seconds = (
        windows.length
        + np.where((steps > 0) & (steps < windows.length), steps, windows.length).sum()
    ) / windows.sfreq
    seconds = min(seconds, 0.52 * len(windows) * windows.duration)  # what Hann tapers leave of it
    least = max(
        _LEAST_HEIGHT,
        _LEAST_DEVIATIONS / np.sqrt(seconds * np.hypot(3.5 * _SMOOTHING, 2 / windows.duration)),
    )
    tops = signal.find_peaks(excess, height=least * 0.8, prominence=least)[0]
    tops = tops[(frequencies[tops] >= band[0]) & (frequencies[tops] <= band[1])]
    if not len(tops):
        return Peak()
    top, inside = tops[excess[tops].argmax()], (frequencies >= band[0]) & (frequencies <= band[1])
    centre = np.average(frequencies[inside], weights=(smooth - background).clip(0)[inside])
    return Peak(float(frequencies[top]), float(centre), float(10 * excess[top] / np.log(10)))


def alpha_frequency(
    epochs: Any,
    *,
    band: Sequence[float] = (7, 13),
    channels: Sequence[str] | None = None,
    inverse: Any = None,
    window: float | None = 4.0,
    overlap: float = 0.5,
) -> xr.Dataset:
    """``peak`` and ``centre_of_gravity`` in Hz, and ``height`` in dB, of the mean spectrum of the
    channels or the filter's places; or NaN, with the ``reason``."""
    windows = windows_of(epochs, window=window, overlap=overlap)
    if channels is not None:
        windows = windows.pick(find_channels(channels, windows.ch_names))
    windows, spatial = through(windows, inverse)
    frequencies, power = spectra(windows, spatial, band)
    power = power[(power > 0).all(axis=1)]
    mean = (power / power.mean(axis=1, keepdims=True)).mean(axis=0)  # every place counts alike
    peak = find_peak(frequencies, mean, band, windows)
    reason = f"no peak in {band[0]:g}-{band[1]:g} Hz stands out from the background" * bool(
        np.isnan(peak.frequency)
    )
    columns = {
        "peak": peak.frequency,
        "centre_of_gravity": peak.centre_of_gravity,
        "height": peak.height,
    }
    return xr.Dataset(columns | {"reason": reason, "spectrum": ("bin", mean)}, {"bin": frequencies})
