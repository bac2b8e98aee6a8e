"""Cortide: MEG/EEG source imaging, stimulus coherence and group statistics."""

from importlib import import_module
from typing import Any

# Loaded on first use, so that the command line starts at once.
_EXPORTS = {
    "CortideWarning": "cortide_runtime.errors",
    "InputError": "cortide_runtime.errors",
    "load_atlas": "cortide_atlases.atlas",
    "make_forward": "cortide_forward.forward",
    "make_inverse": "cortide.inverse.solvers",
    "fit_dipoles": "cortide.inverse.dipoles",
    "band_power": "cortide.spectral.power",
    "stimulus_coherence": "cortide.spectral.coherence",
    "detect_response": "cortide.spectral.detection",
    "response_spectrum": "cortide.spectral.detection",
    "time_frequency": "cortide.spectral.time_frequency",
    "pair_connectivity": "cortide.connectivity.pairs",
    "surface_laplacian": "cortide.waves.scalp",
    "phase_locking": "cortide.waves.locking",
    "phase_velocity": "cortide.waves.velocity",
    "phase_gradient": "cortide.waves.cortical_waves",
    "alpha_frequency": "cortide.spectral.peaks",
    "cycle_average": "cortide.spectral.cycles",
    "fit_ica": "cortide.components.ica",
    "read_ica": "cortide.components.ica",
    "ress": "cortide.components.eigenvectors",
    "component_table": "cortide.components.table",
    "plot_dipoles": "cortide.viz.scenes",
    "plot_connections": "cortide.viz.scenes",
    "plot_head": "cortide.viz.scenes",
    "plot_connectivity": "cortide.viz.networks",
    "plot_brain": "cortide.viz.brain",
    "film_phase": "cortide.viz.film",
    "view": "cortide.study.viewing",
    "compare": "cortide.study.compare",
    "run": "cortide.study.runner",
    "read_results": "cortide.study.results",
}
__all__ = [*_EXPORTS, "simulate", "stats"]


def __getattr__(name: str) -> Any:
    if name in ("simulate", "stats"):
        return import_module(f"cortide.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("cortide")
    if name in _EXPORTS:
        return getattr(import_module(_EXPORTS[name]), name)
    raise AttributeError(f"module 'cortide' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
