"""Recordings in a BIDS data set, through mne-bids."""

import re
import warnings
from pathlib import Path
from typing import Any

from cortide_runtime.errors import InputError, listing
from cortide_runtime.watching import look, watch

_ENDINGS = (".fif", ".vhdr", ".edf", ".bdf", ".set", ".ds", ".con", ".sqd")


def entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([A-Za-z0-9+]+)", path.name))


def find_recordings(root: Path) -> list[Path]:
    """Without empty-room recordings, and with a split file's first part alone."""
    found = [
        p
        for pattern in ("sub-*/[em]eg/*_[em]eg.*", "sub-*/ses-*/[em]eg/*_[em]eg.*")
        for p in look(root, pattern)
    ]
    if not found:
        raise InputError(f"{root} holds no sub-*/eeg or sub-*/meg recordings. Give the BIDS root.")
    return sorted(
        path
        for path, own in zip(found, map(entities, found), strict=True)
        if path.suffix.lower() in _ENDINGS
        and own.get("sub", "emptyroom") != "emptyroom"
        and own.get("task") != "noise"
        and own.get("acq") not in ("calibration", "crosstalk")
        and int(own.get("split", 1)) == 1
    )


def choose(root: Path, wanted: dict[str, list[str] | None]) -> list[Path]:
    paths = find_recordings(root)
    for key, values in wanted.items():
        present = sorted({entities(path).get(key, "") for path in paths})
        if values is None and key == "task" and len(present) > 1:
            raise InputError(f"The data set has the tasks {listing(present)}. Choose with task.")
        for value in values or ():
            if value not in present:
                raise InputError(
                    f"No recording has {key}-{value}. There are: {listing(filter(None, present))}."
                )
        paths = [path for path in paths if values is None or entities(path).get(key) in values]
    return paths


def bids_path(path: Path) -> Any:
    from mne_bids import get_bids_path_from_fname

    return get_bids_path_from_fname(path, check=False)


def read_bids(path: Path) -> Any:
    """With the sidecars' channel types, bad channels and electrode positions."""
    import mne_bids

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(participants.tsv|to MNE|events.tsv|unit for channel)")
        try:
            return mne_bids.read_raw_bids(bids_path(path), verbose="warning")
        except RuntimeError as error:
            if "epoched" not in str(error):
                raise
            return mne_bids.read_epochs_bids(bids_path(path), verbose="warning")


def sidecars(path: Path, root: Path) -> list[Path]:
    """The tables and JSON files that apply to a recording, the nearest and most specific first."""
    own, found = entities(path), []
    for folder in path.parents[: len(path.relative_to(root).parts)]:
        here = [
            p
            for p in folder.iterdir()
            if p.suffix in (".tsv", ".json") and "participants" not in p.name
        ]
        fitting = [
            p for p in here if all(own.get(k) == v for k, v in entities(p).items() if k != "space")
        ]
        found += sorted(fitting, key=lambda p: (-len(entities(p)), p.name))
    return found


def candidate_sidecars(path: Path, root: Path) -> list[Path]:
    """All that mne-bids may take for the recording's: any whose entities do not contradict it.

    The participants table is left out: nothing of it enters the recording's samples or channels.
    """
    own, subject = entities(path), root / path.relative_to(root).parts[0]
    found = [
        file
        for ending in ("tsv", "json")
        for file in look(root, f"*.{ending}") + look(subject, f"**/*.{ending}")
        if not file.name.startswith("participants.") and file.is_file()
    ]
    return [p for p in found if all(own.get(k, v) == v for k, v in entities(p).items())]


def event_table(path: Path, root: Path) -> Path | None:
    return next((p for p in sidecars(path, root) if p.name.endswith("events.tsv")), None)


def empty_room(path: Path) -> Path:
    try:
        with warnings.catch_warnings(action="ignore"):
            rooms = look(bids_path(path).root, "sub-emptyroom/**") + look(path.parent, "*-noise_*")
            for candidate in rooms:  # their dates decide
                watch(candidate)
            found = bids_path(path).find_empty_room(verbose="error")
    except (ValueError, RuntimeError, OSError):
        found = None
    if found is None:
        raise InputError(
            f"BIDS names no empty-room recording for {path.name}. Give its file instead."
        )
    return Path(found.fpath)
