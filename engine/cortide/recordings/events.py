"""Events from annotations, a trigger channel or an event file."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path
from typing import Any

import mne
import numpy as np

from cortide.recordings.breaks import is_break
from cortide.recordings.channels import find_channels
from cortide.recordings.files import Recording, is_epoched, reading_samples
from cortide.recordings.tables import Table, column_key, composed, read_table
from cortide_runtime.errors import InputError, check_choice, listing, note

_TIME_COLUMNS = ("onset", "sample")
_NAME_COLUMNS = ("trial_type", "event", "condition", "description", "name")
_CODE_COLUMNS = ("value", "code")
_COMBINED_TRIGGERS = ("STI101", "STI 014", "Status", "UPPT001")
_BAD_ROW = re.compile(r"BAD|[Bb]ad(?![a-z])")
_HOUSEKEEPING = re.compile(r"bad|syncstatus|comment/", re.IGNORECASE)


@dataclass(frozen=True)
class Event:
    time: float  # seconds from the file's first sample; in an epoched file, the epoch's index
    name: str
    code: int | None = None
    metadata: dict[str, Any] = field(default_factory=dict)

    def matches(self, wanted: int | str) -> bool:
        """By code, by name, by one part of a name such as "visual/left", or by a pattern."""
        parts = composed(self.name).split("/")
        if isinstance(wanted, int):
            several = self.code is None and all(part.isdigit() for part in parts)
            return self.code == wanted or (several and str(wanted) in parts)
        spellings = ["/".join(parts), *parts, *([str(self.code)] * (self.code is not None))]
        squeezed = (wanted := composed(wanted)).replace(" ", "")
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
    column: str | None = None,
) -> list[Event]:
    """From the file or trigger channel if one is named; else from wherever the wanted ones are."""
    if is_epoched(recording):
        if file or trigger:
            raise InputError("An epoched file has its own events. Remove events and trigger.")
        return _from_epochs(recording)
    if file is not None:
        return _from_file(file, recording, wanted, column)
    if trigger is not None:
        return _from_trigger(recording, find_channels([trigger], recording.ch_names)[0], mask)
    annotated = [
        Event(float(onset - recording.first_time), str(name), _code_in(name))
        for onset, name in zip(
            recording.annotations.onset, recording.annotations.description, strict=True
        )
        if not (_HOUSEKEEPING.match(name) or is_break(name))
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
    # Where a format has only names, the codes were made up in reading, and a name may be a number.
    invented = not isinstance(epochs, mne.epochs.EpochsFIF) and "nave" not in rows[0]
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
    if (values == 255).mean() > 0.5:
        values = np.where(values == 255, 0, values)
        note("The trigger line rests at 255, so each other value is an event.")
    changes = np.flatnonzero(np.diff(values)) + 1
    steps = [[int(at), int(values[at - 1]), int(values[at])] for at in changes]
    if _holds_each_code(steps):
        held = [(at, after) for at, _, after in steps if after]
        return [at for at, _ in held], [code for _, code in held]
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


def _holds_each_code(steps: list[list[int]]) -> bool:
    """Until the next comes. Of pulses, every other step goes back to 0 or to what was held."""
    back = [
        after == 0 or (after == earlier and not after & ~before)
        for (_, earlier, _), (_, before, after) in pairwise(steps)
    ]
    return len(back) >= 8 and np.mean(back).item() < 0.3


def _is_table(path: Path) -> bool:
    return not path.name.endswith((".fif", ".fif.gz", ".eve", ".lst", "-eve.txt", "_eve.txt"))


def _from_file(
    path: Path, raw: mne.io.BaseRaw, wanted: Sequence[int | str], column: str | None
) -> list[Event]:
    sfreq = raw.info["sfreq"]
    if not _is_table(path):
        try:
            rows = mne.read_events(path, verbose="error")
        except Exception as error:
            raise InputError(f"{path} could not be read as MNE events ({error}).") from error
        events = [Event((at - raw.first_samp) / sfreq, str(c), int(c)) for at, _, c in rows]
    else:
        events = _from_table(path, sfreq, wanted, column)
    duration = raw.n_times / sfreq
    outside = [event for event in events if not 0 <= event.time <= duration]
    if len(outside) > len(events) / 2:
        raise InputError(
            f"{len(outside)} of the {len(events)} events in {path} lie outside the recording's "
            f"{duration:.1f} s. Give onsets in seconds, and check that the files belong together."
        )
    return sorted(events, key=lambda event: event.time)


def _timed_table(path: Path, sfreq: float) -> tuple[Table, np.ndarray]:
    table = read_table(path, _TIME_COLUMNS)
    clock = str(table.first_of(_TIME_COLUMNS))
    return table, table.numbers(clock) / (sfreq if clock == "sample" else 1)


def _remarks(table: Table, wanted: Sequence[int | str]) -> dict[int, str]:
    """The rows that mark bad spans or breaks, and are no events. The first of a row's cells that
    can name it decides, since a further one may hold any word."""
    columns = (*_NAME_COLUMNS, "type", "event_type", *_CODE_COLUMNS)
    cells = zip(*(table.labels(name) for name in columns if name in table.cells), strict=True)
    names = (next(filter(None, row), "") for row in cells)
    return {
        row: name
        for row, name in enumerate(names)
        if (_BAD_ROW.match(name) or (is_break(name) and not name.startswith("-")))
        and name not in wanted
    }


def table_marks(
    path: Path, sfreq: float, wanted: Sequence[int | str]
) -> list[tuple[float, float, str]]:
    """The time, duration and label of each bad span and break in an event table."""
    if not _is_table(path):
        return []
    table, times = _timed_table(path, sfreq)
    remarks = {row: x for row, x in _remarks(table, wanted).items() if np.isfinite(times[row])}
    durations = table.numbers("duration") if remarks and "duration" in table.cells else 0 * times
    return [(times[row], np.nan_to_num(durations[row]), label) for row, label in remarks.items()]


def _from_table(
    path: Path, sfreq: float, wanted: Sequence[int | str], column: str | None
) -> list[Event]:
    table, times = _timed_table(path, sfreq)
    remarks = _remarks(table, wanted)
    rows = [row for row, time in enumerate(times) if np.isfinite(time) and row not in remarks]
    if untimed := np.isnan(times).sum():
        note(f"{untimed} rows of {path.name} have no onset, and were passed over.")
    further = {
        name: table.numbers(name).tolist() if table.is_numeric(name) else table.labels(name)
        for name in table.cells
    }

    def events(named: str | None, coded: str | None) -> list[Event]:
        unnamed = ["event"] * len(times)  # BIDS asks only for onset and duration
        names, codes = (
            table.labels(key) if key else unnamed for key in (named or coded, coded or named)
        )
        return [
            Event(
                times[i].item(),
                names[i] or codes[i],
                _code_in(codes[i]),
                {k: own[i] for k, own in further.items()},
            )
            for i in rows
        ]

    def holds(found: list[Event]) -> bool:
        return any(event.matches(item) for item in wanted for event in found)

    if column is not None:
        check_choice(f"event_column, a column of {path.name},", column_key(column), table.cells)
        return events(column_key(column), None)
    usual = events(table.first_of(_NAME_COLUMNS), table.first_of(_CODE_COLUMNS))
    if not wanted or holds(usual):
        return usual
    others = [
        k for k in table.cells if k not in (*_TIME_COLUMNS, "duration") and holds(events(k, None))
    ]
    # A number may be in a column by chance, as a count or a rating.
    if len(others) > 1 or (others and table.is_numeric(others[0])):
        raise InputError(
            f"In {path.name}, the conditions' events occur only under {listing(others)}. Say which "
            f'column is meant, under recordings: event_column = "{others[0]}".'
        )
    if others:
        note(f"The events are named by the column {others[0]} of {path.name}.")
    return events(others[0], None) if others else usual
