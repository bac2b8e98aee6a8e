"""The stage "clean": from recordings to runs that are repaired, filtered and alike.

What is stored is which channels are bad and which samples are missing.
"""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from cortide.cleaning.spectra import typical_spectra
from cortide.inverse.realign import displacement, realignment
from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import Known, Stage, Stored
from cortide.jobs.store import Entry
from cortide.recordings import clean
from cortide.recordings.channels import find_channels, types_of
from cortide.recordings.copies import first_copies
from cortide.recordings.runs import Faults, Run, find_faults, without_faults
from cortide.study.settings.study import Study
from cortide.study.subject.files import cleaning_files, movement_files, source_files
from cortide.study.subject.loading import (
    DEAD,
    Opened,
    Repairs,
    as_recorded,
    bad_channels,
    repaired_run,
    repairs_of,
)
from cortide.study.subject.read import Selection
from cortide_runtime.errors import InputError, listing, note, warn


class UnusableFile(Exception):
    """With its path and the reason. The subject's other files go on without it."""


@dataclass(frozen=True)
class Cleaned:
    runs: Stage[list[Run]]
    decided: dict[str, Stored]  # by the path of each file


def clean_stages(study: Study, selections: list[Selection], inputs: Inputs) -> Cleaned:
    settings, runs, decided = study.preprocess, [], {}
    for selection in selections:
        path, opened = str(selection.source.path), _opened(study, selection, inputs)
        repairs, seen = repairs_of(settings, selection.source.fields), None
        if settings.find_bads or settings.sss or settings.interpolate:
            good = settings.good if settings.find_bads else None
            seen = Stored("clean.channels", inputs, _inspect, path, opened, good)
        loaded = Stage(_load, path, opened, repairs, seen)
        online = selection.reference.online
        faults = decided[path] = Stored("clean", inputs, _decide, path, loaded, seen, online)
        filters = settings.band, settings.notch, settings.resample
        runs.append(Stage(_cleaned, path, loaded, faults, *filters))
    sources = [(str(own.source.path), own.source.condition) for own in selections]
    return Cleaned(Stage(_joined, runs, sources, settings.find_bads), decided)


def _opened(study: Study, selection: Selection, inputs: Inputs) -> Known[Opened]:
    """A stimulus channel counts only if it is thereby taken from among the others, so that a new
    measure with its own stimulus does not have the subject cleaned again."""
    recording, auxiliary = selection.recording, study.auxiliary_channels
    artefacts = bool(study.ica or study.components or study.preprocess.remove_blinks)
    shown = find_channels(auxiliary, recording.ch_names)
    types = zip(recording.ch_names, recording.get_channel_types(), strict=True)
    counted = ("eeg", "mag", "grad", *("eog", "ecg") * artefacts)
    channels = [(name, kind) for name, kind in types if kind in counted and name not in shown]
    paths = cleaning_files(study.preprocess) + movement_files(study.preprocess, selection.source)
    files = inputs.of(source_files(selection.source, inputs) + paths)
    opened = Opened(recording, selection.ch_names, auxiliary, artefacts, selection.reference)
    entry = selection.source.settings
    read = bool(entry.bids), entry.options, selection.marks, selection.reference
    return Known(opened, files, read, channels, selection.ch_names, study.preprocess.montage)


@contextmanager
def _of_file(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise UnusableFile(path, str(error)) from error


def _inspect(path: str, opened: Stage[Opened], good: list[str] | None) -> Entry:
    """Before any repair. Bad channels are looked for if the ``good`` ones are given."""
    with _of_file(path):
        run, dead = as_recorded(opened())
        found = {} if good is None else bad_channels(run, opened(), good)
    reasons = dict.fromkeys(dead, DEAD) | found
    return Entry({"found": list(found), "reasons": reasons, "spectra": typical_spectra(run)})


def _load(path: str, opened: Stage[Opened], repairs: Repairs, seen: Stored | None) -> Run:
    found = seen().facts["found"] if seen else []
    with _of_file(path):
        run = repaired_run(opened.take(), repairs, found)
    if repairs.sss:
        gc.collect()  # MNE's copies of the recording are in reference cycles
    return run


def _decide(path: str, loaded: Stage[Run], seen: Stored | None, reference: str | None) -> Entry:
    with _of_file(path):
        faults = find_faults(run := loaded(), reference)
    reasons = dict.fromkeys(faults.dead, DEAD) | (seen().facts["reasons"] if seen else {})
    spectra = seen().facts["spectra"] if seen else typical_spectra(run, faults.dead)
    facts = {"dead": faults.dead, "reasons": reasons, "spectra": spectra}
    return Entry(facts, {"gaps": faults.gaps})


def _cleaned(path: str, loaded: Stage[Run], decided: Stored, *filters: Any) -> Run:
    faults = Faults(decided().facts["dead"], decided().arrays["gaps"])
    with _of_file(path):
        return filtered(without_faults(loaded.take(), faults), *filters)


def filtered(
    run: Run, band: Sequence[float] | None, notch: Sequence[float], rate: float | None
) -> Run:
    clean.apply_filters(run, band, notch)
    return clean.resample(run, rate or run.sfreq)


def _joined(
    each: list[Stage[Run]], sources: list[tuple[str, str | None]], differ: bool
) -> list[Run]:
    """With the same channels, rate and head position. ``differ``: whether channels should."""
    runs = [run.take() for run in each]
    pairs = [
        (i, j)
        for (i, first), (j, second) in combinations(enumerate(sources), 2)
        if first[0] != second[0] and first[1] == second[1]
    ]
    if copies := first_copies(runs, pairs):
        one, other = (Path(sources[index][0]).name for index in copies)
        raise InputError(
            f"{one} and {other} are copies of one recording, so its samples would count twice. "
            "Narrow the recordings to one of them."
        )
    runs = _harmonised(runs, note if differ else warn)
    for run in runs:
        clean.apply_projectors(run)
        _realign(run, runs[0])
    return runs


def _harmonised(runs: list[Run], report: Callable[[str], None]) -> list[Run]:
    shared = set.intersection(*(set(run.ch_names) for run in runs))
    if not shared:
        raise InputError("The subject's recordings share no good channel. Check their names.")
    if partial := {name for run in runs for name in run.ch_names} - shared:
        report(f"Not good in all of the subject's files, so left out: {listing(sorted(partial))}.")
    lowest = min(run.sfreq for run in runs)
    if not np.allclose([run.sfreq for run in runs], lowest):
        note(f"The files differ in sampling rate, so all were brought to {lowest:g} Hz.")
    return [clean.resample(run.keep(list(shared)), lowest) for run in runs]


def _realign(run: Run, first: Run) -> None:
    meg = {"mag", "grad"} & set(types_of(run.info, run.ch_names))
    if not meg or run.info["dev_head_t"] is None or first.info["dev_head_t"] is None:
        return
    if run.info.compensation_grade != first.info.compensation_grade:
        raise InputError("The files differ in CTF compensation. Bring them to one grade.")
    if (moved := displacement(run.info, first.info)) > 0.001:
        clean.apply_matrix(run, realignment(run.info, first.info, run.ch_names))
        report = warn if moved > 0.01 else note
        report(f"A run's head position was {1000 * moved:.1f} mm from the first's, and realigned.")
