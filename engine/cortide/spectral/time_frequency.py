"""Power and inter-trial coherence over time and frequency."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.banks import Bank
from cortide.spectral.filters import SpatialFilter, through
from cortide.spectral.narrowband import in_pieces, wavelet_taps
from cortide_runtime.compiled import vector_kernel
from cortide_runtime.errors import InputError, check_choice, warn
from cortide_runtime.memory import check_size
from cortide_runtime.threads import blocks, thread_map

OUTPUTS = ("power", "itc")
_AT_ONCE = 2_000_000  # samples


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
    if windows.room() < (reach := _reach(taps[lowest], fft_window)):
        warn(
            f"At {frequencies[lowest]:g} Hz, values within {reach / windows.sfreq:.2g} s of the "
            "data's ends rest partly on mirrored samples. Do not read them, or cut longer epochs."
        )
    values = np.empty((len(frequencies), len(times), len(spatial.kernel)))
    weights = None if spatial.is_identity else spatial.weights
    for span, piece, bank in in_pieces(windows, taps, stride):
        values[:, span] = _over_trials(piece, bank, weights, output == "itc").swapaxes(1, 2)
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

    def spectra_of(index: int) -> np.ndarray:
        return bank.spectra(next(windows.select([index]).padded(bank.extra, exact=False)))

    def at_frequency(number: int, spectra: list[np.ndarray]) -> None:
        for own in spectra:
            signals = np.ascontiguousarray(bank.signals(own, number)).view(float)
            if weights is not None:
                signals = weights.reshape(-1, n_channels) @ signals
            add(signals.reshape(n_places, -1, bank.n_times, 2), total[number])

    for batch in blocks(len(windows), _AT_ONCE // (n_channels * bank.size) + 1):
        spectra = thread_map(spectra_of, range(batch.start, batch.stop))
        thread_map(partial(at_frequency, spectra=spectra), range(len(total)))
    return np.abs(total) / len(windows)


@vector_kernel
def _add_power(signals: np.ndarray, total: np.ndarray) -> None:
    for place in range(len(signals)):
        for own in signals[place]:
            for t in range(len(own)):
                total[place, t] += own[t, 0] * own[t, 0] + own[t, 1] * own[t, 1]


@vector_kernel
def _add_phasors(signals: np.ndarray, total: np.ndarray) -> None:
    for place in range(len(signals)):
        own = signals[place, 0]
        for t in range(len(own)):
            scale = 1 / np.sqrt(own[t, 0] * own[t, 0] + own[t, 1] * own[t, 1] + 1e-300)
            total[place, t] += complex(own[t, 0] * scale, own[t, 1] * scale)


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
