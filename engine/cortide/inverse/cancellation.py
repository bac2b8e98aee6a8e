"""Whether a beamformer cancels a pair of correlated sources.

Of two sources that correlate at r, it passes 1 - r² of each one's power (Van Veen et al. 1997).
It cannot show that itself, so the pair is looked for by a least-squares fit, which correlation
does not mislead.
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


@dataclass(frozen=True, eq=False)
class DipoleScan:
    """A beamformer's sources, thinned out and ready to be fitted."""

    ch_names: list[str]
    whitener: np.ndarray  # rank x channels, of the noise alone
    fields: np.ndarray  # sources x orientations x rank: whitened, and orthonormal for each source
    positions: np.ndarray  # head frame, metres
    mirrors: np.ndarray  # for each source, the nearest to its mirror image
    to_beamformer: np.ndarray  # from whitened noise to whitened data


def dipole_scan(beamformer: Inverse, whitener: np.ndarray) -> DipoleScan:
    """``whitener`` is that of the noise, over the beamformer's channels."""
    lead = beamformer.lead
    kept = slice(None, None, len(lead.sources.positions) // _MOST_SOURCES + 1)
    rows = [lead.ch_names.index(name) for name in beamformer.ch_names]
    fields = whitened_gain(lead.gain[:, kept][rows], whitener)
    powers, axes = eigh(grams(fields))
    heard = powers > _FAINTEST * powers[:, -1:]
    scales = heard / np.sqrt(np.where(heard, powers, 1))
    positions = lead.sources.positions[kept]
    return DipoleScan(
        beamformer.ch_names,
        whitener,
        scales[:, :, None] * (axes.swapaxes(1, 2) @ fields),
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
