"""The stage "trials": cut the runs, and store which windows are kept and how many there are."""

from collections import Counter
from dataclasses import dataclass, replace

import mne
import numpy as np

from cortide.jobs.inputs import Inputs
from cortide.jobs.stages import Known, Stage, Stored
from cortide.jobs.store import Entry
from cortide.recordings.clean import apply_reference
from cortide.recordings.events import Event
from cortide.recordings.runs import Run
from cortide.recordings.trials import Trial, Windows, cut_windows, equalize, reject_windows
from cortide.study.measures.base import Recorded
from cortide.study.settings.study import Study
from cortide.study.subject.ica import Ica
from cortide.study.subject.read import Selection
from cortide_runtime.errors import InputError, note, warn


@dataclass(frozen=True, eq=False)
class Prepared:
    """A subject's clean runs, with the same channels at the same rate, and their trials."""

    info: mne.Info
    ch_names: list[str]
    sfreq: float
    runs: list[Run]
    trials: list[Trial]


@dataclass(frozen=True)
class _Schedule:
    """When one file's trials begin."""

    trials: list[tuple[Event, str]]
    span: tuple[float, float]
    whole_file: bool
    fields: dict[str, str]


@dataclass(frozen=True)
class Cut:
    """How windows are cut from trials, and which are kept."""

    conditions: list[str] | None
    span: tuple[float | None, float | None]
    window: float | None
    file_window: float  # for whole files, if there is no other
    overlap: float
    reject: dict[str, float]
    passed: tuple[float, float] | None  # by the filter
    equalize: int | None = None  # the seed
    earliest: float | None = None  # begin here, if the trials begin later

    def window_for(self, whole_file: bool) -> float | None:
        return self.window or (self.file_window if whole_file else None)


def study_cut(study: Study) -> Cut:
    epochs, band = study.epochs, study.preprocess.band
    window = epochs.window, Recorded.file_window, epochs.overlap
    return Cut(
        None, (None, None), *window, epochs.reject, band, study.seed if epochs.equalize else None
    )


def common_cut(study: Study) -> Cut:
    """For a spatial filter, which must be common to all conditions, and to baselines too."""
    starts = [span[0] for m in study.computed.values() if (span := m.reference_span())]
    return replace(study_cut(study), equalize=None, earliest=min(starts, default=None))


def measure_cut(study: Study, measure: Recorded) -> Cut:
    """The measure's own settings where it has them, else the study's."""
    common = study_cut(study)
    return replace(
        common,
        conditions=measure.conditions,
        span=(measure.tmin, measure.tmax),
        window=None if measure.whole_trials else measure.window or common.window,
        file_window=measure.file_window,
        overlap=common.overlap if measure.overlap is None else measure.overlap,
    )


def prepared_stage(
    study: Study, selections: list[Selection], runs: Stage[list[Run]], ica: Ica | None
) -> Stage[Prepared]:
    schedules = [_Schedule(s.trials, s.span, s.whole_file, s.source.fields) for s in selections]
    known = Known(schedules, repr(schedules))  # metadata may hold values of any type
    return Stage(_prepare, runs, ica, study.preprocess.reference, known)


def _prepare(
    loaded: Stage[list[Run]],
    ica: Ica | None,
    reference: str | list[str] | None,
    schedules: Stage[list[_Schedule]],
) -> Prepared:
    runs = loaded.take() if ica is None else ica.remove_from(loaded)
    if reference is not None:
        for run in runs:
            apply_reference(run, reference)
    trials = [trial for own in map(_trials, schedules(), runs) for trial in own]
    trials = [replace(trial, serial=serial) for serial, trial in enumerate(trials, 1)]
    return Prepared(_joint_info(runs), runs[0].data_names, runs[0].sfreq, runs, trials)


def _joint_info(runs: list[Run]) -> mne.Info:
    """The first run's, with every run's projectors."""
    holder = mne.EvokedArray(np.zeros((runs[0].info["nchan"], 1)), runs[0].info, verbose="error")
    for run in runs[1:]:
        holder.add_proj(
            [p for p in run.info["projs"] if p not in holder.info["projs"]], verbose="error"
        )
    return holder.info


def _trials(schedule: _Schedule, run: Run) -> list[Trial]:
    trials = []
    for number, (event, condition) in enumerate(schedule.trials, 1):
        segment, onset = (0, event.time) if run.tmin is None else (int(event.time), -run.tmin)
        trials.append(
            Trial(
                run.data[segment],
                run.ch_names,
                onset * run.sfreq,
                schedule.span,
                condition,
                event.name,
                number,
                schedule.fields,
                schedule.whole_file,
                run.usable[segment],
                {name: values[segment] for name, values in run.auxiliary.items()},
                event.metadata,
            )
        )
    return trials


def windows_stage(
    prepared: Stage[Prepared], cut: Cut, inputs: Inputs, like: Stage[Windows] | None = None
) -> Stage[Windows]:
    """``like`` gives the length of the windows."""
    every = Stage(_cut, prepared, replace(cut, reject={}, equalize=None), like)
    return Stage(_kept, every, Stored("trials", inputs, _decide, every, cut.reject, cut.equalize))


def _cut(stage: Stage[Prepared], cut: Cut, like: Stage[Windows] | None) -> Windows:
    prepared = stage()
    trials = [t for t in prepared.trials if not cut.conditions or t.condition in cut.conditions]
    if not trials:
        raise InputError("The subject has no trial of the conditions. Check their events.")
    window = like().duration if like else cut.window_for(any(t.whole_file for t in trials))
    windows = cut_windows(
        trials,
        prepared.info,
        prepared.ch_names,
        prepared.sfreq,
        span=cut.span if cut.earliest is None else (min(cut.earliest, trials[0].span[0]), None),
        window=window,
        overlap=cut.overlap,
    )
    return replace(windows, passed=cut.passed or windows.passed)


def serials_of(windows: Windows) -> np.ndarray:
    return np.array([trial.serial for trial in windows.trials])


def counts_of(windows: Windows) -> dict[str, int]:
    return {"n_windows": len(windows), "n_trials": len(set(serials_of(windows).tolist()))}


def by_condition(windows: Windows) -> dict[str, Windows]:
    conditions = windows.conditions
    return {name: windows.select(conditions == name) for name in dict.fromkeys(conditions.tolist())}


def _decide(every: Stage[Windows], limits: dict[str, float], seed: int | None) -> Entry:
    windows, reasons = reject_windows(every(), limits)
    _report_dropped(reasons, len(every()))
    before, after = counts_of(every()), counts_of(windows)
    windows = windows if seed is None else equalize(windows, seed)
    summary = {
        "dropped": [before[count] - after[count] for count in ("n_windows", "n_trials")],
        "counts": {name: counts_of(own) for name, own in by_condition(windows).items()},
    }
    return Entry({"summary": summary}, {"trial": serials_of(windows), "start": windows.starts})


def _kept(every: Stage[Windows], decided: Stored) -> Windows:
    windows, arrays = every(), decided().arrays
    kept = set(zip(arrays["trial"].tolist(), arrays["start"].tolist(), strict=True))
    held = zip(serials_of(windows).tolist(), windows.starts.tolist(), strict=True)
    return windows.select([window in kept for window in held])


def _report_dropped(dropped: Counter[str], total: int) -> None:
    reasons = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
    if dropped.total() == total:
        raise InputError(
            f"None of the {total} windows is left ({reasons}). Check tmin, tmax and epochs.reject."
        )
    if dropped:
        report = warn if dropped.total() > total / 4 else note
        report(f"{dropped.total()} of {total} windows were dropped: {reasons}.")
