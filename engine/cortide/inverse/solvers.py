"""The table of solvers, and the one function that builds any of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import mne
import numpy as np

from cortide.inverse.beamformer import NORMALIZATIONS, beamformer
from cortide.inverse.blocks import grams, reciprocal_root, whitened_gain
from cortide.inverse.lead_fields import lead_field_of, normal_gain
from cortide.inverse.minimum_norm import dspm, eloreta, minimum_norm, sloreta
from cortide.inverse.operator import Inverse
from cortide.inverse.own import check_arguments, own_code, own_solver
from cortide.inverse.problem import Problem, Weights
from cortide.inverse.robustness import with_estimated_snr, without_misfits
from cortide.inverse.sensor_space import sensor_space
from cortide.inverse.sparse import alternating_projections, champagne
from cortide_forward.models import has_silent_orientation
from cortide_runtime.errors import InputError, check_choice, listing, note
from cortide_runtime.messages import record
from cortide_runtime.plugins import (
    SOLVERS_GROUP,
    Plugin,
    installed,
    names_a_file,
)


@dataclass(frozen=True)
class Solver:
    name: str  # in prose
    solve: Callable[[Problem], Weights]
    adaptive: bool  # whether the weights depend on the data's covariance
    orientations: tuple[str, ...]  # the default first
    depth: float | None = None  # the default exponent; None if it takes no depth weighting
    unit: str = "a.u."
    iterative: bool = False  # if not, solving again is as quick as reading the weights from disk
    sparse: bool = False  # whether it leaves most sources silent
    head_error: float = (
        9.5  # mm along each axis by which its peaks stray, as measured in simulation
    )
    is_unbiased: bool = False  # whether its map of one source's amplitude peaks at that source
    plugin: Plugin | None = None  # if it is a user's own

    @property
    def is_beamformer(self) -> bool:
        return self.solve is beamformer

    def safeguards(self, snr: float | str, robust: bool | None) -> tuple[bool, bool]:
        """Whether it leaves out channels that fit no source, and whether it estimates the SNR."""
        estimates_snr = snr == AUTO and not self.adaptive
        return (self.sparse or estimates_snr) if robust is None else robust, estimates_snr


AUTO = "auto"
_DISTRIBUTED, _SCANNING = ("free", "loose", "fixed"), ("best", "free", "fixed")
SOLVERS = {
    "lcmv": Solver("LCMV", beamformer, True, _SCANNING),
    "dics": Solver("DICS", beamformer, True, _SCANNING),
    "mne": Solver(
        "minimum-norm estimation", minimum_norm, False, _DISTRIBUTED, 0.8, "A m", head_error=12
    ),
    "dspm": Solver("dSPM", dspm, False, _DISTRIBUTED, 0.8, head_error=16),
    "sloreta": Solver("sLORETA", sloreta, False, _DISTRIBUTED, 0.0, head_error=8, is_unbiased=True),
    "eloreta": Solver(
        "eLORETA",
        eloreta,
        False,
        _DISTRIBUTED,
        None,
        "A m",
        iterative=True,
        head_error=8,
        is_unbiased=True,
    ),
    "ap": Solver(
        "alternating projections",
        alternating_projections,
        True,
        ("free", "fixed"),
        None,
        "A m",
        iterative=True,
        sparse=True,
    ),
    "champagne": Solver(
        "Champagne", champagne, True, ("free", "fixed"), None, "A m", iterative=True, sparse=True
    ),
}
LARGEST_HEAD_ERROR = max(solver.head_error for solver in SOLVERS.values())


def solver_of(method: str | Callable[..., Any]) -> Solver:
    """One of ours, an installed package's, FILE.py:FUNCTION, or a function."""
    if isinstance(method, str) and method.lower() in SOLVERS:
        return SOLVERS[method.lower()]
    if not (callable(method) or names_a_file(method)):
        check_choice("method", method, [*SOLVERS, *installed(SOLVERS_GROUP)])
    check_arguments(plugin := own_code(method))
    return Solver(
        plugin.name,
        partial(own_solver, plugin),
        adaptive="data_cov" in plugin.parameters,
        orientations=("free",),
        iterative=True,
        head_error=LARGEST_HEAD_ERROR,
        plugin=plugin,
    )


def check_options(
    solver: Solver, orientation: str | None, depth: float | None, standardization: str | None
) -> None:
    method = solver.name
    check_choice(
        f"The orientation of {method}", orientation or solver.orientations[0], solver.orientations
    )
    check_choice("standardization", standardization or "block", ("block", "scalar"))
    if depth and solver.depth is None:
        raise InputError(
            f"{method} takes no depth weighting. Remove depth, or normalise lead fields."
        )
    if standardization == "block" and orientation == "loose":
        raise InputError('Block standardisation undoes a loose orientation. Use "scalar".')


def make_inverse(
    forward: mne.Forward,
    data: Any,
    *,
    method: str | Callable[..., Any] = "lcmv",
    noise_cov: mne.Covariance | None = None,
    data_cov: mne.Covariance | None = None,
    band: Sequence[float] | None = None,
    rank: Mapping[str, int] | None = None,
    orientation: str | None = None,
    loose: float = 0.2,
    depth: float | None = None,
    normalize_lead_fields: bool = False,
    reduce_rank: bool | None = None,
    reg: float = 0.05,
    snr: float | str = 3.0,
    robust: bool | None = None,
    normalization: str = NORMALIZATIONS[0],
    standardization: str | None = None,
) -> Inverse:
    """A linear inverse for the good channels that the data and the forward model share.

    ``data`` is Epochs, Raw, Evoked or, if no covariance is needed from it, an Info.
    ``snr="auto"`` takes a minimum-norm solver's from the data, allowing for the head model's error.
    ``robust`` leaves out channels that fit no source: by default, with that and in sparse solvers.
    """
    solver, whole = solver_of(method), lead_field_of(forward)
    method = solver.name if solver.plugin else str(method).lower()
    check_options(solver, orientation, depth, standardization)
    check_choice("normalization", normalization, NORMALIZATIONS)
    if isinstance(snr, str):
        check_choice("snr is a number, or", snr, [AUTO])
    if not (reg >= 0 and (snr == AUTO or float(snr) > 0) and 0 < loose <= 1 and (depth or 0) >= 0):
        raise InputError(
            "reg and depth cannot be negative, snr must be above 0, and loose in (0, 1]."
        )
    if method == "dics" and band is None and data_cov is None:
        raise InputError("DICS needs the band of its cross-spectrum, such as band=(8, 13).")
    fixed = whole.gain.shape[2] == 1
    orientation = orientation or ("fixed" if fixed else solver.orientations[0])
    if fixed and orientation != "fixed":
        raise InputError(
            'The forward model has fixed orientations, so orientation must be "fixed".'
        )
    if orientation in ("fixed", "loose") and whole.sources.kind == "volume" and not fixed:
        raise InputError(
            f'A volume has no surface normals, so orientation cannot be "{orientation}".'
        )
    robust, estimates_snr = solver.safeguards(snr, robust)
    space = sensor_space(
        whole.ch_names,
        data,
        adaptive=solver.adaptive,
        with_data=robust or estimates_snr,
        noise_cov=noise_cov,
        data_cov=data_cov,
        band=band,
        rank=rank,
    )
    lead = whole.pick(space.ch_names)
    if normalize_lead_fields:
        strengths = np.einsum("sii->s", grams(whitened_gain(lead.gain, space.whitener)))
        lead = replace(lead, gain=lead.gain * reciprocal_root(strengths)[:, None])
    if reduce_rank is None:  # these models leave a radial source next to silent
        reduce_rank = has_silent_orientation(lead.model, eeg="eeg" in space.types)
    problem = Problem(
        lead,
        normal_gain(lead)[:, :, None] if orientation == "fixed" else lead.gain,
        space.types,
        space.whitener,
        space.data,
        orientation,
        loose,
        solver.depth or 0 if depth is None else depth,
        reg,
        np.nan if snr == AUTO else float(snr),
        normalization,
        standardization or ("scalar" if orientation == "loose" else "block"),
        reduce_rank,
        space.noise_level,
    )
    if robust:
        problem, rows = without_misfits(problem)
        record("misfit_channels", misfits := [space.ch_names[row] for row in rows])
        if misfits:
            note(f"The inverse leaves out channels that fit no source: {listing(misfits)}.")
    if estimates_snr:
        problem = with_estimated_snr(problem, space.noise_level or 1.0 * space.is_noise_measured)
        record("estimated_snr", round(problem.snr, 2))
        note(f"The inverse assumes an SNR of {problem.snr:.2f}.")
    kernel, whitener = solver.solve(problem)
    unit = "A m" if solver.is_beamformer and normalization == "unit-gain" else solver.unit
    sources = lead.sources
    return Inverse(
        space.ch_names,
        whitener,
        kernel,
        sources.dim,
        sources.coords,
        sources.attrs,
        "a.u." if normalize_lead_fields else unit,
        method,
        space.rank,
        whole,
    )
