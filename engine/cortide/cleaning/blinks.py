"""Find blinks at the sensors nearest the eyes, and the spatial filter that removes them.

The filter takes out the few components whose variance during blinks is many times that at other
times (Somers et al. 2018). Unlike a projection, it spares other sources with a like pattern.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, signal

from cortide.cleaning.forehead import near_the_eyes
from cortide.recordings.channels import types_of
from cortide.recordings.runs import Run
from cortide_forward.mesh import unit
from cortide_runtime.threads import blocks, thread_map

_RATE, _BAND = 100, (0.5, 10)
_HEIGHT = 5.0  # in robust SDs
_WIDTH = 0.05, 0.5  # s, at half that height
_BEFORE, _AFTER = 0.15, 0.25  # s
_FEWEST, _MOST_COMPONENTS, _LEAST_RATIO = 3, 2, 5.0
_ALIKE = 0.8  # the cosine between a blink's pattern and the usual one
_RIDGE, _MOST_LOST = 0.01, 0.25
_AT_ONCE, _LARGE = 500_000, 8_000_000  # values; more than the second are held in single precision


@dataclass(frozen=True, eq=False)
class Blinks:
    """Subtracting ``patterns @ filters`` of the data removes them."""

    peaks: np.ndarray  # rows of run, segment and sample
    patterns: np.ndarray  # channels x components
    filters: np.ndarray  # components x channels


def _step(runs: Sequence[Run]) -> int:
    return max(int(runs[0].sfreq / _RATE), 1)


def _parts(runs: Sequence[Run]) -> Iterator[tuple[int, Run, np.ndarray]]:
    """Each stretch's run, with its number, and the samples at which its steps start."""
    step = _step(runs)
    for number, run in enumerate(runs):
        for own in (x for x in run.stretches if x.stop - x.start >= 10 * step):
            yield number, run, np.arange(own.start, own.stop - step + 1, step)


def _thinned(runs: Sequence[Run], names: list[str], *, slow: bool) -> np.ndarray:
    """Channels x times: what is usable of all the runs, end to end and at a low rate. It is without
    the drift or, if ``slow``, in the band of blinks. It is made a few channels at a time."""
    step, parts = _step(runs), list(_parts(runs))
    rate, length = runs[0].sfreq / step, sum(run.usable[:, at].sum() for _, run, at in parts)
    high = signal.butter(2, _BAND[0], "highpass", fs=rate, output="sos")
    low = signal.butter(2, min(_BAND[1], 0.4 * rate), fs=rate, output="sos")
    thinned = np.empty((len(names), length), np.float32 if len(names) * length > _LARGE else float)

    def fill(channels: slice) -> None:
        filled = 0
        for _, run, starts in parts:
            whole, usable = slice(starts[0], starts[-1] + step), run.usable[:, starts]
            rows = (run.data[:, run.ch_names.index(name), whole] for name in names[channels])
            means = np.array([row.reshape(-1, len(starts), step).mean(2) for row in rows])
            padding = min(len(starts) - 1, round(rate))
            means = signal.sosfiltfilt(high, means, padtype="even", padlen=padding)
            means = signal.sosfiltfilt(low, means, padlen=padding) if slow else means
            thinned[channels, filled : (filled := filled + usable.sum())] = means[:, usable]

    thread_map(fill, blocks(len(names), _AT_ONCE // max(length, 1) + 1))
    return thinned


def _origins(runs: Sequence[Run], times: np.ndarray) -> np.ndarray:
    """For these of the thinned times, rows of run, segment and sample."""
    found, before = [], 0
    for number, run, starts in _parts(runs):
        usable = np.flatnonzero(run.usable[:, starts])
        own = times[(times >= before) & (times < before + len(usable))] - before
        segment, sample = np.divmod(usable[own], len(starts))
        found.append(np.c_[0 * segment + number, segment, starts[sample] + _step(runs) // 2])
        before += len(usable)
    return np.vstack(found)


def _spans(thinned: np.ndarray) -> list[slice]:
    """Of its times, to work through one after the other."""
    return blocks(thinned.shape[1], 3 * (_AT_ONCE // len(thinned) // 3 + 1))


def _robust_sd(values: np.ndarray) -> float:
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _spreads(thinned: np.ndarray) -> np.ndarray:
    return np.array([_robust_sd(row[::5]) for row in thinned])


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


def _blink_peaks(
    slow: np.ndarray, rate: float, types: np.ndarray, frontal: np.ndarray
) -> np.ndarray:
    """Of the frontal channel that shows most peaks with one pattern, which is largest in front."""
    if ((eeg := types == "eeg") & ~frontal).sum() > eeg.sum() / 2 > 2:
        for span in _spans(slow):  # a reference that the blinks do not reach
            slow[eeg, span] -= np.median(slow[eeg, span], axis=0)
    best, strongest, spreads = np.empty(0, int), 0.0, _spreads(slow)
    for row in np.flatnonzero(frontal):
        kin = types == types[row] if types[row] != "eog" else np.isin(types, ["eog", "eeg"])
        for sign in (1,) if types[row] == "eeg" else (1, -1):
            trace = sign * slow[row].astype(float)
            if len(peaks := _peaks(trace, rate)) < _FEWEST:
                continue
            maps = slow[:, peaks][kin].astype(float)
            usual = np.median(maps, axis=1)
            scales = np.maximum(spreads[kin], np.median(spreads[kin]))  # for noisy channels
            alike = unit(maps.T / scales) @ unit(usual / scales) > _ALIKE
            # A fault of one electrode shows in no other.
            second, first = np.sort(np.r_[0, np.abs(usual)])[-2:]
            shared = second > 0.15 * first or kin.sum() == 1
            strength = trace[peaks[alike]].sum() / max(spreads[row], 1e-300)
            in_front = frontal[kin][np.abs(usual).argmax()]
            occasions = (np.diff(peaks[alike], prepend=-np.inf) > rate).sum()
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
    rate = runs[0].sfreq / _step(runs)
    peaks = _blink_peaks(_thinned(runs, names, slow=True), rate, types, frontal)
    if not len(peaks):
        return Blinks(np.empty((0, 3), int), np.empty((len(names), 0)), np.empty((0, len(names))))
    wide = _thinned(runs, names, slow=False)
    lags = np.arange(-round(_BEFORE * rate), round(_AFTER * rate))
    blinks = np.clip(peaks[:, None] + lags, 0, wide.shape[1] - 1)
    patterns, filters = _components(wide, rate, blinks, types, frontal, n_components)
    return Blinks(_origins(runs, peaks), patterns, filters)


def _background(wide: np.ndarray, rows: np.ndarray, blinks: np.ndarray, rate: float) -> np.ndarray:
    """These rows' covariance between the blinks, where an artefact counts as a typical moment."""
    powers = np.concatenate([np.square(wide[rows, x], dtype=float).mean(0) for x in _spans(wide)])
    sizes = np.sqrt(ndimage.uniform_filter1d(powers, round(rate)).clip(0))
    during = np.zeros(len(sizes), bool)
    during[blinks] = True
    quiet = ~ndimage.binary_dilation(during, iterations=round(0.1 * rate))
    weights = quiet / np.maximum(sizes / np.median(sizes[quiet]), 1)
    parts = (wide[rows, span] * weights[span] for span in _spans(wide))
    return np.asarray(sum(part @ part.T for part in parts)) / quiet.sum()


def _fast_products(wide: np.ndarray) -> np.ndarray:
    """Channels x channels, of every third second difference. Blinks have no such activity."""
    overlapping = (wide[:, span.start : span.stop + 2].astype(float) for span in _spans(wide))
    parts = (np.diff(own, 2)[:, ::3] for own in overlapping)
    return np.asarray(sum(part @ part.T for part in parts))


def _undisturbed(blinks: np.ndarray) -> np.ndarray:
    """Of channels x blinks x times, those with which no other artefact coincides."""
    usual = unit(np.median(blinks.mean(axis=2), axis=1))
    other = (blinks**2).sum(axis=(0, 2)) - (np.tensordot(usual, blinks, 1) ** 2).sum(axis=1)
    return blinks[:, other <= 3 * np.median(other)]


def _affordable(
    chosen: np.ndarray,
    patterns: np.ndarray,
    filters: np.ndarray,
    fast: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """As many as take little of these rows' ``fast`` activity with them."""
    leading = (chosen[: count + 1] for count in range(len(chosen)))
    removed = (patterns[rows][:, own] @ filters[own] for own in leading)
    losses = [np.vdot(own @ fast, own) / fast.diagonal()[rows].sum() for own in removed]
    return chosen[: np.cumprod(np.less(losses, _MOST_LOST)).sum()]


def _components(
    wide: np.ndarray,
    rate: float,
    blinks: np.ndarray,
    types: np.ndarray,
    frontal: np.ndarray,
    count: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Their patterns and filters, given each blink's samples. Unless told how many, those that
    peak in front and are large in most blinks."""
    spreads, sensed, eeg = _spreads(wide), types != "ecg", types == "eeg"
    scales = np.array([np.median(spreads[types == kind]) for kind in types]).clip(1e-300)
    wide /= scales[:, None]
    background = _background(wide, sensed, blinks, rate)
    each = _undisturbed(wide[:, blinks].astype(float))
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
        analysed = np.isin(types, ["eeg", "mag", "grad"])
        chosen = _affordable(chosen, patterns, filters, _fast_products(wide), analysed)
    return patterns[:, chosen] * scales[:, None], filters[chosen] / scales
