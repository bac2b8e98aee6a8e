"""CTF's synthetic gradients, whose grade is chosen whenever a file is saved."""

import mne
import numpy as np

from cortide.recordings.files import Recording, is_epoched, reading_samples
from cortide_runtime.errors import InputError, note


def grade_change(info: mne.Info, grade: int) -> mne.io.RawArray:
    """Its samples are the matrix of the change. MNE makes it for continuous recordings alone."""
    same = mne.io.RawArray(np.eye(info["nchan"]), info.copy(), verbose="error")
    return same.apply_gradient_compensation(grade, verbose="error")


def bring_to_grade(recording: Recording, grade: int | None, whose: str) -> None:
    """The change is exact, given the reference sensors. ``whose`` grade it is, is for messages."""
    info = recording.info
    if grade is None or info.compensation_grade in (None, grade):
        return
    said = f"CTF compensation of grade {info.compensation_grade}, and {whose} has grade {grade}"
    references = mne.pick_types(info, meg=False, ref_meg=True, exclude=[])
    if not info["comps"] or all(info["ch_names"][row] in info["bads"] for row in references):
        raise InputError(
            f"A file has {said}. Without its reference sensors that cannot be changed, so save "
            "them at one grade."
        )
    with reading_samples(), mne.use_log_level("error"):
        if is_epoched(recording):
            change = grade_change(info, grade)
            matrix = change.get_data()
            recording.load_data().apply_function(
                lambda x: matrix @ x, info["ch_names"], channel_wise=False
            )
            for channel, changed in zip(info["chs"], change.info["chs"], strict=True):
                channel["coil_type"] = changed["coil_type"]  # which holds the grade
        else:
            recording.apply_gradient_compensation(grade)
    note(f"A file had {said}, to which it was brought.")
