"""Power and inter-trial coherence over time and frequency."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.filters import SpatialFilter, through
from cortide.spectral.narrowband import convolved, wavelet_taps
from cortide_forward.mesh import phasors
from cortide_runtime.errors import InputError, check_choice, warn
from cortide_runtime.memory import check_size

OUTPUTS = ("power", "itc")


def time_frequency(
    epochs: Any,
    frequencies: Sequence[float],
    *,
    inverse: SpatialFilter | None = None,
    cycles: float | Sequence[float] = 5,
    fft_window: float | None = None,
    step: float = 0.02,
    baseline: Sequence[float] | None = None,
    output: str = "power",
) -> xr.DataArray:
    """Frequencies x times x places, by Morlet wavelets or, given ``fft_window``, Hann windows.

    ``cycles`` is one number, or a first and a last, log-spaced between. Power is a density, or dB
    against the mean in ``baseline``. "itc" is the length of the mean unit phasor over trials.
    """
    check_choice("output", output, OUTPUTS)
    windows, spatial = through(windows_of(epochs), inverse)
    stride = max(round(step * windows.sfreq), 1)
    times, ends = windows.grid_times()[::stride], np.atleast_1d(cycles)
    check_size(
        "The time-frequency map",
        len(frequencies) * len(times) * len(spatial.kernel),
        "Lengthen step, or use parcels.",
    )
    if output == "itc" and (
        len(windows) < 2 or baseline is not None or spatial.kernel.shape[1] > 1
    ):
        raise InputError(
            "Inter-trial coherence needs several trials, no baseline, and one orientation a place."
        )
    values = np.empty((len(frequencies), len(times), len(spatial.kernel)))
    for row, (frequency, n) in enumerate(
        zip(frequencies, np.geomspace(ends[0], ends[-1], len(frequencies)), strict=True)
    ):
        taps = wavelet_taps(frequency, windows.sfreq, cycles=n, window=fft_window)
        reach = _reach(taps, fft_window)
        if windows.room() < reach and frequency == min(frequencies):
            warn(
                f"At {frequency:g} Hz, values within {reach / windows.sfreq:.2g} s of the data's "
                "ends rest partly on mirrored samples. Do not read them, or cut longer epochs."
            )
        coefficients = np.array([x[:, ::stride].copy() for x in convolved(windows, taps)])
        for column, at_once in enumerate(coefficients.transpose(2, 1, 0)):
            projected = spatial.project(at_once)
            if output == "itc":
                values[row, column] = np.abs(phasors(projected[:, 0]).mean(axis=1))
            else:
                values[row, column] = (np.abs(projected) ** 2).mean(axis=2).sum(axis=1)
    unit = "" if output == "itc" else f"({spatial.unit})²/Hz"
    if baseline is not None:
        before = in_baseline(times, baseline)
        if not before.any() or baseline[0] < times[0] - step:
            raise InputError(
                f"The baseline {list(baseline)} must lie within {times[0]:g} to {times[-1]:g} s."
            )
        values, unit = 10 * np.log10(values / values[:, before].mean(axis=1, keepdims=True)), "dB"
    return spatial.label(
        values, output, frequency=np.asarray(frequencies, float), time=times
    ).assign_attrs(unit=unit)


def _reach(taps: np.ndarray, fft_window: float | None) -> int:
    """The samples a side in which a wavelet has its weight."""
    return round(len(taps) * (0.5 if fft_window else 0.25))


def recorded_baseline(
    windows: Windows,
    found: xr.DataArray,
    baseline: Sequence[float],
    cycles: float | Sequence[float],
    fft_window: float | None,
) -> xr.DataArray:
    """For each frequency, the baseline's times that rest on no mirrored samples, whose noise is
    not like the rest. If there is none, the one that is furthest from the data's ends."""
    times, frequencies, ends = (
        found["time"].values,
        found["frequency"].values,
        np.atleast_1d(cycles),
    )
    at = np.rint((times - times[0]) * windows.sfreq)
    lengths = np.array([trial.samples.shape[1] for trial in windows.trials])
    room = np.minimum(windows.starts.min() + at, (lengths - windows.starts).min() - 1 - at)
    room = np.where(in_baseline(times, baseline), room, -1)
    reaches = [
        _reach(wavelet_taps(frequency, windows.sfreq, cycles=n, window=fft_window), fft_window)
        for frequency, n in zip(
            frequencies, np.geomspace(ends[0], ends[-1], len(frequencies)), strict=True
        )
    ]
    return xr.DataArray(
        room >= np.minimum(reaches, room.max())[:, None], dims=("frequency", "time")
    )


def in_baseline(times: np.ndarray, baseline: Sequence[float]) -> np.ndarray:
    return (times >= baseline[0] - 1e-9) & (times < baseline[1] - 1e-9)
