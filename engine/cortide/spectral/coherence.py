"""Coherence with a stimulus, from cross-spectra at the sensors."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from cortide.recordings import stimuli, surrogates
from cortide.recordings.stimuli import Stimulus
from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.drift import without_drift
from cortide.spectral.filters import SpatialFilter, through, with_count
from cortide.spectral.fourier import Transform, plan_transform
from cortide_runtime.errors import InputError, check_choice, warn
from cortide_runtime.threads import blocks

SURROGATES = ("reversed", "shuffled", "neighbours")
_WIDEST_SLEPIAN_BAND = 8.0
_OVERSAMPLING = 4  # of the delays that are tried


def stimulus_coherence(
    epochs: Any,
    stimulus: Any = None,
    *,
    inverse: Any = None,
    band: Sequence[float] | None = None,
    frequency: float | None = None,
    taper: str = "hann",
    window: float | None = None,
    overlap: float = 0.5,
    surrogate: str | None = None,
    squared: bool = False,
) -> xr.DataArray:
    """Coherence magnitude of each channel or, through an inverse, each source with a stimulus.

    ``stimulus`` is a channel's name, an array of epochs x times (or one row for all), or the
    frequency of a sinusoid locked to time 0. A dict of those gives a ``stimulus`` dimension.
    With ``surrogate``, the result is the coherence with that surrogate instead.
    """
    several = isinstance(stimulus, Mapping)
    given = dict(stimulus) if several else {"stimulus": frequency if stimulus is None else stimulus}
    channels = [item for item in given.values() if isinstance(item, str)]
    windows = windows_of(epochs, window=window, overlap=overlap, auxiliary=channels)
    windows, spatial = through(windows, inverse)
    shown = [_as_stimulus(item, frequency, windows) for item in given.values()]
    maps = coherence_maps(
        windows, spatial, shown, band=band, taper=taper, surrogate=surrogate, squared=squared
    )
    result = spatial.label(maps.get("surrogate", maps["value"]), "coherence", stimulus=list(given))
    result = with_count(result, windows, biased=True).assign_attrs(reduce="percentile")
    return result if several else result.isel(stimulus=0, drop=True)


def _as_stimulus(given: Any, frequency: float | None, windows: Windows) -> Stimulus:
    if given is None:
        raise InputError("Give a stimulus: a channel's name, an array, or a frequency.")
    if isinstance(given, Real):
        return stimuli.sinusoid(float(given))
    if isinstance(given, str):
        return Stimulus(stimuli.from_channel(given, windows.sfreq), frequency)
    shape = (windows.trials[-1].number, windows.trials[0].samples.shape[1])
    values = np.asarray(given, float)
    values = values[:, 0] if values.ndim == 3 and values.shape[1] == 1 else values
    if values.shape not in (shape, shape[1:], (1, shape[1])):
        raise InputError(
            f"The stimulus has the shape {values.shape}, but the data have {shape[0]} epochs of "
            f"{shape[1]} samples. Give it for the same epochs, at the same sampling rate."
        )
    rows = np.broadcast_to(values, shape)
    return Stimulus(stimuli.sampled(lambda trial: rows[trial.number - 1], windows.sfreq), frequency)


def coherence_maps(
    windows: Windows,
    spatial: SpatialFilter,
    shown: Sequence[Stimulus],
    *,
    band: Sequence[float] | None,
    taper: str,
    surrogate: str | None,
    squared: bool,
    timed: bool = False,
) -> dict[str, np.ndarray]:
    """Stimuli x places: the ``value``, any ``surrogate`` and, if timed, ``phase`` and ``delay``."""
    if surrogate is not None:
        check_choice("surrogate", surrogate, SURROGATES)
    if taper == "slepian" and band is not None and band[1] - band[0] > _WIDEST_SLEPIAN_BAND:
        warn(
            f"Over {band[1] - band[0]:g} Hz, the brain's delay turns the phase so far that Slepian "
            'tapers cancel much of the coherence. Use taper "hann", or state the delay.'
        )
    values, timing = np.empty((2, 2, len(shown), len(spatial.kernel)))
    for frequency in dict.fromkeys(stimulus.frequency for stimulus in shown):
        group = [i for i, stimulus in enumerate(shown) if stimulus.frequency == frequency]
        transform = plan_transform(
            windows.length, windows.sfreq, band=band, frequency=frequency, taper=taper
        )
        if len(windows) * len(transform.tapers) < 2:
            raise InputError(
                "With one window and one taper, coherence is 1 everywhere. Cut the data into "
                f"windows, for instance with window = {max(windows.duration / 8, 0.5):.2g}."
            )
        references = [_reference(shown[i], windows, transform) for i in group]
        if surrogate in ("reversed", "shuffled"):
            references += [
                _surrogate(shown[i], true, windows, transform, surrogate)
                for i, true in zip(group, references, strict=True)
            ]
        coefficients = without_drift(transform, windows)(windows)
        turns = coherencies(coefficients, np.hstack(references), spatial)
        if timed:
            turns = list(turns)
            for column, row in enumerate(group):
                of_one = np.array([each[..., column] for each in turns])
                timing[:, row] = phase_and_delay(of_one, transform.frequencies)
        maps = _magnitudes(turns, squared)
        values[: len(maps) // len(group), group] = maps.reshape(-1, len(group), maps.shape[1])
        if surrogate == "neighbours":
            _check_neighbours(frequency, taper)
            inverted = coefficients * surrogates.cancelling_phases(windows)
            values[1, group] = coherence(inverted, np.hstack(references), spatial, squared)
    found = {"value": values[0]} | ({"surrogate": values[1]} if surrogate else {})
    return found | ({"phase": timing[0], "delay": timing[1]} if timed else {})


def coherence(
    coefficients: np.ndarray, references: np.ndarray, spatial: SpatialFilter, squared: bool
) -> np.ndarray:
    """References x places, averaged over frequencies."""
    return _magnitudes(coherencies(coefficients, references, spatial), squared)


def coherencies(
    coefficients: np.ndarray, references: np.ndarray, spatial: SpatialFilter
) -> Iterable[np.ndarray]:
    """For each frequency, w c / sqrt(w C w' s) as places x orientations x references.

    Both inputs are frequencies x signals x observations. Where a place has several orientations,
    w C w' is summed over them.
    """
    for x, y in zip(coefficients, references, strict=True):
        cross = spatial.project(x @ y.conj().T / x.shape[1])
        powers = np.outer(spatial.mean_power(x), (np.abs(y) ** 2).mean(axis=1))
        yield cross * np.where(powers > 0, powers, np.nan)[:, None] ** -0.5


def _magnitudes(by_frequency: Iterable[np.ndarray], squared: bool) -> np.ndarray:
    """References x places, over the orientations and averaged over the frequencies."""
    squares = [(each.real**2 + each.imag**2).sum(axis=1).T for each in by_frequency]
    return np.minimum(squares if squared else np.sqrt(squares), 1).mean(axis=0)


def phase_and_delay(coherency: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """2 x places, from frequencies x places x orientations.

    The delay is the slope of phase on frequency that lines the band's coherencies up best, within
    half a window of 0; NaN for fewer than three frequencies. The phase is that line's at the middle
    of the band, and is negative for a lag. Several orientations have no sign, so theirs is known
    only to half a cycle.
    """
    found = np.full((2, coherency.shape[1]), np.nan)
    offsets, count = frequencies - frequencies.mean(), _OVERSAMPLING * len(frequencies)
    for span in blocks(coherency.shape[1], 2048):
        part = coherency[:, span]
        if len(frequencies) >= 3:
            envelopes = (np.abs(fft.ifft(part.astype(np.complex64).T, count)) ** 2).sum(axis=0)
            top = envelopes.argmax(axis=1)
            before, at, after = envelopes[np.arange(len(top)), (top + np.c_[-1:2]) % count]
            with np.errstate(invalid="ignore", divide="ignore"):
                cycles = (top + (after - before) / (2 * (2 * at - before - after))) / count
            found[1, span] = ((cycles + 0.5) % 1 - 0.5) / (frequencies[1] - frequencies[0])
            part = part * np.exp(2j * np.pi * np.outer(offsets, found[1, span]))[..., None]
        total = part.sum(axis=0)
        is_signed = total.shape[1] == 1
        found[0, span] = (
            np.angle(total[:, 0]) if is_signed else np.angle((total**2).sum(axis=1)) / 2
        )
    return found


def _reference(stimulus: Stimulus, windows: Windows, transform: Transform) -> np.ndarray:
    signal = stimulus.cut(windows)
    if not np.isfinite(signal).all() or not np.ptp(signal, axis=1).any():
        raise InputError("The stimulus is flat or holds NaN in the analysed windows. Check it.")
    if windows.trials[0].shown is not None:
        _check_mismatch(stimulus, signal, windows)
    coefficients = transform(signal)
    power = (np.abs(coefficients) ** 2).mean(axis=(1, 2))
    even = 2 * signal.var(axis=1).mean() / windows.sfreq  # its density, were it white
    if (weak := transform.frequencies[power < 1e-3 * even]).size:
        warn(
            f"The stimulus has next to no power at {len(weak)} of the {len(power)} frequencies "
            f"analysed (from {weak[0]:g} Hz), where coherence with it means little. Keep to the "
            "frequencies that it holds."
        )
    return coefficients


def _surrogate(
    stimulus: Stimulus, true: np.ndarray, windows: Windows, transform: Transform, kind: str
) -> np.ndarray:
    make = stimuli.reversed_in_time if kind == "reversed" else stimuli.from_other_trials
    fake = transform(make(stimulus, windows))
    norms = np.linalg.norm(true, axis=2) * np.linalg.norm(fake, axis=2)
    likeness = np.abs((true * fake.conj()).sum(axis=2)).sum() / norms.sum()
    if likeness > 0.9:
        raise InputError(
            f'The surrogate "{kind}" is no surrogate here: its coherence with the stimulus itself '
            f"is {likeness:.2f}, as for any sinusoid or any waveform that each trial repeats. For "
            'a fixed frequency use "neighbours"; for a repeated irregular waveform, "reversed".'
        )
    return fake


def _check_neighbours(frequency: float | None, taper: str) -> None:
    """The neighbour is half a cycle a trial away: the nearest frequency that the trials together
    resolve. So it has the noise of the frequency itself, and no other stimulus lies on it."""
    if frequency is None or taper != "hann":
        raise InputError(
            'The surrogate "neighbours" needs a frequency and the Hann taper. For a band, use '
            '"reversed" or "shuffled".'
        )


def _check_mismatch(stimulus: Stimulus, signal: np.ndarray, windows: Windows) -> None:
    own = [stimulus.signal(trial, windows.times(i)) for i, trial in enumerate(windows.trials)]
    if abs(np.corrcoef(np.ravel(own), signal.ravel())[0, 1]) > 0.9:
        raise InputError("Every trial has the same stimulus, so stimuli cannot be mismatched.")
