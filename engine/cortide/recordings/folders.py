"""Find the recordings in a folder, and the pattern of their names."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from cortide.recordings.copies import later_parts
from cortide.recordings.fieldtrip import holds_fieldtrip
from cortide.recordings.formats import FORMATS, TEXT, format_of
from cortide.recordings.patterns import matches
from cortide_runtime.errors import InputError, listing

_NO_RECORDING = re.compile(
    r"[-_](eve|cov|trans|fwd|inv|ica|bem|sol|src|head|fiducials|proj|annot)\.fif|[-_](mrk|markers?)\."
)
_PROCESSED = re.compile(
    r"[-_](filt\w*?|clean(ed)?|ica|t?sss|mc|(pre)?proc(essed)?|resamp\w*?|epochs|epo|raw)(?=[-_.])",
    re.IGNORECASE,
)
_OF_A_PERSON = re.compile(
    r"(?<![a-z])(sub(j|ject)?|s|p+|participant|patient|pt|vp|id)[-_ ]?$", re.IGNORECASE
)
_POOLED = "# A subject's files are pooled. If each is a condition, write {condition} for {run}.\n"


def recordings_in(folder: Path) -> list[Path]:
    def within(path: Path) -> Iterator[Path]:
        if (own := format_of(path)) is not None:
            if path == folder or not (
                own.name == TEXT
                or _NO_RECORDING.search(path.name)
                or (own.name == "FieldTrip" and not holds_fieldtrip(path))
            ):
                yield path
        elif path.is_dir():
            for each in sorted(path.iterdir()):
                yield from () if each.name.startswith(".") else within(each)

    found = list(within(folder))
    if not found:
        formats = listing(dict.fromkeys(own.name for own in FORMATS if own.name != TEXT), 40)
        raise InputError(
            f"{folder} holds no recording ({formats}). Check the folder. For tables of samples, "
            "write [[recordings]] yourself, with their rate and unit as options."
        )
    read_along = later_parts(found)
    return [path for path in found if path not in read_along]


def originals(files: list[Path]) -> list[Path]:
    """Of files whose names differ only by a word such as "filtered", the shortest."""
    chosen: dict[Path, Path] = {}
    for path in sorted(files, key=lambda path: len(path.name)):
        chosen.setdefault(path.with_name(_PROCESSED.sub("", path.name)), path)
    return [path for path in files if path in chosen.values()]


def entries_for(files: list[Path], folder: Path) -> list[tuple[Path, str | None, str]]:
    """Each one's path, subject and comment. It is one pattern if the names differ only in their
    numbers, and show which is the subject's; else a subject a file."""
    if len(files) == 1:
        return [(files[0], None, "")]
    tokens = [re.split(r"(\d+)", path.relative_to(folder).as_posix()) for path in files]
    if len({tuple(own[::2]) for own in tokens}) == 1:
        columns = list(zip(*tokens, strict=True))
        varying = list(dict.fromkeys(column for column in columns if len(set(column)) > 1))
        named = {b for a, b in pairwise(columns) if b in varying and _OF_A_PERSON.search(a[0])}
        if len(people := named or set(varying)) == 1:
            varying.sort(key=lambda column: column not in people)
            marks = dict(zip(varying, ("{subject}", "{run}", "{session}"), strict=False))
            parts = (marks.get(own, "*" if own in varying else own[0]) for own in columns)
            if len(matches((pattern := folder / "".join(parts)).as_posix())) == len(files):
                return [(pattern, None, _POOLED * (len(files) > len(set(varying[0]))))]
    return [(path, path.relative_to(folder).as_posix().replace("/", "_"), "") for path in files]
