"""cortide init: write a first study file for a folder of recordings."""

import json
import os
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from cortide.cleaning.mains import mains_frequency
from cortide.recordings import bids
from cortide.recordings.breaks import break_samples, stretches
from cortide.recordings.channels import data_channels, placeable, tidy_channels
from cortide.recordings.event_sources import find_events
from cortide.recordings.events import describe
from cortide.recordings.files import Recording, is_epoched, open_recording, reading_samples
from cortide.recordings.folders import entries_for, originals, recordings_in
from cortide.recordings.sidecars import open_bids
from cortide_forward.header import recalled
from cortide_forward.placement import has_head_position
from cortide_runtime.errors import InputError, listing

_FEWEST_FOR_SOURCES = 20
_BAND_SECONDS, _NOTCH_SECONDS = 3.3, 6.6  # the lengths of the filters
_OPENED, _LOOKED_AT, _CHANNELS = 20, 60, 4  # files; seconds; channels of a file read whole
_TEXT = """\
# A first study, to be edited. Every setting is in docs/study-file.md.
# Check it with `cortide check`, and run it with `cortide run`.
output = "results"

{recordings}
[preprocess]
{cleaning}# reference = "average"

# Events in {first}: {events}.
# To analyse trials, name their conditions and say which seconds to take.
[epochs]
{window}{reject}# conditions = {{ first = [{example}] }}
# tmin = 0
# tmax = 2

[measures.alpha]
kind = "power"
band = [8, 13]
{level}

# [measures.tracking]
# kind = "stimulus_coherence"
# frequency = 6.0

# [contrasts.first_vs_second]
# measure = "alpha"
# a = "first"
# b = "second"
"""


def _quoted(text: object) -> str:
    return json.dumps(str(text), ensure_ascii=False)


def write_starter(data: Path, study: Path) -> None:
    if study.exists():
        raise InputError(f"{study} exists already. Move it, or name another file with --output.")
    if not data.exists():
        raise InputError(f"{data} does not exist. Give the folder of the recordings.")
    data, is_bids = data.absolute(), (data / "dataset_description.json").exists()

    def relative(path: Path) -> str:
        return _quoted(Path(os.path.relpath(path, study.resolve().parent)).as_posix())

    if is_bids:
        files = bids.without_copies(bids.find_recordings(data))
        tasks = sorted({bids.entities(path).get("task", "") for path in files})
        files = [path for path in files if bids.entities(path).get("task", "") == tasks[0]]
        entries = f"[[recordings]]\nbids = {relative(data.resolve())}\n"
        entries += f"task = {_quoted(tasks[0])}  # of: {listing(tasks)}\n" if tasks[0] else ""
        for key, setting in bids.VERSIONS.items():
            if len(values := sorted({bids.entities(path).get(key, "") for path in files})) > 1:
                files = [path for path in files if bids.entities(path).get(key, "") == values[0]]
                entries += (
                    f"{setting} = {_quoted(values[0])}  # of: {listing(map(_quoted, values))}\n"
                )
    else:
        files = originals(found := recordings_in(data.resolve()))
        entries = "\n".join(
            f"[[recordings]]\npath = {relative(path)}\n"
            + (f"subject = {_quoted(name)}\n" if name else "")
            + remark
            for path, name, remark in entries_for(files, data.resolve())
        )
        if copies := [_quoted(path.name) for path in found if path not in files]:
            entries += (
                f"# Left out, as their names are those of processed copies: {listing(copies)}\n"
            )
    with warnings.catch_warnings(action="ignore"):
        path, recording = _first_readable(files, data if is_bids else None)
        sfreq, seconds = _least(recording, files)
        tidy_channels(recording, [], None)
        table = (
            bids.sidecar(path, data, "events.tsv")
            if is_bids and not is_epoched(recording)
            else None
        )
        events = find_events(recording, [], file=table)
    averaged = any("nave" in event.metadata for event in events)
    short = is_epoched(recording) and seconds <= 4  # and so is one window
    window = "" if short else f"window = {2.0 if seconds >= 2 else int(100 * seconds) / 100}\n"
    example = (
        1 if not events else _quoted(events[0].name) if events[0].code is None else events[0].code
    )
    names = " ".join(f"{path.name}\0{describe(events)}".split()).split("\0")
    text = _TEXT.format(
        recordings=entries,
        first=names[0],
        events=names[1],
        window=window,
        example=example,
        cleaning=_cleaning(recording, sfreq, seconds, averaged),
        reject="" if averaged else 'reject = "auto"  # jumps, muscle and movement\n',
        level=_level(recording),
    )
    with study.open("x", encoding="utf-8") as file:
        file.write(text)


def _first_readable(files: list[Path], root: Path | None) -> tuple[Path, Recording]:
    for path in files:
        try:
            return path, open_bids(path, root) if root else open_recording(path)
        except InputError:
            if path == files[-1]:
                raise
    raise InputError("There is no recording to read.")


def _least(first: Recording, files: list[Path]) -> list[float]:
    """Among some of the files: the lowest sampling rate, and the shortest of their longest
    stretches in seconds."""

    def of(own: Recording) -> tuple[float, float]:
        parts = stretches(np.empty(0) if is_epoched(own) else break_samples(own), len(own.times))
        return own.info["sfreq"], max(x.stop - x.start for x in parts) / own.info["sfreq"]

    found = [of(first)]
    for path in files[:: -(-len(files) // _OPENED)][1:]:
        with suppress(InputError):
            found.append(of(open_recording(path)))
    return np.min(found, axis=0).tolist()


def _cleaning(recording: Recording, sfreq: float, seconds: float, averaged: bool) -> str:
    """Averages have been cleaned already, and a short epoch is no place for a long filter."""
    off, top = (
        "# " * (averaged or seconds < _BAND_SECONDS + _NOTCH_SECONDS),
        min(100, int(0.4 * sfreq)),
    )
    lines = [f"{off}band = [1, {top}]" + "  # the data are too short for it" * bool(off)]
    if not averaged:
        found, stated = _mains(recording), recording.info["line_freq"]
        if (mains := found or stated) and mains < sfreq / 2 - 2:
            second = (
                2 * mains < min(1.25 * top, sfreq / 2 - 2)
                and seconds > _BAND_SECONDS + 2 * _NOTCH_SECONDS
            )
            notch = f"{mains:g}" + f", {2 * mains:g}" * second
            basis = "found in the data" if found else "as the recording states"
            lines.append(f"{off}notch = [{notch}]  # the mains, {basis}")
        lines += ["find_bads = true  # noisy, intermittent, bridged and dead channels"]
        lines += ["remove_blinks = true"]
    if recording.info.get("maxshield"):
        lines.append("sss = true  # it was recorded with active shielding")
    return "".join(f"{line}\n" for line in lines)


def _mains(recording: Recording) -> int | None:
    names, sfreq = data_channels(recording.info), recording.info["sfreq"]
    if not names:
        return None
    with reading_samples():
        if is_epoched(recording):
            count = int(_LOOKED_AT * sfreq / len(recording.times)) + 1
            samples = recording[:count].get_data(names, verbose="error")
        elif recalled(recording.info, "mixed_rates"):  # a part would come out at the wrong rate
            samples = recording.get_data(names[:_CHANNELS])[None, :, : round(_LOOKED_AT * sfreq)]
        else:
            stop = min(round(_LOOKED_AT * sfreq), recording.n_times)
            samples = recording.get_data(names, stop=stop)[None]
    return mains_frequency(samples, sfreq) if samples.shape[2] >= sfreq / 2 else None


def _level(recording: Recording) -> str:
    info = recording.info
    if "meg" in recording and not (has_head_position(info) and info["dig"]):
        return 'level = "sensor"  # sources need the head\'s position, which the recording lacks'
    if len(placeable(info, data_channels(info))) < _FEWEST_FOR_SOURCES:
        return 'level = "sensor"  # too few channels have positions for "parcel"'
    return 'level = "parcel"  # or "vertex", "sensor"'
