"""The measures that a study file can ask for: one module each, and one line here."""

from cortide.study.measures.base import Measure
from cortide.study.measures.coherence import StimulusCoherence
from cortide.study.measures.dipole import Dipole
from cortide.study.measures.evoked import Evoked
from cortide.study.measures.fold import Fold
from cortide.study.measures.power import Power

MEASURES: dict[str, type[Measure]] = {
    "stimulus_coherence": StimulusCoherence,
    "power": Power,
    "evoked": Evoked,
    "dipole": Dipole,
    "fold": Fold,
}
