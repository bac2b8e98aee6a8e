"""cortide check: a study's problems and its cost, without running it."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cortide.recordings.files import is_epoched
from cortide.recordings.runs import bytes_in_memory
from cortide.sections import SettingsError
from cortide.study.preflight import missing_event, name_checks
from cortide.study.settings.reading import read_study
from cortide.study.settings.study import Study
from cortide.study.subject.checks import selection_checks
from cortide.study.subject.files import head_files
from cortide.study.subject.finding import Subject, find_subjects
from cortide.study.subject.read import Selection, select
from cortide_atlases.template import ICO_VERTICES
from cortide_runtime.errors import InputError, listing
from cortide_runtime.messages import collecting

_PROGRAM_BYTES, _BRAIN_MM3 = 5e8, 1.9e6


@dataclass
class Findings:
    problems: dict[str, list[str]] = field(default_factory=dict)  # each with the files it is in
    warnings: dict[str, list[str]] = field(default_factory=dict)
    summary: str = ""


def check_study(path: Path) -> Findings:
    """Every problem that settings, headers and events can show."""
    found = Findings()
    try:
        study = read_study(path)
        subjects = find_subjects(study)
    except InputError as error:
        found.problems = {
            text: []
            for text in (error.problems if isinstance(error, SettingsError) else [str(error)])
        }
        return found
    for check in name_checks(study, subjects):
        try:
            check()
        except InputError as error:
            found.problems[str(error)] = []
    events, memory, n_channels = [], 0.0, 0
    for subject in subjects:
        selections = _check_subject(study.for_subject(subject.name), subject, found)
        events += [event for selection in selections for event in selection.events]
        sizes = [
            (
                len(s.ch_names),
                len(s.recording.times) * (len(s.events) if is_epoched(s.recording) else 1),
            )
            for s in selections
        ]
        memory = max(memory, sum(bytes_in_memory(channels * times) for channels, times in sizes))
        n_channels = max([n_channels, *(channels for channels, _ in sizes)])
    for name, items in study.epochs.conditions.items():
        for item in items:
            if n_channels and not any(event.matches(item) for event in events):
                found.problems[missing_event(name, item, events)] = []
    memory, disk = np.add([memory, 0], _cost(study, len(subjects), n_channels))
    found.summary = (
        f"{len(subjects)} subjects, {sum(len(s.sources) for s in subjects)} recordings. Roughly "
        f"{memory / 1e9:.1f} GB of memory a worker, and up to "
        f"{max(disk / 1e9, 0.01):.2f} GB of disk."
    )
    return found


def _check_subject(study: Study, subject: Subject, found: Findings) -> list[Selection]:
    selections = []
    for source in subject.sources:
        with collecting() as messages:
            try:
                selections.append(select(study, source))
                checks = selection_checks(study, selections[-1])
                checks += [lambda: head_files(study.head, subject)] * study.needs_sources
            except InputError as error:
                checks = []
                found.problems.setdefault(str(error), []).append(source.path.name)
            for check in checks:
                try:
                    check()
                except InputError as error:
                    found.problems.setdefault(str(error), []).append(source.path.name)
        for warning in messages.warnings:
            found.warnings.setdefault(warning, []).append(source.path.name)
    return selections


def _cost(study: Study, n_subjects: int, n_channels: int) -> tuple[float, float]:
    """Bytes of memory beside the recordings, and of disk if no two subjects share a head."""
    head = study.head
    sources = study.needs_sources * (
        _BRAIN_MM3 / head.grid**3 if head.grid else 2 * ICO_VERTICES[head.spacing]
    )
    lead_field = 24 * n_channels * sources
    bem = 12 * (3 * head.bem_vertices) ** 2 * (study.needs_sources and head.model in (None, "bem"))
    maps = len(study.measures) * max(len(study.epochs.conditions), 2) * max(sources, 400)
    return _PROGRAM_BYTES + max(bem, 3 * lead_field), n_subjects * (
        lead_field + 60 * maps
    ) + 5e6 * len(study.measures)


def describe(findings: dict[str, list[str]]) -> list[str]:
    return [f"{listing(files, 4)}: {text}" if files else text for text, files in findings.items()]
