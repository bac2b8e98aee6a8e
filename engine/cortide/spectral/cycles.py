"""The mean waveform over a stimulus's cycles."""

from typing import Any

import numpy as np
import xarray as xr

from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.drift import drifts_at, trend_degree, trends
from cortide.spectral.filters import SpatialFilter, through, with_count
from cortide.spectral.fourier import check_frequencies
from cortide_runtime.errors import InputError

_POINTS = 128


def _series(cycles: np.ndarray, n_harmonics: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(cycles, np.arange(1, n_harmonics + 1))).view(float)


def cycle_waveforms(
    windows: Windows, spatial: SpatialFilter, frequency: float, n_harmonics: int
) -> np.ndarray:
    """Places x orientations x points of one cycle."""
    n_harmonics = min(n_harmonics, max(int(0.49 * windows.sfreq / frequency), 1))
    cycles = frequency * windows.duration
    # In less than two cycles, a trend cannot be told from a sawtooth.
    drifts = cycles >= 2 and drifts_at(windows, frequency)
    slow = trends(windows.length, int(trend_degree(cycles)) if drifts else 0)
    gram = np.zeros((2 * n_harmonics, 2 * n_harmonics))
    moments = np.zeros((2 * n_harmonics, len(windows.ch_names)))
    for alike in windows.by_latency():
        basis = _series(frequency * alike.times(0), n_harmonics)
        basis -= slow.T @ (slow @ basis)  # each window has its own offset and drift
        gram += len(alike) * basis.T @ basis
        moments += basis.T @ alike.total().T
    coefficients = spatial.project(np.linalg.lstsq(gram, moments)[0].T)
    return coefficients @ _series(np.arange(_POINTS) / _POINTS, n_harmonics).T


def cycle_average(
    epochs: Any, frequency: float, *, inverse: Any = None, n_harmonics: int = 10
) -> xr.Dataset:
    """``waveform`` over one ``cycle`` from the onset, and its ``peak_to_peak`` amplitude.

    It is the least-squares Fourier series, so a period need not be a whole number of samples.
    """
    windows, spatial = through(windows_of(epochs), inverse)
    check_frequencies(windows.duration, windows.sfreq, None, frequency)
    if spatial.kernel.shape[1] > 1 or n_harmonics < 1:
        raise InputError("A waveform needs one orientation a place, and one harmonic or more.")
    waveform = cycle_waveforms(windows, spatial, frequency, n_harmonics)[:, 0].T
    cycle = np.arange(_POINTS) / _POINTS
    heights = with_count(
        spatial.label(np.ptp(waveform, axis=0), "peak_to_peak"), windows, biased=True
    )
    return xr.Dataset(
        {"peak_to_peak": heights, "waveform": spatial.label(waveform, "waveform", cycle=cycle)}
    )
