"""Whether a beamformer cancels the activity that it is meant to pass.

It does so to any strong pattern that is not exactly one source's: that of two correlated sources
(Van Veen et al. 1997), or that of one source seen through a head model with errors (Cox 1973). It
cannot show that itself, so the pattern is fitted by least squares, which neither misleads.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from cortide.inverse.blocks import eigh, grams, whitened_gain
from cortide.inverse.operator import Inverse

_MOST_SOURCES, _SWEEPS = 1300, 3
_FAINTEST = 0.02  # of a source's strongest orientation, in power
# What makes a pattern that of a pair: one dipole misses a share of it, two leave little of that
# share, and they are far apart and of like strength.
_LEAST_MISFIT, _MOST_LEFT, _LEAST_DISTANCE, _MOST_UNEQUAL = 0.04, 0.25, 0.04, 3.0
# Of the pair's time courses; and as the beamformer sees them, at which it loses a quarter.
_LEAST_CORRELATION, _LEAST_IN_BEAMFORMER = 0.6, 0.5
# Ongoing activity is that of one or two sources if so many patterns hold most of it, and the next
# is much weaker than the last of them.
_DOMINANT, _NEXT_PATTERN = 0.8, 0.25
_LEAST_PASSED = 0.7  # of a source's amplitude, which is half its power


@dataclass(frozen=True, eq=False)
class DipoleScan:
    """A beamformer's sources, thinned out and ready to be fitted."""

    beamformer: Inverse
    whitener: np.ndarray  # rank x channels, of the noise alone
    fields: np.ndarray  # sources x orientations x rank: whitened, and orthonormal for each source
    positions: np.ndarray  # head frame, metres
    mirrors: np.ndarray  # for each source, the nearest to its mirror image
    to_beamformer: np.ndarray  # from whitened noise to whitened data


def _orthonormal_fields(
    beamformer: Inverse, whitener: np.ndarray, sources: slice, faintest: float
) -> np.ndarray:
    rows = [beamformer.lead.ch_names.index(name) for name in beamformer.ch_names]
    fields = whitened_gain(beamformer.lead.gain[:, sources][rows], whitener)
    powers, axes = eigh(grams(fields))
    heard = powers > faintest * powers[:, -1:]
    scales = heard / np.sqrt(np.where(heard, powers, 1))
    return scales[:, :, None] * (axes.swapaxes(1, 2) @ fields)


def dipole_scan(beamformer: Inverse, whitener: np.ndarray) -> DipoleScan:
    """``whitener`` is that of the noise, over the beamformer's channels."""
    lead = beamformer.lead
    kept = slice(None, None, len(lead.sources.positions) // _MOST_SOURCES + 1)
    positions = lead.sources.positions[kept]
    return DipoleScan(
        beamformer,
        whitener,
        _orthonormal_fields(beamformer, whitener, kept, _FAINTEST),
        positions,
        KDTree(positions).query(positions * [-1, 1, 1])[1],
        beamformer.whitener @ np.linalg.pinv(whitener),
    )


def _pair_fits(overlaps: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The share of a pattern that each pair explains, from its coordinates in the two sources'
    orthonormal fields, and from the ``overlaps`` of those fields."""
    rest = second - np.einsum("sij,sj->si", overlaps, first)
    gram = 1.001 * np.eye(first.shape[1]) - overlaps @ overlaps.swapaxes(1, 2)
    gained = np.vecdot(rest, np.linalg.solve(gram, rest[:, :, None])[:, :, 0])
    return np.vecdot(first, first) + gained


def _best_pair(scan: DipoleScan, along: np.ndarray) -> tuple[float, int, int]:
    """Its fit and its sources. Between a bilateral pair lies a single dipole that fits well, so
    the search starts from the best mirrored pair too."""
    fields = scan.fields
    flat = fields.reshape(-1, fields.shape[2])

    def best_beside(source: int) -> tuple[float, int, int]:
        overlaps = (flat @ fields[source].T).reshape(*fields.shape[:2], -1)
        fits = _pair_fits(overlaps, np.broadcast_to(along[source], along.shape), along)
        return fits.max(), int(fits.argmax()), source

    mirrored = fields @ fields[scan.mirrors].swapaxes(1, 2)
    starts = np.vecdot(along, along), _pair_fits(mirrored, along[scan.mirrors], along)
    pairs = []
    for fits in starts:
        pair = best_beside(int(fits.argmax()))
        for _ in range(_SWEEPS):
            pair = best_beside(pair[1])
        pairs.append(pair)
    return max(pairs)


def cancelled_correlation(scan: DipoleScan, cross_spectrum: np.ndarray) -> float | None:
    """The correlation of two distant sources that the beamformer partly cancels.

    Parameters
    ----------
    scan : DipoleScan
    cross_spectrum : ndarray, shape (channels, channels)
        Of the activity that is measured. Its strongest pattern is fitted.

    Returns
    -------
    float or None
        None if the pattern is not that of such a pair, or is too weak for the beamformer to adapt
        to it.
    """
    activity = scan.whitener @ cross_spectrum @ scan.whitener.T
    pattern = np.linalg.eigh(activity)[1][:, -1]
    along = scan.fields @ pattern
    misfit = 1 - np.vecdot(along, along).max()
    if misfit < _LEAST_MISFIT:
        return None
    fit, *sources = _best_pair(scan, along)
    distance = np.linalg.norm(np.subtract(*scan.positions[sources]))
    if 1 - fit > _MOST_LEFT * misfit or distance < _LEAST_DISTANCE:
        return None
    fields = scan.fields[sources]
    moments = np.linalg.lstsq(fields.reshape(-1, len(pattern)).T, pattern)[0].reshape(2, -1)
    pair = np.einsum("po,por->pr", moments, fields)
    sizes = np.linalg.norm(pair, axis=1)
    if sizes.max() > _MOST_UNEQUAL * sizes.min():
        return None
    unmixing = np.linalg.pinv(pair.T)
    correlation = _cosine(unmixing @ activity @ unmixing.T)
    # To the beamformer, their covariance is the inverse of their whitened fields' Gram matrix.
    whitened = pair @ scan.to_beamformer.T
    cancels = -_cosine(whitened @ whitened.T) >= _LEAST_IN_BEAMFORMER
    return correlation if cancels and correlation >= _LEAST_CORRELATION else None


def _cosine(gram: np.ndarray) -> float:
    return float(gram[0, 1] / np.sqrt(gram[0, 0] * gram[1, 1]))


def _best_fit(fields: np.ndarray, patterns: np.ndarray) -> float:
    """The largest share of any mixture of the patterns that one source explains."""
    return float(eigh(grams(fields @ np.linalg.qr(patterns)[0]))[0][:, -1].max())


def passed_of_cancelled(scan: DipoleScan, covariance: np.ndarray, *, locked: bool) -> float | None:
    """The share of a strong source's amplitude that the beamformer passes, if that is small.

    With c the best fit of any source to the pattern after whitening by the data, and x the
    pattern's share of the data's variance in its own direction, that share is 1 - x (1 - c).

    Parameters
    ----------
    scan : DipoleScan
    covariance : ndarray, shape (channels, channels)
        Of the activity that is measured.
    locked : bool
        Whether that is an average, in the units of the beamformer's covariance. Otherwise it is
        ongoing activity, which counts only if one or two patterns hold most of it.

    Returns
    -------
    float or None
        None if the activity is not that of such a source, or is passed.
    """
    variances, patterns = np.linalg.eigh(scan.whitener @ covariance @ scan.whitener.T)
    leading = variances[::-1][:3]
    hold_most = np.cumsum(leading)[:-1] > _DOMINANT * variances.sum()
    dominant = np.flatnonzero(hold_most & (leading[1:] < _NEXT_PATTERN * leading[:-1]))
    if not (locked or len(dominant)):
        return None
    patterns = patterns[:, -1:] if locked else patterns[:, -1 - dominant[0] :]
    whitened = scan.to_beamformer @ patterns
    strength = min(variances[-1] * (whitened**2).sum(), 1) if locked else 1
    if strength < 1 - _LEAST_PASSED or _best_fit(scan.fields, patterns) < 1 - _LEAST_MISFIT:
        return None
    every = _orthonormal_fields(scan.beamformer, scan.beamformer.whitener, slice(None), 1e-10)
    passed = 1 - strength * (1 - _best_fit(every, whitened))
    return passed if passed < _LEAST_PASSED else None
