"""Cortide: MEG/EEG source imaging, stimulus coherence and group statistics."""

from importlib import import_module
from typing import Any

# Loaded on first use, so that the command line starts at once.
_EXPORTS = {
    "CortideWarning": "cortide_atlases.errors",
    "InputError": "cortide_atlases.errors",
    "load_atlas": "cortide_atlases.atlas",
    "make_forward": "cortide_forward.forward",
    "make_inverse": "cortide.inverse.solvers",
    "fit_dipoles": "cortide.inverse.dipoles",
    "band_power": "cortide.spectral.power",
    "stimulus_coherence": "cortide.spectral.coherence",
    "plot_brain": "cortide.viz.brain",
    "run": "cortide.study.runner",
    "read_results": "cortide.study.results",
}
__all__ = [*_EXPORTS, "stats"]


def __getattr__(name: str) -> Any:
    if name == "stats":
        return import_module("cortide.stats")
    if name == "__version__":
        return import_module("importlib.metadata").version("cortide")
    if name in _EXPORTS:
        return getattr(import_module(_EXPORTS[name]), name)
    raise AttributeError(f"module 'cortide' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
