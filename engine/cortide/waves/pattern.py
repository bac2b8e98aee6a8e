"""The complex pattern of a rhythm over the sensors, and whether it can be a wave at all."""

from dataclasses import dataclass

import numpy as np

from cortide.recordings import stimuli
from cortide.recordings.trials import Windows
from cortide.spectral.detection import from_onset
from cortide.spectral.drift import without_drift
from cortide.spectral.fourier import Transform, plan_transform
from cortide_forward.mesh import phasors, unit
from cortide_runtime.errors import InputError

_FEWEST_UNITS, _DRAWS, _ALPHA = 8, 1000, 0.01
_PEAK = 2  # how far a rhythm without phase locking must stand above its neighbours, in power
_FLATTEST = 0.03  # quadrature over in-phase amplitude: about two degrees of phase


@dataclass(frozen=True, eq=False)
class Pattern:
    at_channels: np.ndarray  # independent estimates x channels, in phase with one another
    units: np.ndarray  # the same estimates x signals
    of_trials: bool  # whether the estimates are trials, or windows
    responds: bool
    reason: str  # why there can be no speed; empty if there can
    p_standing: float = np.nan

    @property
    def mean(self) -> np.ndarray:
        return self.units.mean(axis=0)


def find_pattern(
    windows: Windows,
    matrix: np.ndarray,
    frequency: float,
    stimulus: str | None,
    generator: np.random.Generator,
) -> Pattern:
    """Of the signals that the matrix makes from the channels.

    Windows are aligned by the stimulus. If that leaves nothing but the spectrum has a peak, they
    are aligned by their strongest common component instead.
    """
    windows, unit_of = _independent(windows)
    at = plan_transform(windows.length, windows.sfreq, frequency=frequency)
    beside = frequency + np.array([-3, 3]) / windows.duration
    beside = beside[(beside > 0.9 / windows.duration) & (beside < windows.sfreq / 2)]
    transform = Transform(np.r_[frequency, beside], at.tapers, at.sfreq)
    recorded = without_drift(transform, windows)(windows)
    spectra = matrix @ recorded
    turns = from_onset(windows, at.frequencies)[0]
    if stimulus is not None:
        shown = stimuli.Stimulus(stimuli.from_channel(stimulus, windows.sfreq)).cut(windows)
        turns = phasors(at(shown)[0, 0]).conj()
    members = unit_of == np.unique(unit_of)[:, None]
    average = members / members.sum(axis=1, keepdims=True)
    of_trials = len(members) == len({id(trial) for trial in windows.trials})

    def aligned(turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return average @ (recorded[0] * turns).T, average @ (spectra[0] * turns).T

    at_channels, units = aligned(turns)
    if _p_value(units, np.exp(2j * np.pi * generator.random((_DRAWS, len(units))))) >= _ALPHA:
        axes, strengths, _ = np.linalg.svd(spectra, full_matrices=False)
        if len(beside) == 0 or strengths[0, 0] ** 2 <= _PEAK * strengths[1:, 0].max() ** 2:
            reason = f"no response at {frequency:g} Hz stands out from the noise"
            return Pattern(at_channels, units, of_trials, False, reason)
        at_channels, units = aligned(phasors(axes[0, :, 0].conj() @ spectra[0]).conj())
    # A standing wave is a real pattern times one phase. What is left in quadrature must be more
    # than noise, and more than a trace.
    turned = units * np.exp(-0.5j * np.angle((units.mean(axis=0) ** 2).sum()))
    main = turned.real.mean(axis=0)
    trace = np.linalg.norm(turned.imag.mean(axis=0)) < _FLATTEST * np.linalg.norm(main)
    rest = turned.imag - np.outer(turned.imag @ unit(main), unit(main))  # without phase jitter
    p = _p_value(rest, generator.choice([-1.0, 1], (_DRAWS, len(units))))
    standing = "a standing wave, or one too fast to tell from it in this noise"
    return Pattern(at_channels, units, of_trials, True, standing * bool(trace or p >= _ALPHA), p)


def _independent(windows: Windows) -> tuple[Windows, np.ndarray]:
    """Trials are the units if there are enough; else windows that do not overlap."""
    first: dict[int, int] = {}
    trial = np.array([first.setdefault(id(t), len(first)) for t in windows.trials])
    if len(first) >= _FEWEST_UNITS:
        return windows, trial
    kept = [0]
    for i in range(1, len(windows)):
        if (
            trial[i] != trial[kept[-1]]
            or windows.starts[i] >= windows.starts[kept[-1]] + windows.length
        ):
            kept.append(i)
    if len(kept) < _FEWEST_UNITS:
        raise InputError(
            f"A speed and its interval need {_FEWEST_UNITS} trials, or as many windows that do not "
            f"overlap, and there are {len(kept)}. Give single trials, or set a shorter window."
        )
    return windows.select(kept), np.arange(len(kept))


def _p_value(units: np.ndarray, scrambles: np.ndarray) -> float:
    """How often the units add up better when each is turned or flipped at random."""
    weights = np.linalg.norm(units, axis=0)
    if not weights.any():
        return 1.0
    scaled = units / np.where(weights > 0, weights, 1)
    null = np.linalg.norm(scrambles @ scaled, axis=1)
    better = (null > np.linalg.norm(scaled.sum(axis=0)) * (1 + 1e-9)).sum()
    return float(1 + better) / (1 + len(null))


def resampled(units: np.ndarray, generator: np.random.Generator, count: int) -> np.ndarray:
    """Bootstrap means."""
    n = len(units)
    return generator.multinomial(n, np.full(n, 1 / n), count) @ units / n


def smooth_surrogates(
    pattern: np.ndarray, basis: np.ndarray, generator: np.random.Generator, count: int
) -> np.ndarray:
    """Patterns with the same power in each spatial mode (the basis's columns), at random phases."""
    return (
        pattern @ basis * np.exp(2j * np.pi * generator.random((count, basis.shape[1])))
    ) @ basis.T
