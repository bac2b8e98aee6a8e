"""From a subject's files to clean trials."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from cortide.inverse.realign import displacement, realignment
from cortide.recordings import clean
from cortide.recordings.channels import data_channels, find_channels, types_of
from cortide.recordings.files import Recording
from cortide.recordings.repair import repaired
from cortide.recordings.runs import Run, load_run
from cortide.recordings.trials import Trial
from cortide.study.cleaning import artefact_channels, remove_artefacts
from cortide.study.preflight import check_selection
from cortide.study.selection import Selection, select
from cortide.study.settings import Study
from cortide.study.subjects import Subject
from cortide_runtime.errors import InputError, listing, note, warn


@dataclass(frozen=True, eq=False)
class Prepared:
    """A subject's runs, with the same channels at the same rate."""

    info: mne.Info
    ch_names: list[str]
    sfreq: float
    runs: list[Run]
    trials: list[Trial]
    cleaning: dict | None  # what ICA found


def prepare(study: Study, subject: Subject, failures: dict[str, str]) -> Prepared | None:
    """A file that cannot be used is entered in ``failures``, and the rest go on."""
    loaded = []
    for source in subject.sources:
        try:
            selection = select(study, source)
            check_selection(study, selection)
            loaded.append(
                (
                    selection,
                    loaded_run(
                        selection.recording, selection.ch_names, study, study.auxiliary_channels
                    ),
                )
            )
        except InputError as error:
            failures[str(source.path)] = str(error)
    if not loaded:
        return None
    runs = _harmonised([run for _, run in loaded])
    for run in runs:
        clean.apply_projectors(run)
        _realign(run, runs[0])
    cleaning = remove_artefacts(runs, study, subject) if study.ica else None
    for run in runs:
        if study.preprocess.reference is not None:
            clean.apply_reference(run, study.preprocess.reference)
    trials = [
        trial for (selection, _), run in zip(loaded, runs, strict=True)
        for trial in _trials(selection, run)
    ]  # fmt: skip
    trials = [replace(trial, serial=serial) for serial, trial in enumerate(trials, 1)]
    return Prepared(_joint_info(runs), runs[0].data_names, runs[0].sfreq, runs, trials, cleaning)


def loaded_run(recording: Recording, names: list[str], study: Study, auxiliary: list[str]) -> Run:
    """Repaired, filtered and resampled."""
    settings = study.preprocess
    if settings.sss or settings.interpolate:
        files = {"calibration": settings.sss_calibration, "cross_talk": settings.sss_cross_talk}
        recording = repaired(recording, sss=settings.sss, interpolate=settings.interpolate, **files)
        shown = find_channels(auxiliary, recording.ch_names)
        names = [n for n in data_channels(recording.info, settings.sensors) if n not in shown]
    if study.ica or study.components:  # these are cleaned with the data, but not analysed
        names = names + [
            name for name in artefact_channels(recording.info) if name not in auxiliary
        ]
    run = load_run(recording, names, auxiliary)
    clean.apply_filters(run, settings.band, settings.notch)
    return clean.resample(run, settings.resample or run.sfreq)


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


def _joint_info(runs: list[Run]) -> mne.Info:
    """The first run's, with every run's projectors."""
    holder = mne.EvokedArray(np.zeros((runs[0].info["nchan"], 1)), runs[0].info, verbose="error")
    for run in runs[1:]:
        holder.add_proj(
            [p for p in run.info["projs"] if p not in holder.info["projs"]], verbose="error"
        )
    return holder.info


def _trials(selection: Selection, run: Run) -> list[Trial]:
    trials = []
    for number, (event, condition) in enumerate(selection.trials, 1):
        segment, onset = (0, event.time) if run.tmin is None else (int(event.time), -run.tmin)
        trials.append(
            Trial(
                run.data[segment],
                run.ch_names,
                onset * run.sfreq,
                selection.span,
                condition,
                event.name,
                number,
                selection.source.fields,
                selection.whole_file,
                run.usable[segment],
                {name: values[segment] for name, values in run.auxiliary.items()},
                event.metadata,
            )
        )
    return trials
