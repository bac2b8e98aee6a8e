"""The weights of MNE's inverse operators and beamformers."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from cortide_forward.forward import extras_of
from cortide_runtime.errors import InputError, note

MNE_METHODS = {"mne": "MNE", "dspm": "dSPM", "sloreta": "sLORETA", "eloreta": "eLORETA"}
ELORETA_STEPS = {"max_iter": 100}  # MNE's 20 can stop before the weights have settled


@dataclass(frozen=True, eq=False)
class MneWeights:
    ch_names: list[str]
    weights: np.ndarray  # sources x orientations x channels
    vertices: list[np.ndarray]
    on_surface: bool
    subject: str | None
    method: str
    unit: str


def is_mne_filter(given: Any) -> bool:
    return isinstance(given, dict) and isinstance(
        given, mne.minimum_norm.InverseOperator | mne.beamformer.Beamformer
    )


def weights_of(given: Any) -> MneWeights:
    is_operator = isinstance(given, mne.minimum_norm.InverseOperator)
    kind = given["src"].kind if is_operator else given["src_type"]
    if kind == "mixed":
        raise InputError("The sources must be both cortical hemispheres or one volume, not a mix.")
    return _of_operator(given) if is_operator else _of_beamformer(given)


def _of_operator(operator: Any) -> MneWeights:
    """MNE applies it to each channel alone. Only a prepared one knows its method and its SNR."""
    names, is_prepared = (
        operator["info"]["ch_names"],
        "reginv" in operator and len(operator["reginv"]),
    )
    made_here = extras_of(operator)
    method, snr = made_here.get("method", "dspm"), made_here.get("snr", 3)
    if is_prepared:
        method = "dspm" if len(operator["noisenorm"]) else "mne"
    elif "method" not in made_here:
        note("The inverse operator was not prepared, so it was taken as dSPM with lambda2 = 1/9.")
    each_channel = mne.EvokedArray(np.eye(len(names)), mne.create_info(names, 1), verbose="error")
    is_free = len(operator["source_nn"]) > operator["nsource"]
    estimate = mne.minimum_norm.apply_inverse(
        each_channel,
        operator,
        snr**-2,
        MNE_METHODS[method],
        pick_ori="vector" if is_free else None,
        prepared=bool(is_prepared),
        method_params=ELORETA_STEPS if method == "eloreta" else None,
        verbose="error",
    )
    return MneWeights(
        list(names),
        estimate.data.reshape(len(estimate.data), -1, len(names)),
        estimate.vertices,
        operator["src"].kind == "surface",
        estimate.subject,
        "as prepared" if is_prepared else method,
        "A m" if method in ("mne", "eloreta") else "a.u.",
    )


def _of_beamformer(filters: Any) -> MneWeights:
    weights = filters["weights"]
    if filters["kind"] == "DICS" and len(weights) > 1:
        raise InputError(
            f"The beamformer has a filter for each of {len(weights)} frequencies. Make one for the "
            "whole band, from csd.mean()."
        )
    first = filters["proj"] if filters["whitener"] is None else filters["whitener"]
    weights = weights.reshape(-1, weights.shape[-1]) @ first
    if np.abs(weights.imag).max() > 1e-6 * np.abs(weights).max():
        raise InputError("The beamformer's weights are complex. Make it with real_filter=True.")
    count = sum(map(len, filters["vertices"]))
    weights = weights.real.reshape(count, -1, weights.shape[-1])
    if weights.shape[1] == 3 and len(filters["source_nn"]) == 3 * count:  # to the head's axes
        weights = filters["source_nn"].reshape(count, 3, 3).swapaxes(1, 2) @ weights
    return MneWeights(
        list(filters["ch_names"]),
        np.ascontiguousarray(weights),
        list(filters["vertices"]),
        filters["src_type"] == "surface",
        filters["subject"],
        filters["kind"].lower(),
        "a.u.",
    )
