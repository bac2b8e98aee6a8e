"""The table of solvers, and the one function that builds any of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from cortide.inverse.beamformer import beamformer
from cortide.inverse.lead_fields import LeadField, lead_field_of
from cortide.inverse.minimum_norm import sloreta
from cortide.inverse.operator import Inverse
from cortide.inverse.problem import Options, Problem, Weights
from cortide.inverse.whitening import ad_hoc_noise, covariance, make_whitener, matrix_of
from cortide.recordings.channels import data_channels, types_of
from cortide.recordings.trials import Windows, windows_of
from cortide.spectral.fourier import plan_transform
from cortide.spectral.power import band_cross_spectrum
from cortide_atlases.errors import InputError, check_choice, listing, note, warn


@dataclass(frozen=True)
class Solver:
    solve: Callable[[Problem], Weights]
    adaptive: bool  # whether the weights depend on the data's covariance
    orientations: tuple[str, ...]  # the default first


SOLVERS = {
    "lcmv": Solver(beamformer, True, ("best", "free")),
    "sloreta": Solver(sloreta, False, ("free",)),
}
_SAMPLES_PER_CHANNEL = 5
_FEW_CHANNELS = 20


def make_inverse(
    forward: mne.Forward,
    data: Any,
    *,
    method: str = "lcmv",
    noise_cov: mne.Covariance | None = None,
    data_cov: mne.Covariance | None = None,
    band: Sequence[float] | None = None,
    rank: Mapping[str, int] | None = None,
    orientation: str | None = None,
    reg: float = 0.05,
    snr: float = 3.0,
    standardization: str = "block",
) -> Inverse:
    """A linear inverse for the good channels that the data and the forward model share.

    ``data`` is Epochs, Raw, Evoked or, if no covariance is needed from it, an Info.
    """
    method = method.lower()
    check_choice("method", method, SOLVERS)
    solver = SOLVERS[method]
    orientation = orientation or solver.orientations[0]
    check_choice(f"The orientation of {method}", orientation, solver.orientations)
    check_choice("standardization", standardization, ("block", "scalar"))
    for key in rank or ():
        check_choice("A key of rank", key, ("meg", "eeg"))
    if not (reg >= 0 and snr > 0):
        raise InputError(f"reg must be 0 or more and snr above 0, not {reg} and {snr}.")
    windows = None if isinstance(data, mne.Info) else windows_of(data)
    info = data if windows is None else windows.info
    offered = data_channels(info) if windows is None else windows.ch_names
    lead = _shared_channels(lead_field_of(forward), offered, noise_cov, data_cov)
    names, types = lead.ch_names, types_of(info, lead.ch_names)
    signal: np.ndarray | None
    if data_cov is not None:
        signal = matrix_of(data_cov, names)
    else:
        averaged = isinstance(data, mne.Evoked)
        signal = _data_covariance(windows, names, band, solver, isinstance(data, Windows), averaged)
    if noise_cov is not None:
        noise = matrix_of(noise_cov, names)
    elif solver.adaptive and len(set(types)) == 1:
        noise = np.eye(len(names))  # so that the output keeps the sensors' unit
    else:
        noise = ad_hoc_noise(info, names)
    whitener, ranks = make_whitener(info, names, noise, signal, rank)
    note(f"The inverse uses {len(names)} channels, of rank {sum(ranks.values())}.")
    options = Options(orientation, reg, snr, "", standardization, False)
    kernel, whitener = solver.solve(
        Problem(lead.gain, types, lead.sources, whitener, signal, options)
    )
    sources = lead.sources
    attrs = {"mesh_vertices": sources.mesh_vertices}
    return Inverse(
        names, whitener, kernel, sources.dim, sources.coords, attrs, "a.u.", method, ranks, sources
    )


def _shared_channels(lead: LeadField, offered: list[str], *covariances: Any) -> LeadField:
    bad = {name for cov in covariances if isinstance(cov, mne.Covariance) for name in cov["bads"]}
    names = [name for name in lead.ch_names if name in offered and name not in bad]
    if len(names) < 3:
        raise InputError(
            f"The forward model ({listing(lead.ch_names, 3)}) and the data ({listing(offered, 3)}) "
            f"share {len(names)} good channels. Make the forward model from the data's own info."
        )
    if len(names) < _FEW_CHANNELS:
        warn(
            f"{len(names)} channels can tell apart at most {len(names)} sources. Trust the rough "
            "region and the differences between conditions, not single parcels."
        )
    return lead.pick(names)


def _data_covariance(
    windows: Windows | None,
    names: list[str],
    band: Sequence[float] | None,
    solver: Solver,
    centre: bool,
    averaged: bool,
) -> np.ndarray | None:
    """A solver that is not adaptive uses it for the rank alone, and only if it can be trusted."""
    if windows is None:
        if solver.adaptive:
            raise InputError("A beamformer needs data. Give Epochs or Raw, or data_cov.")
        return None
    windows = windows.pick(names)
    n_samples = len(windows) * windows.length
    if not solver.adaptive:
        enough = n_samples >= _SAMPLES_PER_CHANNEL * len(names) and not averaged
        return covariance(windows, centre=True) if enough else None
    if band is not None:
        n_samples = round(2 * (band[1] - band[0]) * len(windows) * windows.duration)
    if n_samples < _SAMPLES_PER_CHANNEL * len(names):
        warn(
            f"{n_samples} independent samples are too few for the covariance of {len(names)} "
            "channels, so the beamformer will understate sources. Trust only strong peaks, raise "
            'reg, or use the method "sloreta".'
        )
    if band is None:
        return covariance(windows, centre=centre)
    transform = plan_transform(windows.length, windows.sfreq, band=band)
    return band_cross_spectrum(windows, transform) * len(transform.frequencies) / windows.duration
