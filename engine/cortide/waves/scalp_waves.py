"""The speed of a wave over the scalp (Tsoneva et al. 2021).

The wave is one of potential, and is fitted through the Laplacian or the reference, so that neither
bends its speed.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats
from scipy.spatial.transform import Rotation

from cortide.recordings.channels import find_channels, flatten
from cortide.recordings.trials import Windows
from cortide.waves.fixed_sources import explained_by_dipoles
from cortide.waves.noise import inverse_root, noise_samples, noise_shape
from cortide.waves.pattern import Pattern, find_pattern, resampled, smooth_surrogates
from cortide.waves.potential import PotentialFit, Search, fit_potentials, make_search
from cortide.waves.scalp import scalp_filter
from cortide_forward.mesh import phasors, unit
from cortide_runtime.errors import InputError

SLOWEST, POOREST_FIT = 1.0, 0.5  # m/s; share of the variance
_PLAUSIBLE = 4  # how much worse than the best model's BIC another's may be
_INWARD = 20  # on the BIC of a wave into an origin that was not given: one may leave its antipode
_HEADINGS = np.arange(0, 180, 2.5)
_NUMBERS = (
    "speed",
    "speed_low",
    "speed_high",
    "wavelength",
    "fit",
    "p",
    "direction",
    "one_dipole",
    "two_dipoles",
)


def scalp_wave(
    windows: Windows,
    frequency: float,
    *,
    model: str,
    origin: str | None,
    channels: Sequence[str] | None,
    laplacian: bool,
    radius: float,
    stimulus: str | None,
    n_resamples: int,
    generator: np.random.Generator,
) -> xr.Dataset:
    spatial, everywhere = scalp_filter(windows, laplacian=laplacian, radius=radius)
    names = find_channels(channels or spatial.ch_names, spatial.ch_names)
    rows = [spatial.ch_names.index(name) for name in names]
    if len(set(rows)) < (4 if model == "radial" else 6):
        raise InputError("A radial wave needs four or more channels, and a plane wave six.")
    origins = find_channels([origin], spatial.ch_names) if origin else names
    if model == "plane":
        maps = _plane_maps(everywhere, everywhere[rows].mean(axis=0), radius)
    else:
        centres = everywhere[[spatial.ch_names.index(name) for name in origins]]
        maps = [radius * np.arccos((centres @ everywhere.T).clip(-1, 1))[:, :, None]]
    windows, matrix = windows.pick(spatial.ch_names), spatial.weights[rows, 0]
    filters = _filters(noise_samples(windows, frequency), matrix, laplacian=laplacian)
    pattern = find_pattern(windows, filters[-1], frequency, stimulus, generator)
    measured, result = pattern.at_channels.mean(axis=0), dict.fromkeys(_NUMBERS, np.nan)
    reason, candidate, x = pattern.reason, 0, maps[0][0, rows]
    potential, k = measured[rows], np.zeros(x.shape[1])
    if pattern.responds:
        searches = [make_search(filters[0], own, 2 * np.pi * frequency / SLOWEST) for own in maps]
        handicap = _INWARD * (model == "radial" and not origin)
        search, candidate, fits = _best_fits(measured, filters, searches, handicap)
        shares = search.shares((filters[0] @ measured)[None])[0]
        k, x = fits[0].wave_vector, search.coordinates[candidate, rows]
        potential = measured[rows] + (fits[0].potential - measured)[rows].mean()
        result["fit"] = _share_of_phase(potential, x @ k, pattern.at_channels[:, rows])
        reason = reason or _misfit(result["fit"], search, shares[candidate], k, x)
        if len(rows) > 12:  # with fewer, two dipoles explain anything
            explained = explained_by_dipoles(matrix @ measured, everywhere, matrix)
            result["one_dipole"], result["two_dipoles"] = explained
    if not reason:
        speeds = _speeds(fits, pattern, frequency, generator, n_resamples)
        result |= dict(zip(_NUMBERS, speeds, strict=False)) | {"wavelength": speeds[0] / frequency}
        modes = np.linalg.eigh(np.exp(4 * everywhere @ everywhere.T))[1]
        null = smooth_surrogates(measured - measured.mean(), modes, generator, n_resamples)
        patterns = np.vstack([measured, null]) @ filters[0].T
        best = np.max([own.best_shares(patterns) for own in searches], axis=0)
        result["p"] = (best >= best[0]).mean()
        turn = 180.0 * (k[0] < 0) + (_HEADINGS[candidate] if model == "plane" else 0)
        result["direction"] = np.degrees(np.arctan2(*k)) % 360 if len(k) == 2 else turn
    offset = phasors((potential * np.exp(1j * x @ k)).sum()).conj()
    columns: dict[str, Any] = result | {"frequency": frequency, "reason": reason}
    columns["origin"] = origins[candidate] if model == "radial" and (origin or not reason) else ""
    columns |= {
        "phase": ("channel", np.angle(potential * offset)),
        "distance": ("channel", x @ unit(k) if model == "plane" else x[:, 0]),
    }
    return xr.Dataset(columns, {"channel": names})


def _filters(samples: np.ndarray, matrix: np.ndarray, *, laplacian: bool) -> list[np.ndarray]:
    """Whitened. The first is blind to the reference. A second takes it for silent, if the data and
    the matrix leave that open."""
    noise, centred = noise_shape(samples), np.eye(len(samples)) - 1 / len(samples)
    blind = matrix @ centred if laplacian else matrix - matrix.mean(axis=0)
    sizes = np.linalg.norm(samples, axis=(1, 2))
    referenced = np.linalg.norm(samples.mean(axis=0)) < 1e-4 * sizes.max() or not sizes.all()
    filters = [blind] if laplacian or referenced else [blind, matrix]
    return [inverse_root(own @ noise @ own.T) @ own for own in filters]


def _best_fits(
    measured: np.ndarray, filters: list[np.ndarray], searches: list[Search], inward: float
) -> tuple[Search, int, list[PotentialFit]]:
    """The best coordinates, and their plausible models by BIC, the best first. A model that is
    blind to the reference has two more parameters: the reference's own complex potential."""
    n, floor = 2 * len(filters[-1]), 1e-12 * np.linalg.norm(filters[-1] @ measured) ** 2
    scored = []
    for search in searches:
        shares = search.shares((filters[0] @ measured)[None])[0]
        for row, matrix in product(np.argsort(-shares.max(axis=(1, 2)))[:3].tolist(), filters):
            decay, wave = np.unravel_index(shares[row].argmax(), shares.shape[1:])
            start = search.coordinates[row], search.vectors[wave], int(decay)
            for fit in fit_potentials(measured, matrix, *start):
                count = fit.n_parameters + n - 2 * len(matrix)
                score = n * np.log(fit.residual + floor) + count * np.log(n)
                scored.append((score + inward * (fit.wave_vector[0] < 0), (search, row), fit))
    scored.sort(key=lambda own: own[0])
    least, chosen, _ = scored[0]
    return *chosen, [fit for x, own, fit in scored if own == chosen and x <= least + _PLAUSIBLE]


def _speeds(
    fits: list[PotentialFit],
    pattern: Pattern,
    frequency: float,
    generator: np.random.Generator,
    n_resamples: int,
) -> np.ndarray:
    """The best model's, and the ends of all the models' bootstrap intervals."""
    units, k = pattern.at_channels, fits[0].wave_vector
    changes = resampled(units - units.mean(axis=0), generator, n_resamples)
    n = len(units)  # a bootstrap of few is too narrow by this much
    changes *= np.sqrt(n / (n - 1)) * stats.t.ppf(0.975, n - 1) / stats.norm.ppf(0.975)
    along = [(fit.wave_vector + (changes @ fit.sensitivity.T).real) @ unit(k) for fit in fits]
    low, high = np.percentile(along, [2.5, 97.5], axis=1)
    with np.errstate(divide="ignore"):  # a reversed slope is past infinity
        return 2 * np.pi * frequency / np.array([np.linalg.norm(k), high.max(), max(low.min(), 0)])


def _share_of_phase(potential: np.ndarray, falls: np.ndarray, units: np.ndarray) -> float:
    """Of its circular variance, that the wave explains."""
    power, noise = abs(potential) ** 2, units.var(axis=0, ddof=1) / len(units)
    weights = power / (power + 4 * noise + 1e-300) + 1e-12  # near its noise, a channel has no phase
    signals = phasors(potential) * weights / weights.sum()
    flat, top = abs(signals.sum()), abs(signals @ np.exp(1j * falls))
    return float(np.clip((top - flat) / max(1 - flat, 1e-12), 0, 1))


def _misfit(fit: float, search: Search, shares: np.ndarray, k: np.ndarray, x: np.ndarray) -> str:
    if fit < POOREST_FIT:
        return f"no wave fits: the best explains {100 * fit:.0f}% of the phases' variance"
    apart = np.linalg.norm(search.vectors - k, axis=1) > 2 * np.pi / np.ptp(x, axis=0).min()
    if 1 - (shares * apart).max() < 1.5 * (1 - shares.max()) + 0.02:
        return "the electrodes are too few to tell two speeds apart"
    return ""


def _plane_maps(directions: np.ndarray, middle: np.ndarray, radius: float) -> list[np.ndarray]:
    """A head is not flat, so there are three kinds of plane wave, which agree at the middle.

    Its fronts are straight on a map that is equidistant from there, or seen from above there; or
    it keeps its speed everywhere, in each of the headings. x is to the right, and y to the front.
    """
    upright = Rotation.align_vectors([[0, 0, 1]], [unit(middle)])[0].apply(directions)
    ways = np.column_stack([np.sin(np.radians(_HEADINGS)), np.cos(np.radians(_HEADINGS))])
    along = np.arcsin((ways @ upright[:, :2].T).clip(-1, 1))
    maps = flatten(upright)[None] * np.pi / 0.2, upright[None, :, :2], along[:, :, None]
    return [radius * own for own in maps]
