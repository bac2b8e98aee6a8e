"""The memory that `cortide check` foretells, against the peak of the run in a new process."""

import os
import shutil
import tempfile

from cortide.study.check import check_study
from harness import peak_memory, verdict
from studies import seconds_for, study_of

FILES = 'recordings.path = "{subject}_raw.fif"'
TRIALS = 'epochs = { conditions = { a = "a", b = "b" }, tmin = -0.5, tmax = 2 }'
TEST = 'contrasts.ab = { measure = "m", a = "a", b = "b" }'
FILTER = "preprocess.band = [1, 40]"
CLEANING = "preprocess = { band = [1, 40], find_bads = true, remove_blinks = true }"
SPHERE, COARSE = 'head.model = "sphere"', "head.bem_vertices = 642"
SENSORS, VERTICES = 'level = "sensor"', 'level = "vertex"'
ALPHA = "band = [8, 13]"


def measure(kind, *settings):
    return f'measures.m = {{ kind = "{kind}", {", ".join(settings)} }}'


POWER, AT_SENSORS = measure("power", ALPHA), measure("power", ALPHA, SENSORS)
# The layout, its sampling rate, minutes and subjects; then lines of the study file.
STUDIES = {
    "short EEG at sensors": (("eeg32", 200, 1, 3), [AT_SENSORS]),
    "long EEG at sensors": (("eeg64", 1000, 12, 1), [FILTER, AT_SENSORS]),
    "long EEG, cleaned": (("eeg64", 1000, 12, 1), [CLEANING, 'epochs.reject = "auto"', AT_SENSORS]),
    "long EEG, resampled": (("eeg128", 1000, 10, 1), ["preprocess.resample = 250", AT_SENSORS]),
    "long EEG, interpolated": (
        ("eeg128", 1000, 10, 1),
        ['preprocess = { interpolate = true, bads = ["Cz"] }', AT_SENSORS],
    ),
    "EEG, exported": (
        ("eeg64", 500, 8, 2),
        [CLEANING, 'export.items = ["raw", "epochs"]', TRIALS, AT_SENSORS],
    ),
    "EEG with ICA": (("eeg64", 500, 10, 1), ["ica.n_components = 5", AT_SENSORS]),
    "EEG in the template": (("eeg64", 200, 2, 3), [TRIALS, POWER, TEST]),
    "EEG in a coarse template": (("eeg64", 200, 2, 3), [COARSE, TRIALS, POWER, TEST]),
    "long EEG in the template": (("eeg128", 1000, 10, 1), [FILTER, POWER]),
    "EEG on a grid": (
        ("eeg128", 200, 2, 1),
        [COARSE, "head.grid = 4", measure("power", ALPHA, VERTICES)],
    ),
    "long MEG": (("meg306", 1000, 10, 1), [FILTER, measure("stimulus_coherence", "frequency = 6")]),
    "MEG with SSS": (("meg306", 1000, 2, 1), ["preprocess.sss = true", AT_SENSORS]),
    "MEG and EEG, eLORETA": (
        ("meg306+eeg64", 250, 2, 1),
        [COARSE, 'inverse.method = "eloreta"', POWER],
    ),
    "MEG, minimum norm": (("meg306", 250, 2, 1), [SPHERE, 'inverse.method = "dspm"', POWER]),
    "wPLI of parcels": (
        ("eeg64", 200, 10, 1),
        [SPHERE, measure("connectivity", 'method = "wpli"', "band = [8, 30]")],
    ),
    "envelopes of parcels": (
        ("eeg64", 500, 10, 1),
        [SPHERE, measure("connectivity", 'method = "envelope"', ALPHA, "window = 600")],
    ),
    "coherence of sensors": (
        ("meg306", 250, 10, 1),
        [measure("connectivity", 'method = "coh"', "band = [1, 45]", SENSORS)],
    ),
    "broad power": (("meg306", 250, 10, 1), [measure("power", "band = [1, 100]", SENSORS)]),
    "time-frequency of parcels": (
        ("eeg64", 250, 5, 3),
        [SPHERE, TRIALS, measure("time_frequency", "band = [6, 40]", "n_frequencies = 10"), TEST],
    ),
    "time-frequency of MEG": (
        ("meg306", 500, 10, 1),
        [TRIALS, measure("time_frequency", "band = [6, 40]", "n_frequencies = 3", SENSORS)],
    ),
    "phase locking of parcels": (
        ("eeg64", 250, 10, 1),
        [SPHERE, TRIALS, measure("phase_locking", "frequency = 10")],
    ),
    "evoked courses": (
        ("eeg64", 500, 2, 1),
        [SPHERE, TRIALS, measure("evoked", "time_course = true")],
    ),
    "evoked courses at vertices": (
        ("eeg64", 64, 2, 1),
        [SPHERE, TRIALS, measure("evoked", "time_course = true", VERTICES)],
    ),
    "spectra of parcels": (
        ("eeg64", 250, 5, 1),
        [SPHERE, TRIALS, measure("spectrum", "band = [4, 45]")],
    ),
}


def main():
    with tempfile.TemporaryDirectory() as root:
        for name, (size, lines) in STUDIES.items():
            study = study_of(root, *size, "\n".join([FILES, *lines]))
            os.environ["XDG_CACHE_HOME"] = str(study.with_name("cache"))
            estimate, peak = check_study(study).memory / 1e9, peak_memory(seconds_for, study)[0]
            met = verdict(1 <= estimate / peak <= 1.5)
            print(f"{name}: {estimate:.2f} GB for {peak:.2f} GB, {estimate / peak:.2f}x, {met}")
            shutil.rmtree(study.parent)
