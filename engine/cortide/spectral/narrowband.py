"""Complex band-pass filters, applied with the data around each window so that edges stay clean."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import signal

from cortide.recordings.trials import Windows
from cortide.spectral.fourier import check_frequencies

_TRANSITION, _ATTENUATION = 2.0, 40  # Hz, dB


def analytic_taps(band: Sequence[float], sfreq: float) -> np.ndarray:
    """Zero-phase FIR that passes the band's positive frequencies: band-pass and Hilbert in one."""
    check_frequencies(np.inf, sfreq, band, None)
    transition = min(_TRANSITION, band[0] or _TRANSITION)
    length, beta = signal.kaiserord(_ATTENUATION, transition / (sfreq / 2))
    cutoff = (band[1] - band[0] + transition) / 2
    low_pass = signal.firwin(length | 1, cutoff, window=("kaiser", beta), fs=sfreq)
    return 2 * _turned(low_pass, sum(band) / 2, sfreq)


def wavelet_taps(
    frequency: float, sfreq: float, *, cycles: float, window: float | None
) -> np.ndarray:
    """A Morlet wavelet or, given a length, a Hann window; scaled to give a spectral density."""
    check_frequencies(np.inf if window is None else window, sfreq, None, frequency)
    if window is None:
        sigma = cycles / (2 * np.pi * frequency) * sfreq
        envelope = signal.windows.gaussian(2 * int(np.ceil(5 * sigma)) - 1, sigma)
    else:
        envelope = np.hanning(round(window * sfreq) | 1)
    taps = _turned(envelope, frequency, sfreq)
    taps -= envelope * taps.sum() / envelope.sum()  # so that an offset gives nothing
    return taps * np.sqrt(2 / sfreq) / np.linalg.norm(taps)


def _turned(envelope: np.ndarray, frequency: float, sfreq: float) -> np.ndarray:
    return envelope * np.exp(
        2j * np.pi * frequency * (np.arange(len(envelope)) - len(envelope) // 2) / sfreq
    )


def filtered(padded: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Signals x times, with half the filter's length to spare at each end."""
    return signal.fftconvolve(
        padded - padded.mean(axis=1, keepdims=True), taps[None], "valid", axes=1
    )


def convolved(
    windows: Windows, taps: np.ndarray, matrix: np.ndarray | None = None
) -> Iterator[np.ndarray]:
    """Each window filtered, after any matrix has mixed its channels."""
    for padded in windows.padded(len(taps) // 2):
        yield filtered(padded if matrix is None else matrix @ padded, taps)
