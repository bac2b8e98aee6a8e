"""Whether there is a response at a frequency: its power against that of the neighbouring bins."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from scipy.signal import get_window

from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.drift import without_drift
from cortide.spectral.filters import SpatialFilter, through, with_count
from cortide.spectral.fourier import (
    Transform,
    as_density,
    bins_in,
    check_frequencies,
)
from cortide_runtime.errors import InputError, check_choice, warn
from cortide_runtime.memory import check_size
from cortide_runtime.threads import thread_map

SPECTRA, TAPERS = ("evoked", "total"), ("none", "hann")
_HANN_BANDWIDTH = 1.5  # bins
_FLAT_WITHIN = 0.25  # Hz: over so little, even an alpha peak hardly bends


def snr_and_z(power: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The power ratio, and z on the neighbours' population SD. Neighbours are on the first axis."""
    mean = neighbours.mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return power / mean, (power - mean) / neighbours.std(axis=0)


def _transform(
    windows: Windows,
    frequencies: np.ndarray,
    spectrum: str,
    taper: str,
    responses: Sequence[float] = (),
) -> Transform:
    check_choice("taper", taper, TAPERS)
    shape = get_window("hann" if taper == "hann" else "boxcar", windows.length)
    transform = Transform(frequencies, as_density(shape[None], windows.sfreq), windows.sfreq)
    return without_drift(transform, windows, responses) if spectrum == "evoked" else transform


def locked_coefficients(windows: Windows, transform: Transform) -> np.ndarray:
    """Channels x frequencies: the mean over windows, each with its phase counted from its trial's
    onset."""

    def aligned(alike: Windows) -> np.ndarray:
        return transform([alike.total()])[..., 0] * from_onset(alike, transform.frequencies)[:, :1]

    return np.sum(thread_map(aligned, windows.by_latency()), axis=0).T / len(windows)


def _power(
    windows: Windows, spatial: SpatialFilter, transform: Transform, spectrum: str
) -> np.ndarray:
    """As frequencies x places."""
    if spectrum == "total":
        return np.array([spatial.mean_power(x) for x in transform(windows)])
    return (np.abs(spatial.project(locked_coefficients(windows, transform))) ** 2).sum(axis=1).T


def total_power_at(windows: Windows, spatial: SpatialFilter, frequencies: np.ndarray) -> np.ndarray:
    """Frequencies x places, without a taper."""
    return _power(windows, spatial, _transform(windows, frequencies, "total", "none"), "total")


def from_onset(windows: Windows, frequencies: np.ndarray) -> np.ndarray:
    """Frequencies x windows: the turns that count phase from the trial's onset, not the
    window's.
    """
    return np.exp(-2j * np.pi * np.outer(frequencies, windows.latencies))


def _noise_bins(
    target: float, duration: float, neighbours: int, skip: int, rate: float | None
) -> np.ndarray:
    """The nearest on each side, but for those that another multiple of the stimulus's rate would
    reach. If that leaves too few, they are taken as they come."""
    steps = np.arange(skip + 1, skip + 4 * neighbours + 1) / duration
    chosen = []
    for side in (target - steps, target + steps):
        clear = side
        if rate is not None:
            multiple = np.maximum(np.round(side / rate), 1) * rate
            clear = side[
                (np.abs(side - multiple) * duration > skip + 0.5) & (side * duration > 0.5)
            ]
        if len(clear) < neighbours and rate is not None and side[neighbours - 1] * duration > 0.5:
            warn("The neighbours include another harmonic, which lowers SNR. Use longer windows.")
        chosen.append((clear if len(clear) >= neighbours else side)[:neighbours])
    return np.concatenate(chosen)


def _with_neighbours(
    windows: Windows,
    spatial: SpatialFilter,
    targets: np.ndarray,
    spectrum: str,
    neighbours: int,
    skip: int,
    taper: str,
    rate: float | None,
) -> tuple[np.ndarray, np.ndarray, Transform]:
    """The frequencies as bins x targets, of which the first bin is the target itself; their power
    at each place; and the transform."""
    check_choice("spectrum", spectrum, SPECTRA)
    if neighbours < 1 or skip < 0:
        raise InputError(
            f"neighbours must be 1 or more, and skip 0 or more, not {neighbours} and {skip}."
        )
    if taper == "hann" and skip == 0:
        raise InputError(
            "A Hann taper spreads a response into the next bins. Set skip to 1 or more."
        )
    sides = [_noise_bins(f, windows.duration, neighbours, skip, rate) for f in targets]
    wanted = np.vstack([targets, np.transpose(sides)])
    if wanted.min() < 0.5 / windows.duration or wanted.max() >= windows.sfreq / 2:
        raise InputError(
            f"With windows of {windows.duration:g} s, the neighbours "
            f"reach from {wanted.min():.3g} to "
            f"{wanted.max():.3g} Hz, past 0 to {windows.sfreq / 2:g} Hz. "
            "Use longer windows or fewer neighbours."
        )
    check_size(
        "The spectrum", wanted.size * len(spatial.kernel), "Narrow the band, or use parcels."
    )
    distinct, index = np.unique(wanted.round(9), return_inverse=True)
    transform = _transform(windows, distinct, spectrum, taper, targets.tolist() if rate else ())
    power = _power(windows, spatial, transform, spectrum)[index.reshape(wanted.shape)]
    return wanted, power, transform


def summed_harmonics(
    windows: Windows,
    spatial: SpatialFilter,
    frequency: float,
    *,
    harmonics: Sequence[float],
    spectrum: str,
    neighbours: int,
    skip: int,
    taper: str,
) -> dict[str, np.ndarray]:
    """At each place (Retter et al. 2021): the harmonics' summed ``amplitude``; its ``excess`` over
    the mean of the neighbouring bins, summed alike; and its ``z`` among those. A sinusoid on a bin
    has its own amplitude."""
    targets = frequency * np.asarray(harmonics, float)
    noise = neighbours, skip, taper, frequency
    power = _with_neighbours(windows, spatial, targets, spectrum, *noise)[1]
    bandwidth = (_HANN_BANDWIDTH if taper == "hann" else 1) / windows.duration
    sums = np.sqrt(2 * bandwidth * power).sum(axis=1)
    excess = sums[0] - sums[1:].mean(axis=0)
    return {"excess": excess, "amplitude": sums[0], "z": snr_and_z(sums[0], sums[1:])[1]}


def _against_neighbours(
    windows: Windows,
    spatial: SpatialFilter,
    targets: np.ndarray,
    spectrum: str,
    neighbours: int,
    skip: int,
    taper: str,
    rate: float | None = None,
) -> dict[str, np.ndarray]:
    noise = neighbours, skip, taper, rate
    wanted, power, transform = _with_neighbours(windows, spatial, targets, spectrum, *noise)
    snr, z = snr_and_z(power[0], power[1:])
    # In locally flat Gaussian noise an independent power is chi-squared with 2 df.
    df = 2 * (len(windows) if spectrum == "total" else 1)
    # A Hann taper correlates the powers of bins one and two apart, so they count for fewer.
    shared = 8 / 9 * (neighbours - 1) + max(neighbours - 2, 0) / 18 if taper == "hann" else 0
    p = stats.f.sf(snr, df, 2 * df * neighbours**2 / (neighbours + shared))
    if spatial.kernel.shape[1] > 1 or (spectrum == "total" and windows.overlapping):
        warn("p is left empty: it needs one orientation a place and, for total power, no overlap.")
        p = p * np.nan
    columns = {"snr": snr, "power": power[0], "z": z, "p": p}
    if spectrum == "total":
        return columns
    by_trials = _across_trials(windows, spatial, replace(transform, frequencies=targets))
    flat = np.abs(wanted - targets).max(axis=0)[:, None] <= _FLAT_WITHIN
    best = np.where(flat | np.isnan(by_trials), p, by_trials)
    return columns | {"p": best, "p_neighbours": p, "p_trials": by_trials}


def _across_trials(windows: Windows, spatial: SpatialFilter, transform: Transform) -> np.ndarray:
    """Victor and Mast's 1991 test of the mean against the scatter of the trials about it.

    Unlike a test against neighbours, it holds on a peak of the background, such as alpha.
    """
    trial = np.unique([id(t) for t in windows.trials], return_inverse=True)[1]
    members, n = trial[:, None] == np.arange(trial.max() + 1), trial.max() + 1
    targets = transform.frequencies
    ratio = np.full((len(targets), len(spatial.kernel)), np.nan)
    if n < 2 or spatial.kernel.shape[1] > 1:
        return ratio
    aligned = transform(windows) * from_onset(windows, targets)[:, None]
    for row, own in enumerate(aligned @ (members / members.sum(axis=0))):
        trials = spatial.project(own)[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio[row] = n * np.abs(trials.mean(axis=1)) ** 2 / trials.var(axis=1, ddof=1)
    return stats.f.sf(ratio, 2, 2 * n - 2)


def detect_response(
    epochs: Any,
    frequency: float,
    *,
    inverse: Any = None,
    harmonics: Sequence[float] = (1,),
    spectrum: str = "evoked",
    neighbours: int = 5,
    skip: int = 1,
    taper: str = "none",
    window: float | None = None,
    overlap: float = 0,
) -> xr.Dataset:
    """``snr`` (a power ratio), ``power``, ``z`` and ``p`` at multiples of a frequency.

    The noise is so many ``neighbours`` a side, after ``skip`` bins, and clear of other harmonics.
    """
    windows, spatial = through(windows_of(epochs, window=window, overlap=overlap), inverse)
    targets = frequency * np.asarray(harmonics, float)
    for target in targets:
        check_frequencies(windows.duration, windows.sfreq, None, target)
    periods = (
        frequency * (windows.starts[-1] - windows.starts[-2]) / windows.sfreq
        if windows.overlapping
        else 0.5
    )
    if spectrum == "evoked" and abs(periods - round(periods)) < 0.05:
        warn(
            "The windows overlap in steps of whole stimulus periods. A plain average would then "
            "cancel the neighbouring bins and inflate SNR, so every bin was phase-aligned first."
        )
    noise = neighbours, skip, taper, frequency
    columns = _against_neighbours(windows, spatial, targets, spectrum, *noise)
    return _labelled(columns, windows, spatial, spectrum, harmonic=np.asarray(harmonics, float))


def _labelled(
    columns: dict[str, np.ndarray],
    windows: Windows,
    spatial: SpatialFilter,
    spectrum: str,
    **axis: Any,
) -> xr.Dataset:
    """Averaging lowers the noise in an evoked spectrum, and the scatter that z is measured by."""
    return xr.Dataset(
        {
            key: with_count(
                spatial.label(x, key, **axis),
                windows,
                biased=spectrum == "evoked" or key != "power",
            )
            for key, x in columns.items()
        }
    )


def response_spectrum(
    epochs: Any,
    band: Sequence[float],
    *,
    inverse: Any = None,
    spectrum: str = "evoked",
    neighbours: int = 5,
    skip: int = 1,
    taper: str = "none",
    window: float | None = None,
    overlap: float = 0,
) -> xr.Dataset:
    """The columns of ``detect_response`` at every bin of a band."""
    windows, spatial = through(windows_of(epochs, window=window, overlap=overlap), inverse)
    check_frequencies(windows.duration, windows.sfreq, band, None)
    targets = bins_in(band, windows.duration)
    columns = _against_neighbours(windows, spatial, targets, spectrum, neighbours, skip, taper)
    return _labelled(columns, windows, spatial, spectrum, frequency=targets.round(6))
