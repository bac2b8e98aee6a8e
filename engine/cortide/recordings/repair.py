"""MNE's repairs of a recording: signal-space separation, and interpolation of bad channels."""

import mne
import numpy as np

from cortide.recordings.channels import placeable, types_of, with_positions
from cortide.recordings.files import Recording, is_epoched, reading_samples
from cortide.recordings.runs import dead_channels
from cortide_runtime.errors import InputError, listing, note


def repaired(
    recording: Recording,
    *,
    sss: bool,
    calibration: str | None,
    cross_talk: str | None,
    interpolate: bool,
) -> Recording:
    with reading_samples():
        recording.load_data(verbose="error")
    names = [
        recording.ch_names[i]
        for i in mne.pick_types(recording.info, meg=True, eeg=True, ref_meg=False, exclude=[])
    ]
    samples = recording.get_data(names)
    dead = np.array(names)[
        dead_channels(samples if is_epoched(recording) else samples[None])
    ].tolist()
    del samples
    if dead:
        recording.apply_function(lambda x: np.nan_to_num(x), dead, verbose="error")
        recording.info["bads"] = sorted({*recording.info["bads"], *dead})
    if sss:
        recording = _separated(recording, calibration, cross_talk)
    bads = [name for name in placeable(recording.info, names) if name in recording.info["bads"]]
    if interpolate and bads:
        if "eeg" in types_of(recording.info, bads) and "meg" not in recording:
            with_positions(recording.info, recording.info)
        others = [
            name for name in recording.ch_names if name not in placeable(recording.info, names)
        ]
        recording.interpolate_bads(origin=(0, 0, 0.04), exclude=others, verbose="error")
        note(f"{len(bads)} bad channels were interpolated: {listing(bads)}.")
    return recording


def _separated(raw: Recording, calibration: str | None, cross_talk: str | None) -> Recording:
    if is_epoched(raw) or "meg" not in raw:
        raise InputError("SSS needs continuous MEG. Turn preprocess.sss off.")
    if any(record["max_info"].get("sss_info") for record in raw.info["proc_history"]):
        note("The recording has been through SSS already, so it was not applied again.")
        return raw
    placed = raw.info["dev_head_t"] is not None
    options = (
        {"coord_frame": "head", "origin": (0, 0, 0.04)}
        if placed
        else {"coord_frame": "meg", "origin": (0, 0, 0)}
    )
    try:
        raw = mne.preprocessing.maxwell_filter(
            raw, calibration=calibration, cross_talk=cross_talk, verbose="error", **options
        )
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(
            f"SSS failed ({error}). Check the sensors and the calibration files."
        ) from error
    note("SSS was applied, and rebuilt the bad MEG channels.")
    return raw
