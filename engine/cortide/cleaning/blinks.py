"""Find blinks at the sensors nearest the eyes, and the spatial filter that removes them.

The filter takes out the few components whose variance during blinks is many times that at other
times (Somers et al. 2018). Unlike a projection, it spares other sources with a like pattern.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, signal

from cortide.cleaning.forehead import near_the_eyes
from cortide.recordings.channels import types_of
from cortide.recordings.runs import Run
from cortide_forward.mesh import unit

_RATE, _BAND = 100, (0.5, 10)
_HEIGHT = 5.0  # in robust SDs
_WIDTH = 0.05, 0.5  # s, at half that height
_BEFORE, _AFTER = 0.15, 0.25  # s
_FEWEST, _MOST_COMPONENTS, _LEAST_RATIO = 3, 2, 5.0
_ALIKE = 0.8  # the cosine between a blink's pattern and the usual one
_RIDGE, _MOST_LOST = 0.01, 0.25


@dataclass(frozen=True, eq=False)
class Blinks:
    """Subtracting ``patterns @ filters`` of the data removes them."""

    peaks: np.ndarray  # rows of run, segment and sample
    patterns: np.ndarray  # channels x components
    filters: np.ndarray  # components x channels


@dataclass(frozen=True, eq=False)
class _Thinned:
    """All the runs end to end, at a low rate."""

    wide: np.ndarray  # channels x times, without the drift
    slow: np.ndarray  # in the band of blinks
    origins: np.ndarray  # rows of run, segment and sample
    rate: float


def _thinned(runs: Sequence[Run], names: list[str]) -> _Thinned:
    step = max(int(runs[0].sfreq / _RATE), 1)
    rate, wide, slow, origins = runs[0].sfreq / step, [], [], []
    high = signal.butter(2, _BAND[0], "highpass", fs=rate, output="sos")
    low = signal.butter(2, min(_BAND[1], 0.4 * rate), fs=rate, output="sos")
    for number, run in enumerate(runs):
        rows = [run.ch_names.index(name) for name in names]
        for own in (x for x in run.stretches if x.stop - x.start >= 10 * step):
            starts = np.arange(own.start, own.stop - step + 1, step)
            whole = slice(own.start, starts[-1] + step)
            means = np.array(
                [run.data[:, row, whole].reshape(-1, len(starts), step).mean(2) for row in rows]
            )
            segment, sample = np.nonzero(run.usable[:, starts])
            padding = min(len(starts) - 1, round(rate))
            means = signal.sosfiltfilt(high, means, padtype="even", padlen=padding)
            wide.append(means[:, segment, sample])
            slow.append(signal.sosfiltfilt(low, means, padlen=padding)[:, segment, sample])
            origins.append(np.c_[0 * segment + number, segment, starts[sample] + step // 2])
    return _Thinned(np.hstack(wide), np.hstack(slow), np.vstack(origins), rate)


def _robust_sd(values: np.ndarray) -> np.ndarray:
    return 1.4826 * np.median(np.abs(values - np.median(values, axis=-1, keepdims=True)), axis=-1)


def _peaks(trace: np.ndarray, rate: float) -> np.ndarray:
    found, _ = signal.find_peaks(
        trace,
        height=_HEIGHT * (spread := _robust_sd(trace)),
        prominence=_HEIGHT * spread,
        width=np.multiply(_WIDTH, rate),
        wlen=round(1.5 * rate),
        distance=max(0.2 * rate, 1),
    )
    # A blink goes one way and back. A swing of the cap goes as far the other way.
    lowest = ndimage.minimum_filter1d(trace, round(0.8 * rate))
    return found[lowest[found] > -0.7 * trace[found]]


def _blink_peaks(data: _Thinned, types: np.ndarray, frontal: np.ndarray) -> np.ndarray:
    """Of the frontal channel that shows most peaks with one pattern, which is largest in front."""
    best, strongest, spreads = np.empty(0, int), 0.0, _robust_sd(data.slow[:, ::5])
    for row in np.flatnonzero(frontal):
        kin = types == types[row] if types[row] != "eog" else np.isin(types, ["eog", "eeg"])
        for sign in (1,) if types[row] == "eeg" else (1, -1):
            trace = sign * data.slow[row]
            if len(peaks := _peaks(trace, data.rate)) < _FEWEST:
                continue
            maps = data.slow[:, peaks][kin]
            usual = np.median(maps, axis=1)
            scales = np.maximum(spreads[kin], np.median(spreads[kin]))  # for noisy channels
            alike = unit(maps.T / scales) @ unit(usual / scales) > _ALIKE
            # A fault of one electrode shows in no other.
            second, first = np.sort(np.r_[0, np.abs(usual)])[-2:]
            shared = second > 0.15 * first or kin.sum() == 1
            strength = trace[peaks[alike]].sum() / max(spreads[row], 1e-300)
            in_front = frontal[kin][np.abs(usual).argmax()]
            occasions = (np.diff(peaks[alike], prepend=-np.inf) > data.rate).sum()
            if occasions >= _FEWEST and in_front and shared and strength > strongest:
                best, strongest = peaks[alike], strength
    return best


def find_blinks(runs: Sequence[Run], n_components: int | None = None) -> Blinks | None:
    """For the first run's channels. None if no sensor is near the eyes."""
    names, info = runs[0].ch_names, runs[0].info
    types = types_of(info, names)
    frontal = np.isin(names, near_the_eyes(info, names)) | (types == "eog")
    if not frontal.any():
        return None
    data, eeg = _thinned(runs, names), types == "eeg"
    if (eeg & ~frontal).sum() > eeg.sum() / 2 > 2:  # a reference that the blinks do not reach
        data.slow[eeg] -= np.median(data.slow[eeg], axis=0)
    peaks = _blink_peaks(data, types, frontal)
    if not len(peaks):
        return Blinks(data.origins[peaks], np.empty((len(names), 0)), np.empty((0, len(names))))
    lags = np.arange(-round(_BEFORE * data.rate), round(_AFTER * data.rate))
    blinks = np.clip(peaks[:, None] + lags, 0, data.wide.shape[1] - 1)
    patterns, filters = _components(data, blinks, types, frontal, n_components)
    return Blinks(data.origins[peaks], patterns, filters)


def _background(wide: np.ndarray, blinks: np.ndarray, rate: float) -> np.ndarray:
    """The covariance between the blinks, where an artefact counts as a typical moment."""
    sizes = np.sqrt(ndimage.uniform_filter1d((wide**2).mean(axis=0), round(rate)).clip(0))
    during = np.isin(np.arange(wide.shape[1]), blinks)
    quiet = ~ndimage.binary_dilation(during, iterations=round(0.1 * rate))
    other = wide[:, quiet] / np.maximum(sizes[quiet] / np.median(sizes[quiet]), 1)
    return other @ other.T / quiet.sum()


def _undisturbed(blinks: np.ndarray) -> np.ndarray:
    """Of channels x blinks x times, those with which no other artefact coincides."""
    usual = unit(np.median(blinks.mean(axis=2), axis=1))
    other = (blinks**2).sum(axis=(0, 2)) - (np.tensordot(usual, blinks, 1) ** 2).sum(axis=1)
    return blinks[:, other <= 3 * np.median(other)]


def _affordable(
    chosen: np.ndarray, patterns: np.ndarray, sources: np.ndarray, fast: np.ndarray
) -> np.ndarray:
    """As many as take little of the ``fast`` activity, of which blinks have none, with them."""
    losses = [
        np.square(patterns[:, own] @ sources[own]).sum() / np.square(fast).sum()
        for own in (chosen[: count + 1] for count in range(len(chosen)))
    ]
    return chosen[: np.cumprod(np.less(losses, _MOST_LOST)).sum()]


def _components(
    data: _Thinned, blinks: np.ndarray, types: np.ndarray, frontal: np.ndarray, count: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Their patterns and filters, given each blink's samples. Unless told how many, those that
    peak in front and are large in most blinks."""
    spreads, sensed, eeg = _robust_sd(data.wide[:, ::5]), types != "ecg", types == "eeg"
    scales = np.array([np.median(spreads[types == kind]) for kind in types]).clip(1e-300)
    wide = data.wide / scales[:, None]
    background, each = _background(wide[sensed], blinks, data.rate), _undisturbed(wide[:, blinks])
    during = each.reshape(len(each), -1)
    blinking = during[sensed] @ during[sensed].T / during.shape[1]
    values, vectors = np.linalg.eigh(background)
    basis = vectors[:, values > 1e-6 * values[-1]]
    background += _RIDGE * values.mean() * np.eye(len(values))
    ratios, weights = linalg.eigh(basis.T @ blinking @ basis, basis.T @ background @ basis)
    largest = np.argsort(-ratios)[: (count or _MOST_COMPONENTS) + 3]
    filters = np.zeros((len(largest), len(types)))
    filters[:, sensed] = (basis @ weights[:, largest]).T
    patterns = np.linalg.lstsq((filters @ during).T, during.T)[0].T
    usual = np.median((np.tensordot(filters, each, 1) ** 2).mean(axis=2), axis=1)
    chosen = np.argsort(-usual)
    if count is None:
        level = np.median(patterns[eeg], axis=0) if eeg.sum() > 2 else 0
        in_front = frontal[np.abs(patterns - eeg[:, None] * level).argmax(axis=0)]
        chosen = chosen[(in_front & (usual > _LEAST_RATIO))[chosen]]
    chosen = chosen[: count or _MOST_COMPONENTS]
    if count is None:
        fast, analysed = np.diff(wide, 2)[:, ::3], np.isin(types, ["eeg", "mag", "grad"])
        chosen = _affordable(chosen, patterns * analysed[:, None], filters @ fast, fast[analysed])
    return patterns[:, chosen] * scales[:, None], filters[chosen] / scales
