"""MNE's repairs of a recording: signal-space separation, and interpolation of bad channels."""

import mne
import numpy as np

from cortide.recordings.channels import placeable, types_of, with_positions
from cortide.recordings.files import Recording, is_epoched, reading_samples
from cortide.recordings.runs import dead_channels
from cortide.recordings.sss import ORIGIN, Separation, separated
from cortide_runtime.errors import listing, note


def repaired(
    recording: Recording, *, sss: Separation | None, interpolate: bool, reference: str | None
) -> Recording:
    with reading_samples(), mne.use_log_level("error"):
        recording.load_data()
    names = [
        recording.ch_names[i]
        for i in mne.pick_types(recording.info, meg=True, eeg=True, ref_meg=False, exclude=[])
    ]
    samples = recording.get_data(names)
    dead = np.array(names)[
        dead_channels(samples if is_epoched(recording) else samples[None])
    ].tolist()
    dead = [name for name in dead if name != reference]
    del samples
    if dead:
        recording.apply_function(lambda x: np.nan_to_num(x), dead, verbose="error")
        recording.info["bads"] = sorted({*recording.info["bads"], *dead})
    if sss:
        recording = separated(recording, sss)
    bads = [name for name in placeable(recording.info, names) if name in recording.info["bads"]]
    if interpolate and bads:
        measured = [channel["loc"].copy() for channel in recording.info["chs"]]
        if "eeg" in types_of(recording.info, bads) and "meg" not in recording:
            with_positions(recording.info, recording.info)
        others = [
            name for name in recording.ch_names if name not in placeable(recording.info, names)
        ]
        recording.interpolate_bads(origin=ORIGIN, exclude=others, verbose="error")
        for channel, place in zip(recording.info["chs"], measured, strict=True):
            channel["loc"][:] = place
        note(f"{len(bads)} bad channels were interpolated: {listing(bads)}.")
    return recording
