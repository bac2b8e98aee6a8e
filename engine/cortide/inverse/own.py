"""A user's own linear solver. It is called as in a comparison, and its weights are its answers to
the data's own dimensions."""

from collections.abc import Callable
from typing import Any

import mne
import numpy as np

from cortide.inverse.lead_fields import as_forward
from cortide.inverse.problem import Problem, Weights
from cortide.inverse.sources import Sources
from cortide.inverse.whitening import as_covariance, noise_behind
from cortide_runtime.errors import InputError, listing
from cortide_runtime.plugins import SOLVERS_GROUP, Plugin, load_plugin, plugin_of

FURTHER_ARGUMENTS = ("data_cov", "rank", "snr", "reg")
_MIXTURES = 5


def own_code(solver: str | Callable[..., Any]) -> Plugin:
    return plugin_of(solver) if callable(solver) else load_plugin(solver, SOLVERS_GROUP)


def check_arguments(plugin: Plugin) -> None:
    parameters = list(plugin.parameters.values())
    required = [x for x in parameters[3:] if x.default is x.empty and x.kind is not x.VAR_KEYWORD]
    if len(parameters) < 3 or any(x.name not in FURTHER_ARGUMENTS for x in required):
        raise InputError(
            f"The solver {plugin.name} must take forward, evoked and noise_cov, and may take "
            f"{listing(FURTHER_ARGUMENTS)}."
        )


def solver_answer(
    plugin: Plugin,
    forward: mne.Forward,
    evoked: mne.Evoked,
    noise_cov: mne.Covariance,
    sources: Sources,
    further: dict[str, Any],
) -> np.ndarray:
    """Sources x orientations x times. The code gets copies, so that it cannot change what comes
    next, and those ``further`` arguments that it names."""
    named = {key: value for key, value in further.items() if key in plugin.parameters}
    with plugin.running():
        answer = plugin.target(forward.copy(), evoked.copy(), noise_cov.copy(), **named)
    count, length = len(sources.positions), len(evoked.times)
    if hasattr(answer, "vertices"):
        own = zip(sources.vertices, answer.vertices, strict=True)
        values = np.zeros((count, *answer.data.shape[1:]))
        values[np.concatenate([np.isin(ours, theirs) for ours, theirs in own])] = answer.data
    else:
        values = np.asarray(answer)
    if values.shape == (3 * count, length):  # as the forward model's columns are
        values = values.reshape(count, 3, length)
    shapes = (count, length), (count, 1, length), (count, 3, length)
    if values.shape not in shapes or values.dtype.kind not in "iuf":
        raise InputError(
            f"The solver {plugin.name} gave {values.dtype} of the shape {values.shape}. Return an "
            f"MNE source estimate, or an array of {count} sources x {length} times, or x 3 x "
            f"{length}."
        )
    return values.reshape(count, -1, length).astype(float)


def own_solver(plugin: Plugin, problem: Problem) -> Weights:
    """The lead field is given within the data's subspace, so it has their reference."""
    names, whitener = problem.lead.ch_names, problem.whitener
    basis = np.linalg.pinv(whitener)
    gain = np.tensordot(basis @ whitener, problem.lead.gain, 1)
    forward, noise = as_forward(problem.lead, gain), as_covariance(noise_behind(whitener), names)
    info = mne.create_info(names, 1000, problem.types.tolist())
    for channel, modelled in zip(info["chs"], forward["info"]["chs"], strict=True):
        channel.update(loc=modelled["loc"], coil_type=modelled["coil_type"])
    of_eeg = int(whitener[:, problem.types == "eeg"].any(axis=1).sum())
    ranks = {"meg": len(whitener) - of_eeg, "eeg": of_eeg}
    further: dict[str, Any] = {"snr": problem.snr, "reg": problem.reg}
    further["rank"] = {group: rank for group, rank in ranks.items() if rank}
    if problem.data is not None:
        within = basis @ whitener @ problem.data @ whitener.T @ basis.T
        further["data_cov"] = as_covariance(within, names)

    def answer(samples: np.ndarray) -> np.ndarray:
        evoked = mne.EvokedArray(samples, info, verbose="error")
        if of_eeg:
            evoked.set_eeg_reference(projection=True, verbose="error")
        return solver_answer(plugin, forward, evoked, noise, problem.lead.sources, further)

    kernel = answer(basis)
    if not np.isfinite(kernel).all() or not kernel.any():
        raise InputError(
            f"The solver {plugin.name} gave NaN, infinity or only zeros. Its covariances have "
            f"rank {len(whitener)} of {len(names)}, so use a pseudo-inverse."
        )
    mixtures = np.random.default_rng(0).standard_normal((len(whitener), _MIXTURES))
    expected = kernel @ mixtures
    if not np.linalg.norm(answer(basis @ mixtures) - expected) <= 1e-4 * np.linalg.norm(expected):
        raise InputError(
            f"The solver {plugin.name} is not linear in evoked, as a study needs. Return signed "
            'values or vectors (pick_ori="vector"), and adapt only to data_cov.'
        )
    return kernel, whitener
