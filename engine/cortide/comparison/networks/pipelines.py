"""Run each pipeline of one solver on a simulated network, and score it."""

from dataclasses import replace
from typing import Any

import mne
import numpy as np

from cortide.comparison.networks.simulation import ATLAS, BAND, Network
from cortide.connectivity.pairs import MULTIVARIATE, pair_connectivity
from cortide.inverse.lead_fields import LeadField
from cortide.inverse.solvers import make_inverse
from cortide_atlases.atlas import load_atlas

SOLVERS, USUAL_SOLVERS = ("lcmv", "dics", "eloreta", "sloreta", "dspm", "mne"), 4
PIPELINE = ["solver", "n_components", "method"]
METRICS = ["rank", "found", "false_links", "right_direction"]
_METHODS = {1: ("coh", "imcoh", "wpli", "psi", *MULTIVARIATE), 3: MULTIVARIATE}
_DIRECTED = ("psi", "gc", "trgc")


def _matrices(
    lead: LeadField, epochs: mne.Epochs, solver: str
) -> dict[tuple[int, str], np.ndarray]:
    """With a study's defaults."""
    inverse = make_inverse(lead, epochs, method=solver, band=BAND if solver == "dics" else None)
    parcels = inverse.parcels(load_atlas(ATLAS), epochs, n_components=max(_METHODS))
    found: dict[tuple[int, str], np.ndarray] = {}
    for count, methods in _METHODS.items():
        spatial = replace(parcels, kernel=parcels.kernel[:, :count])
        values = pair_connectivity(epochs, method=methods, inverse=spatial, band=BAND).values
        found |= {(count, name): own for name, own in zip(methods, values, strict=True)}
    return found


def score(values: np.ndarray, null: np.ndarray, pairs: np.ndarray) -> dict[str, float]:
    """From parcels x parcels, with and without the interactions. A link is whatever exceeds the
    strongest pair of the data without them."""
    strengths, true = np.fmax(abs(values), abs(values.T)), np.zeros(values.shape, bool)
    true[tuple(pairs.T)] = True
    others = strengths[np.triu(~(true | true.T), 1) & np.isfinite(strengths)]
    own, limit = strengths[true], np.nanmax(abs(null))
    return {
        "rank": float((own[:, None] > others).mean()),
        "found": float((own > limit).mean()),
        "false_links": float((others > limit).sum()),
        "right_direction": float((values[true] > values.T[true]).mean()),
    }


def score_solver(lead: LeadField, network: Network, solver: str) -> list[dict[str, Any]]:
    coupled, null = (_matrices(lead, own, solver) for own in (network.coupled, network.uncoupled))
    return [
        dict(zip(PIPELINE, (solver, *key), strict=True))
        | score(values, null[key], network.pairs)
        | ({} if key[1] in _DIRECTED else {"right_direction": np.nan})
        for key, values in coupled.items()
    ]
