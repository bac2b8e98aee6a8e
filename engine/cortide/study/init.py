"""cortide init: write a first study file for a folder of recordings."""

import json
import os
import re
import warnings
from pathlib import Path

from cortide.recordings import bids
from cortide.recordings.channels import data_channels, placeable, tidy_channels
from cortide.recordings.events import describe, find_events
from cortide.recordings.files import Recording, is_epoched, open_recording
from cortide.recordings.patterns import matches
from cortide_runtime.errors import InputError, listing

_ENDINGS = (
    ".fif",
    ".fif.gz",
    ".vhdr",
    ".edf",
    ".bdf",
    ".gdf",
    ".set",
    ".ds",
    ".sqd",
    ".con",
    ".cnt",
    ".mff",
)
_NO_RECORDING = re.compile(
    r"[-_](eve|cov|trans|fwd|inv|ica|bem|sol|src|head|fiducials|proj|mrk|annot)\.|-\d+\.fif$"
)
_FEWEST_FOR_SOURCES = 20
_TEXT = """\
# A first study, to be edited. Every setting is in docs/study-file.md.
# Check it with `cortide check`, and run it with `cortide run`.
output = "results"

{recordings}
# [preprocess]
# band = [1, 40]
# reference = "average"

# Events in {first}: {events}.
# To analyse trials, name their conditions and say which seconds to take.
[epochs]
{window}# conditions = {{ first = [{example}] }}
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
        files = bids.find_recordings(data)
        tasks = sorted({bids.entities(path).get("task", "") for path in files})
        files = [path for path in files if bids.entities(path).get("task", "") == tasks[0]]
        entries = f"[[recordings]]\nbids = {relative(data.resolve())}\n"
        entries += f"task = {_quoted(tasks[0])}  # of: {listing(tasks)}\n" if tasks[0] else ""
    else:
        files = _recordings_in(data.resolve())
        entries = "\n".join(
            f"[[recordings]]\npath = {relative(path)}\n"
            + (f"subject = {_quoted(name)}\n" if name else "")
            + remark
            for path, name, remark in _entries(files, data.resolve())
        )
    with warnings.catch_warnings(action="ignore"):
        path, recording = _first_readable(files, is_bids)
        tidy_channels(recording, [], None)
        events = find_events(recording, [])
    seconds = len(recording.times) / recording.info["sfreq"]
    window = (
        ""
        if is_epoched(recording)
        else f"window = {2.0 if seconds >= 2 else int(100 * seconds) / 100}\n"
    )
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
        level=_level(recording),
    )
    with study.open("x", encoding="utf-8") as file:
        file.write(text)


def _recordings_in(folder: Path) -> list[Path]:
    if folder.name.lower().endswith(_ENDINGS):
        return [folder]
    found = [
        path
        for path in sorted(folder.rglob("*"))
        if path.name.lower().endswith(_ENDINGS)
        and not _NO_RECORDING.search(path.name)
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]
    found += [
        p
        for p in sorted(folder.rglob("*-[0-9]*.fif"))
        if not p.with_name(re.sub(r"-\d+\.fif$", ".fif", p.name)).exists()
    ]
    if not found:
        raise InputError(f"{folder} holds no recording ({listing(_ENDINGS)}). Check the folder.")
    return found


def _entries(files: list[Path], folder: Path) -> list[tuple[Path, str | None, str]]:
    """One pattern if the names differ only in their numbers; else a subject a file."""
    if len(files) == 1:
        return [(files[0], None, "")]
    tokens = [re.split(r"(\d+)", path.relative_to(folder).as_posix()) for path in files]
    if len({tuple(own[::2]) for own in tokens}) == 1:
        columns = list(zip(*tokens, strict=True))
        varying = list(dict.fromkeys(column for column in columns if len(set(column)) > 1))
        marks = dict(zip(varying, ("{subject}", "{run}", "{session}"), strict=False))
        pattern = folder / "".join(marks.get(column, column[0]) for column in columns)
        if len(matches(pattern.as_posix())) == len(files):
            remark = (
                "# A subject's files are pooled. If each is a condition, "
                "write {condition} for {run}.\n"
            )
            return [(pattern, None, remark * (len(marks) > 1))]
    return [(path, path.relative_to(folder).as_posix().replace("/", "_"), "") for path in files]


def _first_readable(files: list[Path], is_bids: bool) -> tuple[Path, Recording]:
    for path in files:
        try:
            return path, open_recording(path, bids=is_bids)
        except InputError:
            if path == files[-1]:
                raise
    raise InputError("There is no recording to read.")


def _level(recording: Recording) -> str:
    info = recording.info
    if "meg" in recording and (info["dev_head_t"] is None or not info["dig"]):
        return 'level = "sensor"  # sources need the head\'s position, which the recording lacks'
    if len(placeable(info, data_channels(info))) < _FEWEST_FOR_SOURCES:
        return 'level = "sensor"  # too few channels have positions for "parcel"'
    return 'level = "parcel"  # or "vertex", "sensor"'
