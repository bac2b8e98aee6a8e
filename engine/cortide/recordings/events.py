"""Events from annotations, a trigger channel or an event file."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import mne
import numpy as np

from cortide.recordings.channels import find_channels
from cortide.recordings.files import Recording, is_epoched, reading_samples
from cortide.recordings.tables import read_table
from cortide_runtime.errors import InputError, listing, note

_TIME_COLUMNS = ("onset", "sample")
_NAME_COLUMNS = ("trial_type", "event", "condition", "description", "name")
_CODE_COLUMNS = ("value", "code")
_COMBINED_TRIGGERS = ("STI101", "STI 014", "Status", "UPPT001")
_HOUSEKEEPING = re.compile(r"bad|edge|boundary$|new segment|syncstatus|comment/", re.IGNORECASE)


@dataclass(frozen=True)
class Event:
    time: float  # seconds from the file's first sample; in an epoched file, the epoch's index
    name: str
    code: int | None = None
    metadata: dict[str, Any] = field(default_factory=dict)

    def matches(self, wanted: int | str) -> bool:
        """By code, by name, by one part of a name such as "visual/left", or by a pattern."""
        if isinstance(wanted, int):
            return self.code == wanted
        spellings = [
            self.name,
            *self.name.split("/"),
            *([str(self.code)] * (self.code is not None)),
        ]
        squeezed = wanted.replace(" ", "")
        return any(s == wanted or fnmatchcase(s.replace(" ", ""), squeezed) for s in spellings)


def _code_in(name: str) -> int | None:
    found = re.fullmatch(r"(?:Stimulus/)?[Ss]? *(-?\d+)(?:[.,]0*)?", name.strip())
    return int(found[1]) if found else None


def describe(events: Iterable[Event]) -> str:
    counts = Counter(event.name for event in events)
    return listing((f'"{name}" ({count})' for name, count in counts.most_common()), 25)


def find_events(
    recording: Recording,
    wanted: Sequence[int | str],
    *,
    file: Path | None = None,
    trigger: str | None = None,
    mask: int | None = None,
) -> list[Event]:
    """From the file or trigger channel if one is named; else from wherever the wanted ones are."""
    if is_epoched(recording):
        if file or trigger:
            raise InputError("An epoched file has its own events. Remove events and trigger.")
        return _from_epochs(recording)
    if file is not None:
        return _from_file(file, recording)
    if trigger is not None:
        return _from_trigger(recording, find_channels([trigger], recording.ch_names)[0], mask)
    annotated = [
        Event(float(onset - recording.first_time), str(name), _code_in(name))
        for onset, name in zip(
            recording.annotations.onset, recording.annotations.description, strict=True
        )
        if not _HOUSEKEEPING.match(name)
    ]
    if any(event.matches(item) for item in wanted for event in annotated):
        return annotated
    stim = [recording.ch_names[i] for i in mne.pick_types(recording.info, stim=True, exclude=[])]
    if not stim or (annotated and not wanted):
        return annotated
    channel = next((name for name in _COMBINED_TRIGGERS if name in stim), stim[0])
    return sorted(annotated + _from_trigger(recording, channel, mask), key=lambda e: e.time)


def _from_epochs(epochs: mne.BaseEpochs) -> list[Event]:
    names = {code: str(name) for name, code in epochs.event_id.items()}
    rows: list[dict[str, Any]] = [{}] * len(epochs.events)
    if epochs.metadata is not None:
        rows = epochs.metadata.to_dict("records")
    invented = "EEGLAB" in type(epochs).__name__  # MNE numbers EEGLAB's event types itself
    return [
        Event(index, names[code], _code_in(names[code]) if invented else int(code), row)
        for index, (code, row) in enumerate(zip(epochs.events[:, 2], rows, strict=True))
    ]


def _from_trigger(raw: mne.io.BaseRaw, channel: str, mask: int | None) -> list[Event]:
    with reading_samples():
        line = raw.get_data([channel], verbose="error")[0]
    values = np.rint(np.nan_to_num(line)).astype(np.int64)
    if channel == "Status":  # BioSemi keeps the amplifier's state above the sixteenth bit
        values &= 0xFFFF
    samples, codes = decode_trigger(values, mask)
    note(f"{len(codes)} events were read from the trigger channel {channel}.")
    return [
        Event(sample / raw.info["sfreq"], str(code), code)
        for sample, code in zip(samples, codes, strict=True)
    ]


def decode_trigger(values: np.ndarray, mask: int | None = None) -> tuple[list[int], list[int]]:
    """The sample and code of each onset in a digital trigger line."""
    if values.min() < 0:  # a 16-bit port stored as a signed number
        values = np.where(values < 0, values & 0xFFFF, values)
        note("Negative trigger values were read as 16-bit codes: -1 is 65535.")
    if mask is not None:
        values = values & mask
    if stuck := int(np.bitwise_and.reduce(values) & ~0xFF):  # unconnected pins float high
        values = values & ~stuck
        note(f"The trigger bits {stuck} are always on, and were ignored.")
    changes = np.flatnonzero(np.diff(values)) + 1
    steps = [[int(at), int(values[at - 1]), int(values[at])] for at in changes]
    lasts = np.diff(changes, append=len(values))
    onsets = []
    for i, (at, before, after) in enumerate(steps):
        following = steps[i + 1][2] if i + 1 < len(steps) else 0
        if not after & ~before:
            continue  # bits only fell
        if lasts[i] == 1 and following & after == after and lasts[i + 1] > 1:
            steps[i + 1][:2] = at, before  # the bits of one code rose a sample apart
        else:
            onsets.append((at, before, after))
    alone = {after for _, before, after in onsets if before == 0}
    codes = []
    for _, before, after in onsets:
        added = after & ~before
        other_byte = (before < 256 and added % 256 == 0) or (added < 256 and before % 256 == 0)
        overlaps = after & before == before and (
            other_byte or (added in alone and after not in alone)
        )
        codes.append(added if overlaps else after)
    return [at for at, _, _ in onsets], codes


def _from_file(path: Path, raw: mne.io.BaseRaw) -> list[Event]:
    sfreq = raw.info["sfreq"]
    if path.name.endswith((".fif", ".fif.gz", ".eve", ".lst", "-eve.txt", "_eve.txt")):
        try:
            rows = mne.read_events(path, verbose="error")
        except Exception as error:
            raise InputError(f"{path} could not be read as MNE events ({error}).") from error
        events = [Event((at - raw.first_samp) / sfreq, str(c), int(c)) for at, _, c in rows]
    else:
        events = _from_table(path, sfreq)
    duration = raw.n_times / sfreq
    outside = [event for event in events if not 0 <= event.time <= duration]
    if len(outside) > len(events) / 2:
        raise InputError(
            f"{len(outside)} of the {len(events)} events in {path} lie outside the recording's "
            f"{duration:.1f} s. Give onsets in seconds, and check that the files belong together."
        )
    return sorted(events, key=lambda event: event.time)


def _from_table(path: Path, sfreq: float) -> list[Event]:
    table = read_table(path, _TIME_COLUMNS, (*_NAME_COLUMNS, *_CODE_COLUMNS, "duration"))
    clock = str(table.first_of(_TIME_COLUMNS))
    times = table.numbers(clock, complete=True) / (sfreq if clock == "sample" else 1)
    named, coded = table.first_of(_NAME_COLUMNS), table.first_of(_CODE_COLUMNS)
    unnamed = ["event"] * len(times)  # BIDS asks only for onset and duration
    names, codes = (
        table.columns.get(str(key), unnamed) for key in (named or coded, coded or named)
    )
    further = {
        column: table.numbers(column).tolist() if table.is_numeric(column) else cells
        for column, cells in table.columns.items()
    }
    return [
        Event(time, name or code, _code_in(code), {key: row[i] for key, row in further.items()})
        for i, (time, name, code) in enumerate(zip(times.tolist(), names, codes, strict=True))
        if not name.lower().startswith("bad")
    ]
