"""Open a recording in any format that MNE reads."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from cortide.recordings.bids import read_bids
from cortide_runtime.errors import InputError, warn

Recording = Any  # an mne.io.BaseRaw or an mne.BaseEpochs

_FIF = (".fif", ".fif.gz")


def open_recording(path: Path, *, bids: bool = False) -> Recording:
    """Continuous or epoched data, not yet loaded. Stored averages come as one epoch each."""
    if not path.exists():
        raise InputError(f"The recording {path} does not exist. Check the path.")
    try:
        with warnings.catch_warnings(), mne.use_log_level("warning"):
            warnings.filterwarnings("ignore", message=".*(naming convention|MaxShield|IAS).*")
            recording = read_bids(path) if bids else _open(path)
    except MemoryError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split())[:300] or type(error).__name__
        if isinstance(error, ImportError) or re.search(
            r"pip install|is required|is needed", reason
        ):
            raise InputError(f"Reading {path.name} needs another package: {reason}") from error
        raise InputError(
            f"{path} could not be read ({reason}). It may be damaged, incomplete or not a "
            "recording: check that it opens in MNE, and that its companion files are beside it."
        ) from error
    if recording.info.get("maxshield"):
        warn(
            f"{path.name} was recorded with active shielding and has not been through SSS, so "
            "its fields are distorted. Apply SSS before trusting source results."
        )
    return recording


def _open(path: Path) -> Recording:
    name = path.name.lower()
    if name.endswith(_FIF):
        return _open_fif(path)
    try:
        return mne.io.read_raw(path)
    except TypeError:  # how MNE says that these formats hold epochs
        if name.endswith(".set"):
            return mne.read_epochs_eeglab(path)
        if name.endswith((".sqd", ".con")):
            return mne.read_epochs_kit(path, None)
        raise
    except RuntimeError:
        if name.endswith(".mat"):
            return mne.read_epochs_fieldtrip(path, None)
        raise


def _open_fif(path: Path) -> Recording:
    """Whatever its name says that it holds is tried first, and that error is the one reported."""
    readers = {
        "raw": lambda: mne.io.read_raw_fif(path, allow_maxshield="yes"),
        "epo.fif": lambda: mne.read_epochs(path, proj=False, preload=False),
        "ave.fif": lambda: _averages_as_epochs(
            mne.read_evokeds(path, proj=False, allow_maxshield="yes")
        ),
    }
    errors = []
    for hint in sorted(readers, key=lambda hint: hint == "raw" or hint not in path.name):
        try:
            return readers[hint]()
        except ValueError as error:
            errors.append(error)
    raise errors[0]


def _averages_as_epochs(evokeds: list[mne.Evoked]) -> mne.EpochsArray:
    evokeds = [evoked for evoked in evokeds if evoked.kind == "average"]
    names = {evoked.comment or "average": 0 for evoked in evokeds}
    codes = {name: code for code, name in enumerate(names, 1)}
    events = [[i, 0, codes[evoked.comment or "average"]] for i, evoked in enumerate(evokeds)]
    return mne.EpochsArray(
        np.array([evoked.data for evoked in evokeds]),
        evokeds[0].info,
        np.array(events),
        evokeds[0].tmin,
        codes,
        proj=False,
        metadata=pd.DataFrame({"nave": [evoked.nave for evoked in evokeds]}),
    )


def is_epoched(recording: Recording) -> bool:
    return isinstance(recording, mne.BaseEpochs)


@contextmanager
def reading_samples() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, AssertionError) as error:
        raise InputError(
            f"Its samples could not be read ({error}). The file may be cut short: copy it again."
        ) from error
