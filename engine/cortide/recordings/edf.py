"""What MNE does not take from an EDF or BDF file: its units, and when each record began."""

import re
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from cortide_runtime.errors import InputError

_TIMED_TEXTS = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)\0")


@dataclass(frozen=True)
class Header:
    discontinuous: bool
    record_seconds: float
    labels: list[str]
    units: list[str]
    sizes: list[int]  # of each signal in a record, in bytes


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        start = file.read(256)
        count = int(start[252:].strip(b" \0"))
        signals = file.read(256 * count).decode("latin-1")

    def column(offset: int, width: int) -> list[str]:
        firsts = range(offset * count, (offset + width) * count, width)
        return [signals[first : first + width].strip(" \0") for first in firsts]

    sizes = [int(own) * (3 if start[0] == 255 else 2) for own in column(216, 8)]
    seconds = float(start[244:252].strip(b" \0").replace(b",", b"."))
    return Header(start[195:197] == b"+D", seconds, column(0, 16), column(96, 8), sizes)


def not_in_volts(header: Header) -> list[str]:
    """Signals that state another unit, in a file where some state volts."""
    volts = [bool(re.fullmatch(r".{0,2}v(olts?)?|microv.*", x, re.I)) for x in header.units]
    others = zip(header.labels, header.units, volts, strict=True)
    return [label for label, unit, own in others if unit and not own and any(volts)]


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def timeline(path: Path, header: Header) -> tuple[mne.Annotations, np.ndarray]:
    """The annotations and the pauses, in seconds of samples. The file counts by the clock."""
    ends = np.cumsum(header.sizes)
    content = np.memmap(path, np.uint8, "r", 256 * (1 + len(ends)))
    records = content[: len(content) // ends[-1] * ends[-1]].reshape(-1, ends[-1])
    signals = zip(header.labels, ends, header.sizes, strict=True)
    texts = [records[:, end - n : end] for label, end, n in signals if "DF Annotations" in label]
    lists = [
        _TIMED_TEXTS.findall(b"".join(x[i].tobytes() for x in texts)) for i in range(len(records))
    ]
    if not all(lists):
        raise InputError(f"{path.name} has pauses, but not each record's time. Export it again.")
    starts, seconds = np.array([float(own[0][0]) for own in lists]), header.record_seconds

    def in_samples(clock: float) -> tuple[float, bool]:
        """And whether it was recorded."""
        record = max(int(np.searchsorted(starts, clock + 1e-9)) - 1, 0)
        since = clock - starts[record]
        return record * seconds + np.clip(since, 0, seconds), -1e-9 < since < seconds + 1e-3

    marks = mne.Annotations([], [], [])
    for onset, duration, names in (entry for own in lists for entry in own):
        first, recorded = in_samples(float(onset))
        last = in_samples(float(onset) + float(duration or 0))[0]
        for name in filter(None, map(_decoded, names.split(b"\x14"))):
            if recorded or (last > first and name.lower().startswith("bad")):
                marks.append(first, last - first, name)
    paused = np.flatnonzero(np.abs(np.diff(starts) - seconds) > 1e-3)
    return marks, (paused + 1) * seconds
