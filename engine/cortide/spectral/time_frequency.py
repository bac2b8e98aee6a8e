"""Power and inter-trial coherence over time and frequency."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.banks import Bank
from cortide.spectral.drift import blind_to_drift, drifts_at
from cortide.spectral.filters import through, with_count
from cortide.spectral.narrowband import in_pieces, wavelet_taps
from cortide_runtime.compiled import vector_kernel
from cortide_runtime.errors import InputError, check_choice, warn
from cortide_runtime.memory import check_size
from cortide_runtime.threads import blocks, thread_map

OUTPUTS = ("power", "itc")
_AT_ONCE = 2_500_000  # coefficients


def time_frequency(
    epochs: Any,
    frequencies: Sequence[float],
    *,
    inverse: Any = None,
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
    times = windows.grid_times()[::stride]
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
    taps = _wavelets(frequencies, windows.sfreq, cycles, fft_window)
    lowest = int(np.argmin(frequencies))
    if output == "itc" and drifts_at(windows, frequencies[lowest]):
        taps = list(map(blind_to_drift, taps))
    if windows.room() < (reach := _reach(taps[lowest], fft_window)):
        warn(
            f"At {frequencies[lowest]:g} Hz, values within {reach / windows.sfreq:.2g} s of the "
            "data's ends rest partly on mirrored samples. Do not read them, or cut longer epochs."
        )
    values = np.empty((len(frequencies), len(times), len(spatial.kernel)))
    weights = None if spatial.is_identity else spatial.weights
    for span, piece, bank in in_pieces(windows, taps, stride):
        values[:, span] = _over_trials(piece, bank, weights, output == "itc").swapaxes(1, 2)
    unit = "" if output == "itc" else spatial.density_unit
    if baseline is not None:
        before = in_baseline(times, baseline)
        if not before.any() or baseline[0] < times[0] - step:
            raise InputError(
                f"The baseline {list(baseline)} must lie within {times[0]:g} to {times[-1]:g} s."
            )
        values, unit = 10 * np.log10(values / values[:, before].mean(axis=1, keepdims=True)), "dB"
    labelled = spatial.label(values, output, frequency=np.asarray(frequencies, float), time=times)
    return with_count(labelled, windows, biased=output == "itc").assign_attrs(unit=unit)


def _wavelets(
    frequencies: Any, sfreq: float, cycles: float | Sequence[float], fft_window: float | None
) -> list[np.ndarray]:
    ends = np.atleast_1d(cycles)
    counts = np.geomspace(ends[0], ends[-1], len(frequencies))
    return [
        wavelet_taps(frequency, sfreq, cycles=n, window=fft_window)
        for frequency, n in zip(frequencies, counts, strict=True)
    ]


def _over_trials(windows: Windows, bank: Bank, weights: np.ndarray | None, itc: bool) -> np.ndarray:
    """Frequencies x places x times: the mean power, or the length of the mean unit phasor."""
    n_channels = len(windows.ch_names)
    n_places = n_channels if weights is None else len(weights)
    total = np.zeros((len(bank.taps), n_places, bank.n_times), complex if itc else float)
    add = _add_phasors if itc else _add_power

    def of_trial(index: int) -> np.ndarray:
        return bank(next(windows.select([index]).padded(bank.extra, exact=False)))

    def at_frequency(number: int, trials: list[np.ndarray]) -> None:
        for signals in (own[number].view(float) for own in trials):
            mixed = signals if weights is None else weights.reshape(-1, n_channels) @ signals
            add(mixed.reshape(n_places, -1, 2 * bank.n_times), total[number].view(float))

    pairs = _AT_ONCE // (2 * len(total) * n_channels * bank.n_times)
    for batch in blocks(len(windows), max(2 * pairs, 1)):
        trials = thread_map(of_trial, range(batch.start, batch.stop))
        thread_map(partial(at_frequency, trials=trials), range(len(total)))
        del trials
    return np.abs(total) / len(windows)


@vector_kernel
def _add_power(signals: np.ndarray, total: np.ndarray) -> None:
    for place in range(len(signals)):
        for orientation in range(signals.shape[1]):
            own, sums = signals[place, orientation], total[place]
            for t in range(len(sums)):
                sums[t] += own[2 * t] * own[2 * t] + own[2 * t + 1] * own[2 * t + 1]


@vector_kernel
def _add_phasors(signals: np.ndarray, total: np.ndarray) -> None:
    for place in range(len(signals)):
        own, sums = signals[place, 0], total[place]
        for t in range(len(sums) // 2):
            x, y = own[2 * t], own[2 * t + 1]
            scale = 1 / np.sqrt(x * x + y * y + 1e-300)
            sums[2 * t] += x * scale
            sums[2 * t + 1] += y * scale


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
    times, frequencies = found["time"].values, found["frequency"].values
    at = np.rint((times - times[0]) * windows.sfreq)
    lengths = np.array([trial.samples.shape[1] for trial in windows.trials])
    room = np.minimum(windows.starts.min() + at, (lengths - windows.starts).min() - 1 - at)
    room = np.where(in_baseline(times, baseline), room, -1)
    taps = _wavelets(frequencies, windows.sfreq, cycles, fft_window)
    reaches = [_reach(own, fft_window) for own in taps]
    return xr.DataArray(
        room >= np.minimum(reaches, room.max())[:, None], dims=("frequency", "time")
    )


def in_baseline(times: np.ndarray, baseline: Sequence[float]) -> np.ndarray:
    return (times >= baseline[0] - 1e-9) & (times < baseline[1] - 1e-9)
