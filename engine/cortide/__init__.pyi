# The public names. __init__.py loads each from here on first use.

from . import simulate as simulate
from . import stats as stats
from ._atlases import load_atlas as load_atlas
from ._forward import make_forward as make_forward
from ._runtime import CortideWarning as CortideWarning
from ._runtime import InputError as InputError
from .comparison.run import compare as compare
from .components.eigenvectors import ress as ress
from .components.ica import fit_ica as fit_ica
from .components.ica import read_ica as read_ica
from .components.table import component_table as component_table
from .connectivity.pairs import pair_connectivity as pair_connectivity
from .inverse.dipoles import fit_dipoles as fit_dipoles
from .inverse.from_mne import as_inverse as as_inverse
from .inverse.from_mne import as_map as as_map
from .inverse.solvers import make_inverse as make_inverse
from .spectral.coherence import stimulus_coherence as stimulus_coherence
from .spectral.cycles import cycle_average as cycle_average
from .spectral.detection import detect_response as detect_response
from .spectral.detection import response_spectrum as response_spectrum
from .spectral.peaks import alpha_frequency as alpha_frequency
from .spectral.power import band_power as band_power
from .spectral.time_frequency import time_frequency as time_frequency
from .study.library.cleaning import clean_recording as clean_recording
from .study.library.findings import locate_findings as locate_findings
from .study.library.findings import parcel_leakage as parcel_leakage
from .study.library.opening import open_study as open_study
from .study.library.values import chance_level as chance_level
from .study.library.values import matched_values as matched_values
from .study.results.reading import read_results as read_results
from .study.run import run as run
from .study.view import view as view
from .viz.brain import plot_brain as plot_brain
from .viz.film import film_phase as film_phase
from .viz.networks import plot_connectivity as plot_connectivity
from .viz.scenes import plot_connections as plot_connections
from .viz.scenes import plot_dipoles as plot_dipoles
from .viz.scenes import plot_head as plot_head
from .waves.cortical_waves import phase_gradient as phase_gradient
from .waves.fitting import fit_wave as fit_wave
from .waves.locking import phase_locking as phase_locking
from .waves.scalp import surface_laplacian as surface_laplacian
from .waves.velocity import phase_velocity as phase_velocity

__version__: str
