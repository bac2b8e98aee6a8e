"""The stage "clean": from recordings to runs that are repaired, filtered and alike.

What is stored is which channels are dead and which samples are missing.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from cortide.inverse.realign import displacement, realignment
from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import Known, Stage, Stored
from cortide.jobs.store import Entry
from cortide.recordings import clean
from cortide.recordings.channels import data_channels, find_channels, types_of
from cortide.recordings.files import Recording
from cortide.recordings.repair import repaired
from cortide.recordings.runs import Faults, Run, find_faults, read_run, without_faults
from cortide.study.settings.recordings import Preprocess
from cortide.study.settings.study import Study
from cortide.study.subject.files import cleaning_files, source_files
from cortide.study.subject.read import Selection
from cortide_runtime.errors import InputError, listing, note, warn

_LATER: dict[str, Any] = {"band": None, "notch": [], "resample": None, "reference": None}


class UnusableFile(Exception):
    """With its path and the reason. The subject's other files go on without it."""


@dataclass(frozen=True, eq=False)
class Opened:
    recording: Recording
    names: list[str]  # the good MEG and EEG channels
    auxiliary: list[str]  # stimuli
    artefacts: bool  # whether EOG and ECG are cleaned with the data, though not analysed


def artefact_channels(info: mne.Info) -> dict[str, str]:
    kinds = zip(info["ch_names"], info.get_channel_types(), strict=True)
    return {
        name: kind for name, kind in kinds if kind in ("eog", "ecg") and name not in info["bads"]
    }


def runs_stage(study: Study, selections: list[Selection], inputs: Inputs) -> Stage[list[Run]]:
    settings, runs = study.preprocess, []
    for selection in selections:
        path, opened = str(selection.source.path), _opened(study, selection, inputs)
        loaded = Stage(_load, path, opened, settings.model_copy(update=_LATER))
        faults = Stored("clean", inputs, _decide, path, loaded)
        filters = settings.band, settings.notch, settings.resample
        runs.append(Stage(_cleaned, path, loaded, faults, *filters))
    return Stage(_joined, runs)


def _opened(study: Study, selection: Selection, inputs: Inputs) -> Known[Opened]:
    """A stimulus channel counts only if it is thereby taken from among the others, so that a new
    measure with its own stimulus does not have the subject cleaned again."""
    recording, auxiliary = selection.recording, study.auxiliary_channels
    artefacts = bool(study.ica or study.components)
    shown = find_channels(auxiliary, recording.ch_names)
    types = zip(recording.ch_names, recording.get_channel_types(), strict=True)
    counted = ("eeg", "mag", "grad", *("eog", "ecg") * artefacts)
    channels = [(name, kind) for name, kind in types if kind in counted and name not in shown]
    files = inputs.of(source_files(selection.source, inputs) + cleaning_files(study.preprocess))
    opened = Opened(recording, selection.ch_names, auxiliary, artefacts)
    return Known(opened, files, bool(selection.source.settings.bids), channels)


@contextmanager
def _of_file(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise UnusableFile(path, str(error)) from error


def _load(path: str, opened: Stage[Opened], settings: Preprocess) -> Run:
    with _of_file(path):
        return repaired_run(opened.take(), settings)


def repaired_run(opened: Opened, settings: Preprocess) -> Run:
    recording, names = opened.recording, opened.names
    shown = find_channels(opened.auxiliary, recording.ch_names)
    if settings.sss or settings.interpolate:
        files = {"calibration": settings.sss_calibration, "cross_talk": settings.sss_cross_talk}
        recording = repaired(recording, sss=settings.sss, interpolate=settings.interpolate, **files)
        names = [n for n in data_channels(recording.info, settings.sensors) if n not in shown]
    if opened.artefacts:
        names = names + [name for name in artefact_channels(recording.info) if name not in shown]
    return read_run(recording, names, opened.auxiliary)


def _decide(path: str, loaded: Stage[Run]) -> Entry:
    with _of_file(path):
        faults = find_faults(loaded())
    return Entry({"dead": faults.dead}, {"gaps": faults.gaps})


def _cleaned(path: str, loaded: Stage[Run], decided: Stored, *filters: Any) -> Run:
    faults = Faults(decided().facts["dead"], decided().arrays["gaps"])
    with _of_file(path):
        return filtered(without_faults(loaded.take(), faults), *filters)


def filtered(
    run: Run, band: Sequence[float] | None, notch: Sequence[float], rate: float | None
) -> Run:
    clean.apply_filters(run, band, notch)
    return clean.resample(run, rate or run.sfreq)


def _joined(each: list[Stage[Run]]) -> list[Run]:
    """With the same channels, rate and head position."""
    runs = _harmonised([run.take() for run in each])
    for run in runs:
        clean.apply_projectors(run)
        _realign(run, runs[0])
    return runs


def _harmonised(runs: list[Run]) -> list[Run]:
    shared = set.intersection(*(set(run.ch_names) for run in runs))
    if not shared:
        raise InputError("The subject's recordings share no good channel. Check their names.")
    if partial := {name for run in runs for name in run.ch_names} - shared:
        warn(f"Not good in all of the subject's files, so left out: {listing(sorted(partial))}.")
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
