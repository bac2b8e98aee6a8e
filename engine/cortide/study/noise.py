"""The noise covariance that a study names."""

from pathlib import Path

import mne
import numpy as np

from cortide.inverse.whitening import covariance
from cortide.recordings.files import open_recording
from cortide.recordings.trials import Windows, reject_windows
from cortide.study.cleaning import all_windows
from cortide.study.prepare import loaded_run
from cortide.study.selection import choose_channels
from cortide.study.settings import Study
from cortide_runtime.errors import InputError, warn


def read_noise(path: Path, study: Study) -> mne.Covariance:
    """From an MNE covariance file, or from a recording, which is filtered as the data are."""
    if path.is_file() and mne.what(path) == "cov":
        return mne.read_cov(path, verbose="error")
    recording = open_recording(path)
    names = choose_channels(study, recording, [])
    run = loaded_run(recording, names, study, [])
    return noise_in(all_windows([run]), study)


def noise_in(cut: Windows, study: Study) -> mne.Covariance:
    """The covariance of single trials, even if the windows are of averages."""
    windows, _ = reject_windows(cut, study.epochs.reject)
    if not len(windows):
        raise InputError("No noise data are left. Check the times and epochs.reject.")
    n_samples = len(windows) * windows.length
    if n_samples < 5 * len(windows.ch_names):
        warn(
            f"{n_samples} samples are too few for the noise covariance of {len(windows.ch_names)} "
            "channels, so only their variances were used. Give more noise data."
        )
    matrix = covariance(windows, centre=True) / np.mean(
        [1 / t.metadata.get("nave", 1) for t in windows.trials]
    )
    matrix = matrix if n_samples >= 5 * len(matrix) else np.diag(matrix)
    return mne.Covariance(matrix, windows.ch_names, [], [], n_samples, verbose="error")
