"""The noise covariance that a study names."""

from pathlib import Path

import mne

from cortide.inverse.whitening import covariance
from cortide.recordings.files import open_recording
from cortide.recordings.runs import load_run
from cortide.recordings.trials import Trial, cut_windows, reject_windows
from cortide.study.prepare import filtered
from cortide.study.selection import choose_channels
from cortide.study.settings import Study
from cortide_atlases.errors import InputError


def read_noise(path: Path, study: Study) -> mne.Covariance:
    """From an MNE covariance file, or from a recording, which is filtered as the data are."""
    if path.is_file() and mne.what(path) == "cov":
        return mne.read_cov(path, verbose="error")
    recording = open_recording(path)
    names = choose_channels(study, recording, [])
    run = filtered(load_run(recording, names, []), study.preprocess)
    duration = run.data.shape[2] / run.sfreq
    trials = [
        Trial(segment, run.ch_names, 0, (0, duration), usable=usable)
        for segment, usable in zip(run.data, run.usable, strict=True)
    ]
    cut = cut_windows(trials, run.info, run.ch_names, run.sfreq, window=min(duration, 2), overlap=0)
    windows, _ = reject_windows(cut, study.epochs.reject)
    if not len(windows):
        raise InputError(f"Nothing of {path} is left after rejection. Check epochs.reject.")
    matrix = covariance(windows, centre=True)
    return mne.Covariance(matrix, run.ch_names, [], [], len(windows) * windows.length)
