"""Many complex filters from one FFT, each read at every so-manyth sample.

Taking every n-th sample of a signal folds its spectrum n times over. So a filter's output costs an
inverse FFT that is n times shorter, and nothing is lost but rounding.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from cortide_runtime.compiled import vector_kernel

_NEGLIGIBLE = 1e-9  # of a filter's largest gain


@dataclass(frozen=True, eq=False)
class Bank:
    """For signals of ``length`` samples, with ``extra`` more at each end."""

    taps: Sequence[np.ndarray]  # each of an odd length
    length: int
    stride: int = 1

    @property
    def extra(self) -> int:
        return max(map(len, self.taps)) // 2

    @property
    def n_times(self) -> int:
        return -(-self.length // self.stride)

    @cached_property
    def size(self) -> int:
        folded = -(-(self.length + 2 * self.extra) // self.stride)
        return self.stride * fft.next_fast_len(folded, real=True)

    @cached_property
    def _gains(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each filter, the stretches of bins that it passes, and its gain at every bin."""
        found, folded = [], self.size // self.stride
        for taps in self.taps:
            advanced = np.roll(np.pad(taps, (0, self.size - len(taps))), -(len(taps) // 2))
            gains = fft.fft(np.roll(advanced, -self.extra)) / self.stride
            passed = np.abs(gains) > _NEGLIGIBLE * np.abs(gains).max()
            ends = np.unique([*range(0, self.size + 1, folded), self.size // 2 + 1])
            spans = np.column_stack([ends[:-1], ends[1:]])
            found.append((spans[np.logical_or.reduceat(passed, ends[:-1])], gains))
        return found

    def spectra(self, padded: np.ndarray) -> np.ndarray:
        """Of the last axis, less its mean."""
        centred = np.zeros((*padded.shape[:-1], self.size))
        mean = padded.mean(axis=-1, keepdims=True, dtype=float)
        np.subtract(padded, mean, out=centred[..., : padded.shape[-1]])
        return fft.rfft(centred)

    def signals(self, spectra: np.ndarray, number: int = 0) -> np.ndarray:
        """That filter's output, with times in the place of the bins."""
        rows = spectra.reshape(-1, spectra.shape[-1])
        folded = _fold(rows, *self._gains[number], self.size // self.stride)
        signals = fft.ifft(folded, overwrite_x=True)[:, : self.n_times]
        return signals.reshape(*spectra.shape[:-1], -1)


@vector_kernel
def _fold(spectra: np.ndarray, spans: np.ndarray, gains: np.ndarray, length: int) -> np.ndarray:
    out, size = np.zeros((len(spectra), length), spectra.dtype), len(gains)
    for row in range(len(spectra)):
        for start, stop in spans:
            into, gain = out[row, start % length :], gains[start:stop]
            if start < spectra.shape[1]:
                own = spectra[row, start:stop]
                for i in range(len(gain)):
                    into[i] += own[i] * gain[i]
            else:  # a real signal's negative frequencies mirror the positive ones
                own = spectra[row, size - stop + 1 : size - start + 1][::-1]
                for i in range(len(gain)):
                    into[i] += own[i].conjugate() * gain[i]
    return out
