"""The solvers as a comparison calls them, each with its rule for regularisation."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import mne
import numpy as np

from cortide.comparison.rig import SFREQ, Rig
from cortide.comparison.scenarios import Trial
from cortide.inverse.blocks import whitened_gain
from cortide.inverse.dipole_search import Search, fit_maps
from cortide.inverse.dipoles import MIN_DISTANCE
from cortide.inverse.own import FURTHER_ARGUMENTS, own_code, solver_answer
from cortide.inverse.solvers import AUTO, SOLVERS, make_inverse
from cortide.inverse.whitening import make_whitener

Entrant = Callable[[Rig, Trial], np.ndarray]  # gives sources x orientations x times
UserSolver = Callable[[mne.Forward, mne.Evoked, mne.Covariance], Any]
_SNR_RANGE, _REG, _HALF_BAND = (0.3, 10.0), 0.05, 10


def _whitener(rig: Rig, trial: Trial) -> np.ndarray:
    return make_whitener(rig.info, rig.lead.ch_names, trial.noise_cov.data, None)[0]


def _snr(rig: Rig, trial: Trial) -> float:
    """Whitened data have the variance 1 + snr^2."""
    excess = np.mean((_whitener(rig, trial) @ trial.evoked.data) ** 2) - 1
    return float(np.clip(np.sqrt(max(excess, 0)), *_SNR_RANGE))


def _data_covariance(data: np.ndarray, n_samples: int, rig: Rig, trial: Trial) -> mne.Covariance:
    """A short trial spans few dimensions without any having been removed, so it is loaded."""
    matrix = data @ data.T / data.shape[1] + 1e-3 * trial.noise_cov.data
    return mne.Covariance(matrix, rig.lead.ch_names, [], [], n_samples)


def _minimum_norm(method: str, rig: Rig, trial: Trial) -> np.ndarray:
    snr = _snr(rig, trial)
    inverse = make_inverse(rig.lead, rig.info, method=method, noise_cov=trial.noise_cov, snr=snr)
    return inverse.project(trial.evoked.data)


def _with_estimated_snr(method: str, rig: Rig, trial: Trial) -> np.ndarray:
    evoked = trial.evoked
    inverse = make_inverse(rig.lead, evoked, method=method, noise_cov=trial.noise_cov, snr=AUTO)
    return inverse.project(evoked.data)


def _adaptive(method: str, rig: Rig, trial: Trial) -> np.ndarray:
    """A beamformer's loading grows as the samples for its covariance get fewer."""
    data, names = trial.evoked.data, rig.lead.ch_names
    whitener, rank = make_whitener(rig.info, names, trial.noise_cov.data, None)
    n_samples = length = data.shape[1]
    if method == "dics":
        spectrum, frequencies = np.fft.rfft(data), np.fft.rfftfreq(length, 1 / SFREQ)
        peak = frequencies[1 + (abs(whitener @ spectrum[:, 1:]) ** 2).sum(axis=0).argmax()]
        band = (abs(frequencies - peak) <= _HALF_BAND) & (frequencies > 0)
        data, n_samples = np.fft.irfft(spectrum * band, length), 2 * band.sum()
    inverse = make_inverse(
        rig.lead,
        rig.info,
        method=method,
        noise_cov=trial.noise_cov,
        data_cov=_data_covariance(data, n_samples, rig, trial),
        rank=rank,
        reg=max(_REG, len(whitener) / n_samples * (method in ("lcmv", "dics"))),
    )
    return inverse.project(data)


@lru_cache(maxsize=4)
def _grid_gain(rig: Rig, points: bytes) -> np.ndarray:
    return rig.head.gain(np.frombuffer(points).reshape(-1, 3))


def _dipole(rig: Rig, trial: Trial) -> np.ndarray:
    """One dipole, anywhere in the brain, for the first principal map; scored at the nearest
    source.
    """
    whitener = _whitener(rig, trial)
    maps, sizes, courses = np.linalg.svd(whitener @ trial.evoked.data, full_matrices=False)

    def fields(points: np.ndarray) -> np.ndarray:
        many = len(points) > 200  # the starting grid, which is the same in every trial
        gain = _grid_gain(rig, points.tobytes()) if many else rig.head.gain(points)
        return whitened_gain(gain, whitener)

    search = Search(fields, rig.head.boundary, MIN_DISTANCE, None)
    fit = fit_maps(search, sizes[0] * maps[:, :1].T)
    distances = np.linalg.norm(rig.lead.sources.positions - fit.positions.ravel(), axis=1)
    estimate = np.zeros((len(distances), 1, courses.shape[1]))
    estimate[distances.argmin()] = np.linalg.norm(fit.moments) * courses[0]
    return estimate


def _random(rig: Rig, trial: Trial) -> np.ndarray:
    shape = (len(rig.grid.points), 1, len(trial.evoked.times))
    return np.random.default_rng(trial.seed).standard_normal(shape)


ENTRANTS: dict[str, Entrant] = {
    name: partial(_adaptive if solver.adaptive else _minimum_norm, name)
    for name, solver in SOLVERS.items()
} | {"dipole": _dipole, "random": _random}
AUTO_ENDING = f"-{AUTO}"
NAMED_ENTRANTS: dict[str, Entrant] = ENTRANTS | {  # these others run only if they are named
    name + AUTO_ENDING: partial(_with_estimated_snr, name)
    for name, solver in SOLVERS.items()
    if not solver.adaptive
}


def from_function(solver: UserSolver | str, rig: Rig, trial: Trial) -> np.ndarray:
    plugin, further = own_code(solver), {}
    if set(plugin.parameters) & set(FURTHER_ARGUMENTS):
        names, data = rig.lead.ch_names, trial.evoked.data
        rank = make_whitener(rig.info, names, trial.noise_cov.data, None)[1]
        further = {"snr": _snr(rig, trial), "reg": _REG, "rank": rank}
        further["data_cov"] = _data_covariance(data, data.shape[1], rig, trial)
    given = rig.forward, trial.evoked, trial.noise_cov
    return solver_answer(plugin, *given, rig.lead.sources, further)
