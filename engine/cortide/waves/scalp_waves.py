"""The speed of a wave over the scalp (Tsoneva et al. 2021)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.transform import Rotation

from cortide.recordings.channels import find_channels, flatten
from cortide.recordings.trials import Windows
from cortide.waves.circular_fit import WaveFits, fit_waves
from cortide.waves.fixed_sources import explained_by_dipoles
from cortide.waves.pattern import find_pattern, smooth_surrogates
from cortide.waves.scalp import scalp_filter
from cortide_forward.mesh import phasors, unit
from cortide_runtime.errors import InputError

SLOWEST, POOREST_FIT = 1.0, 0.5  # m/s; share of the variance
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
    origins, directions = (
        find_channels([origin], spatial.ch_names) if origin else names,
        everywhere[rows],
    )
    if model == "plane":
        coordinates = _flat_map(directions, radius)[None]
    else:
        centres = everywhere[[spatial.ch_names.index(name) for name in origins]]
        coordinates = radius * np.arccos((centres @ directions.T).clip(-1, 1))[:, :, None]
    matrix = spatial.weights[rows, 0]
    pattern = find_pattern(windows.pick(spatial.ch_names), matrix, frequency, stimulus, generator)
    noise = pattern.units.var(axis=0, ddof=1) / len(pattern.units)
    grid = _wave_vectors(2 * np.pi * frequency / SLOWEST, coordinates)

    def fits(patterns: np.ndarray) -> WaveFits:
        power = np.abs(patterns) ** 2  # a channel near its noise has no phase to speak of
        weights = power / (power + 4 * noise + 1e-300) + 1e-12
        return fit_waves(
            patterns, weights, coordinates, grid, outward=model == "radial" and not origin
        )

    found, result = fits(pattern.mean[None]), dict.fromkeys(_NUMBERS, np.nan)
    k, x = found.wave_vector[0], coordinates[found.candidate[0]]
    reason = pattern.reason or _misfit(found)
    if not reason.startswith("no response"):
        result["fit"] = found.fit[0]
        if len(rows) > 12:  # with fewer, two dipoles explain anything
            result["one_dipole"], result["two_dipoles"] = explained_by_dipoles(
                pattern.mean, everywhere, matrix
            )
    if not reason:
        modes = np.linalg.eigh(np.exp(4 * directions @ directions.T))[1]
        null = fits(smooth_surrogates(pattern.mean, modes, generator, n_resamples)).fit
        slopes = fits(pattern.resampled(generator, n_resamples)).wave_vector
        along = np.percentile(slopes @ unit(k), [97.5, 2.5])  # a reversed slope is past infinity
        with np.errstate(divide="ignore"):
            speeds = 2 * np.pi * frequency / np.r_[np.linalg.norm(k), along.clip(0)]
        result |= dict(zip(_NUMBERS, speeds, strict=False)) | {"wavelength": speeds[0] / frequency}
        result["p"] = (1 + (null >= found.fit[0]).sum()) / (n_resamples + 1)
        result["direction"] = (
            np.degrees(np.arctan2(*k)) % 360 if model == "plane" else 180.0 * (k[0] < 0)
        )
    distance = x @ unit(k) if model == "plane" else x[:, 0]
    offset = phasors((pattern.mean * np.exp(1j * x @ k)).sum()).conj()
    columns: dict[str, Any] = result | {"frequency": frequency, "reason": reason}
    columns["origin"] = (
        origins[found.candidate[0]] if model == "radial" and (origin or not reason) else ""
    )
    columns |= {
        "phase": ("channel", np.angle(pattern.mean * offset)),
        "distance": ("channel", distance),
    }
    return xr.Dataset(columns, {"channel": names})


def _misfit(found: WaveFits) -> str:
    if found.fit[0] < POOREST_FIT:
        return f"no wave fits: the best explains {100 * found.fit[0]:.0f}% of the phases' variance"
    return "the electrodes are too few to tell two speeds apart" if found.ambiguous[0] else ""


def _flat_map(directions: np.ndarray, radius: float) -> np.ndarray:
    """Metres to the right and to the front, equidistant from the middle of the electrodes."""
    upright = Rotation.align_vectors([[0, 0, 1]], [unit(directions.mean(axis=0))])[0]
    return flatten(upright.apply(directions)) * radius * np.pi / 0.2


def _wave_vectors(largest: float, coordinates: np.ndarray) -> np.ndarray:
    """So close that no phase is more than an eighth of a cycle from a grid point's."""
    step = np.pi / 2 / np.ptp(coordinates, axis=1).max()
    axis = step * np.arange(-np.ceil(largest / step), np.ceil(largest / step) + 1)
    grid = np.stack(np.meshgrid(*[axis] * coordinates.shape[2]), axis=-1).reshape(
        -1, coordinates.shape[2]
    )
    return grid[np.linalg.norm(grid, axis=1) <= largest + step]
