"""What the subject was shown: a signal at any time of any trial."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.io import wavfile
from scipy.signal import hilbert

from cortide.recordings.filtering import resampled
from cortide.recordings.patterns import fill
from cortide.recordings.trials import Trial, Windows
from cortide_runtime.errors import InputError, warn
from cortide_runtime.tables import read_series

Signal = Callable[[Trial, np.ndarray], np.ndarray]  # from seconds after the trial's onset
FILE_SUFFIXES = (".npy", ".wav", ".txt", ".csv", ".tsv")
_LEAST_KEPT_POWER = 0.05  # the share of a stimulus's variance that resampling should leave


@dataclass(frozen=True)
class Stimulus:
    signal: Signal
    frequency: float | None = None  # where to read the coherence, if not over a band
    starts_at_onset: bool = False  # as a file does; a channel runs on beside the data

    def cut(self, windows: Windows) -> np.ndarray:
        """The stimulus during each window, as windows x times."""
        return np.array([self.at(t, windows.times(i)) for i, t in enumerate(windows.trials)])

    def at(self, trial: Trial, times: np.ndarray) -> np.ndarray:
        return self.signal(trial.shown or trial, times)

    def at_lags(self, windows: Windows, index: int, lags: np.ndarray) -> np.ndarray:
        """The stimulus from the longest lag before a window to the shortest before its end.

        Lags are in samples. Outside its trial a file is silent, and a channel that was not recorded
        keeps its mean.
        """
        trial, step = windows.trials[index], 1 / windows.sfreq
        samples = windows.starts[index] + np.arange(-lags[-1], windows.length - lags[0])
        times = (samples - trial.onset) * step
        known = (samples >= 0) & (samples < trial.samples.shape[1])
        if self.starts_at_onset:
            known = (times > -step / 2) & (times < windows.spans[index][1] - step / 2)
        values = np.zeros(len(times))
        if known.any():
            values[known] = self.at(trial, times[known])
            values[~known] = 0 if self.starts_at_onset else values[known].mean()
        return values


def sinusoid(frequency: float) -> Stimulus:
    """A sine whose phase counts from the trial's onset, and so runs on from window to window."""
    return Stimulus(lambda _, times: np.sin(2 * np.pi * frequency * times), frequency)


def sampled(values_of: Callable[[Trial], np.ndarray], sfreq: float, delay: float = 0) -> Signal:
    """A signal that is held sample for sample with the trial's data."""

    def signal(trial: Trial, times: np.ndarray) -> np.ndarray:
        values = values_of(trial)
        at = np.rint(trial.onset + times * sfreq).astype(int) - round(delay * sfreq)
        return values[np.clip(at, 0, len(values) - 1)]

    return signal


def from_channel(name: str, sfreq: float, delay: float = 0) -> Signal:
    return sampled(lambda trial: trial.auxiliary[name], sfreq, delay)


def is_file_pattern(source: str) -> bool:
    return source.lower().endswith(FILE_SUFFIXES)


def file_for(pattern: str, trial: Trial) -> Path:
    return stimulus_file(pattern, trial.fields, trial.number, trial.event, trial.condition)


def stimulus_file(
    pattern: str, fields: Mapping[str, str], number: int, event: str, condition: str
) -> Path:
    """The pattern, filled with a recording's ``fields`` and the placeholders of one trial."""
    of_trial = {"trial": number, "event": event, "condition": condition}
    return Path(fill(pattern, **{**fields, **of_trial}))


def from_files(
    pattern: str, rate: float | None, sfreq: float, delay: float = 0, *, envelope: bool = False
) -> Signal:
    """Waveforms that start at the trial's onset: a file a trial, or one array of trials x times."""

    @cache
    def waveforms(path: Path) -> tuple[np.ndarray, float, float]:
        values, file_rate = read_waveforms(path, rate)
        if envelope:
            values = np.abs(hilbert(values - values.mean(axis=1, keepdims=True)))
        slowed, new_rate = resampled(values, file_rate, sfreq)
        if slowed.var() < _LEAST_KEPT_POWER * values.var():
            warn(
                "A stimulus file has almost no power at the frequencies that the recording holds. "
                "For a sound, set envelope = true."
            )
        return slowed, new_rate, values.shape[1] / file_rate

    @cache
    def curve(path: Path, row: int) -> CubicSpline:
        values, new_rate, _ = waveforms(path)
        return CubicSpline(np.arange(values.shape[1]) / new_rate, values[row])

    def signal(trial: Trial, times: np.ndarray) -> np.ndarray:
        path = file_for(pattern, trial)
        values, new_rate, duration = waveforms(path)
        if 1 < len(values) < trial.number:
            raise InputError(
                f"{path} has {len(values)} rows, so none for trial {trial.number}. Give a row for "
                "each trial, or a single waveform for all."
            )
        if times.max() - delay > duration + 1 / sfreq or times.min() < -1 / sfreq:
            raise InputError(
                f"{path} covers 0 to {duration:g} s after the onset, but the analysis needs "
                f"{times.min():.3g} to {times.max():.3g} s. Check stimulus_rate, tmin and tmax."
            )
        last = (values.shape[1] - 1) / new_rate
        row = trial.number - 1 if len(values) > 1 else 0
        return curve(path, row)(np.clip(times - delay, 0, last))

    return signal


def read_waveforms(path: Path, rate: float | None) -> tuple[np.ndarray, float]:
    """A file's waveforms as rows x times, and their sampling rate in Hz."""
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(
            f"The stimulus file {path} does not exist. Check the path. Trials count from 1."
        )
    try:
        if suffix == ".wav":
            rate, sound = wavfile.read(path)
            values = sound.reshape(len(sound), -1).mean(axis=1)
        else:
            values = np.load(path, allow_pickle=False) if suffix == ".npy" else read_series(path)
        values = np.atleast_2d(np.squeeze(values)).astype(float)
    except InputError:
        raise
    except (ValueError, EOFError) as error:
        raise InputError(
            f"{path} could not be read as a waveform ({error}). Save it as a NumPy array, a WAV "
            "file, or text with one number a line."
        ) from error
    if values.ndim != 2 or values.shape[1] < 4 or not np.isfinite(values).all():
        raise InputError(f"{path} must hold finite numbers: one waveform, or trials x times.")
    if rate is None:
        raise InputError(f"{path} does not state its sampling rate. Set stimulus_rate, in Hz.")
    return values, float(rate)


def reversed_in_time(stimulus: Stimulus, windows: Windows) -> np.ndarray:
    """The windows of the stimulus played backwards over the analysed part of each trial."""
    return np.array(
        [
            stimulus.at(trial, tmin + tmax - 1 / windows.sfreq - windows.times(i))
            for i, (trial, (tmin, tmax)) in enumerate(
                zip(windows.trials, windows.spans, strict=True)
            )
        ]
    )


def from_other_trials(stimulus: Stimulus, windows: Windows) -> np.ndarray:
    """The windows of the stimulus of each trial's successor."""
    trials = list(dict.fromkeys(windows.trials))
    if len(trials) < 2:
        raise InputError('The surrogate "shuffled" needs two trials or more. Use "reversed".')
    successor = {id(trial): trials[(i + 1) % len(trials)] for i, trial in enumerate(trials)}
    return np.array(
        [stimulus.at(successor[id(t)], windows.times(i)) for i, t in enumerate(windows.trials)]
    )
