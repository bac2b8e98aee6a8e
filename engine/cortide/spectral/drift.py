"""Keep slow drift out of phase-locked spectra.

Drift leaks into every low bin. Where it is alike from trial to trial, the leak has the same phase
in each, and so passes for a response.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cortide.recordings.trials import Windows
from cortide.spectral.fourier import Transform, as_density

_HIGHEST_DEGREE = 5
_TOLERATED_LEAK = 0.25  # of the noise's power, in the worst channel
_NOISE_BINS = 16


def trend_degree(cycles: np.ndarray | float) -> np.ndarray:
    """The degree of a polynomial that is still much slower than so many cycles a window."""
    return np.clip(np.floor_divide(cycles, 2), 1, _HIGHEST_DEGREE).astype(int)


def trends(length: int, degree: int) -> np.ndarray:
    """Degrees x times: orthonormal polynomials, from the constant up."""
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), degree)
    return np.linalg.qr(legendre)[0].T


@dataclass(frozen=True, eq=False)
class _Detrending(Transform):
    """Each frequency is read from the window less a polynomial that suits it. White noise keeps
    its density."""

    responses: tuple[float, ...] = ()  # frequencies that must not pass for a part of the trend

    @cached_property
    def _trends(self) -> np.ndarray:
        length = self.tapers.shape[1]
        return trends(
            length, int(trend_degree(min(self.responses, default=self.sfreq) * length / self.sfreq))
        )

    @cached_property
    def _fit(self) -> np.ndarray:
        """Times x degrees: from a window to its trends' sizes, fitted beside the responses."""
        times = np.arange(self.tapers.shape[1]) / self.sfreq
        waves = np.exp(2j * np.pi * np.outer(times, self.responses)).view(float)
        return np.linalg.pinv(np.vstack([self._trends, waves.T]))[:, : len(self._trends)]

    @cached_property
    def _leaks(self) -> np.ndarray:
        """Degrees x (frequencies x tapers): the coefficients of the trends that are removed."""
        cycles = self.frequencies * self.tapers.shape[1] / self.sfreq
        degrees = trend_degree(cycles).repeat(len(self.tapers))
        return super()._of(self._trends) * (np.arange(len(self._trends))[:, None] <= degrees)

    @cached_property
    def _gains(self) -> np.ndarray:
        energies = np.tile((self.tapers**2).sum(axis=1), len(self.frequencies))
        gains = 1 / np.sqrt(1 - (np.abs(self._leaks) ** 2).sum(axis=0) / energies)
        whole = np.isclose(self.frequencies[:, None], self.responses).any(axis=1)
        return np.where(whole.repeat(len(self.tapers)), 1, gains)

    def _of(self, window: np.ndarray) -> np.ndarray:
        return self._gains * (super()._of(window) - window @ self._fit @ self._leaks)


def drift_leaks(windows: Windows, transform: Transform) -> bool:
    """Whether the trend of the windows' average reaches the transform's lowest frequency.

    The answer is the same for a surrogate as for the windows that it was made from.
    """
    if windows.length <= 4 * _HIGHEST_DEGREE:
        return False
    total = np.zeros((len(windows.ch_names), windows.length))
    for index, start in enumerate(windows.starts.tolist()):
        total += windows.recorded(index, start, start + windows.length)
    lowest, hann = transform.frequencies.min(), np.hanning(windows.length)
    # The fit is tapered, or a strong rhythm would pass for a trend.
    shapes = trends(windows.length, min(int(trend_degree(lowest * windows.duration)), 2))
    sizes = np.linalg.solve((shapes * hann) @ shapes.T, (shapes * hann) @ total.T).T
    leak = replace(transform, frequencies=np.array([lowest]))([sizes @ shapes])
    first_bin = max(lowest - _NOISE_BINS / 2 / windows.duration, 2 / windows.duration)
    around = first_bin + np.arange(_NOISE_BINS) / windows.duration
    noise = Transform(around, as_density(hann[None], windows.sfreq), windows.sfreq)([total])
    level = np.median(np.abs(noise[..., 0]) ** 2, axis=0) / np.log(2)  # the mean, without peaks
    return bool(((np.abs(leak[0]) ** 2).mean(axis=1) > _TOLERATED_LEAK * level).any())


def without_drift(
    transform: Transform, windows: Windows, responses: Sequence[float] = ()
) -> Transform:
    """The transform itself, unless these windows' drift would leak through it.

    A strong response has a trend of its own, whose removal would leak into the other bins. So give
    the frequencies of the ``responses``, where they are known.
    """
    if not drift_leaks(windows, transform):
        return transform
    return _Detrending(transform.frequencies, transform.tapers, transform.sfreq, tuple(responses))


def drifts_at(windows: Windows, frequency: float) -> bool:
    """Whether the windows' drift would leak into this frequency, if nothing tapered them."""
    untapered = as_density(np.ones((1, windows.length)), windows.sfreq)
    return drift_leaks(windows, Transform(np.array([frequency]), untapered, windows.sfreq))


def blind_to_drift(taps: np.ndarray) -> np.ndarray:
    """The nearest filter that passes nothing of an offset, a slope or a curvature."""
    shapes = trends(len(taps), 2)
    tapered = shapes * np.hanning(len(taps))
    return taps - np.linalg.solve(tapered @ shapes.T, shapes @ taps) @ tapered
