"""The mean waveform over a stimulus's cycles."""

from typing import Any

import numpy as np
import xarray as xr

from cortide.recordings.trials import windows_of
from cortide.spectral.filters import SpatialFilter, through
from cortide.spectral.fourier import check_frequencies
from cortide_runtime.errors import InputError

_POINTS = 128


def cycle_average(
    epochs: Any, frequency: float, *, inverse: SpatialFilter | None = None, n_harmonics: int = 10
) -> xr.Dataset:
    """``waveform`` over one ``cycle`` from the onset, and its ``peak_to_peak`` amplitude.

    It is the least-squares Fourier series, so a period need not be a whole number of samples.
    """
    windows, spatial = through(windows_of(epochs), inverse)
    check_frequencies(windows.duration, windows.sfreq, None, frequency)
    if spatial.kernel.shape[1] > 1 or n_harmonics < 1:
        raise InputError("A waveform needs one orientation a place, and one harmonic or more.")
    multiples = np.arange(1, min(n_harmonics, max(int(0.49 * windows.sfreq / frequency), 1)) + 1)

    def series(cycles: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * np.outer(cycles, multiples)).view(float)

    gram, moments = (
        np.zeros((2 * len(multiples),) * 2),
        np.zeros((2 * len(multiples), len(windows.ch_names))),
    )
    for alike in windows.by_latency():
        basis = series(frequency * alike.times(0))
        basis -= basis.mean(axis=0)  # each window has its own offset
        gram += len(alike) * basis.T @ basis
        moments += basis.T @ alike.total().T
    cycle = np.arange(_POINTS) / _POINTS
    waveform = series(cycle) @ spatial.project(np.linalg.lstsq(gram, moments)[0].T)[:, 0].T
    heights = spatial.label(np.ptp(waveform, axis=0), "peak_to_peak")
    return xr.Dataset(
        {"peak_to_peak": heights, "waveform": spatial.label(waveform, "waveform", cycle=cycle)}
    )
