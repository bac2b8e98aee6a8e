"""EEGLAB's files, with what MNE leaves undone: each epoch's own event, and the landmarks' axes."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from cortide.recordings.averages import numbered
from cortide_forward.placement import landmarks


def read_eeglab(path: Path, **options: Any) -> Any:
    try:
        recording = mne.io.read_raw_eeglab(path, **options)
    except TypeError:  # how MNE says that it holds epochs
        names = _events_at_zero(path)
        recording = mne.read_epochs_eeglab(path, *(numbered(names) if names else ()), **options)
    _turn_landmarks(recording)
    return recording


def _events_at_zero(path: Path) -> list[str]:
    """An epoch also lists the events before and after its own."""
    from pymatreader import read_mat

    held = read_mat(path, variable_names=["EEG", "epoch"])
    while "EEG" in held:
        held = held["EEG"]
    epochs, names = held.get("epoch"), []
    if not isinstance(epochs, dict) or not {"eventtype", "eventlatency"} <= set(epochs):
        return []
    for types, latencies in zip(epochs["eventtype"], epochs["eventlatency"], strict=True):
        delays = np.abs(np.ravel(latencies).astype(float))
        own = np.ravel(np.array(types, object))[delays <= delays.min(initial=np.inf) + 1e-6]
        labels = (x.strip() if isinstance(x, str) else f"{x:.15g}" for x in own)
        names.append("/".join(dict.fromkeys(labels)) or "unknown")
    return names


def _turn_landmarks(recording: Any) -> None:
    """MNE gives the electrodes its own axes and unit, but leaves the landmarks in EEGLAB's."""
    marks = landmarks(recording.info)
    if marks is None or marks[1, 0] < abs(marks[1, 1]):
        return
    places = recording.get_montage().get_positions()["ch_pos"]
    radius = np.nanmedian(np.linalg.norm(list(places.values()), axis=1))
    unit = 10.0 ** np.round(np.log10(radius / np.linalg.norm(marks, axis=1).mean()))
    lpa, nasion, rpa = unit * marks[:, [1, 0, 2]] * [-1, 1, 1]
    recording.set_montage(mne.channels.make_dig_montage(places, nasion, lpa, rpa))
