"""cortide check: a study's problems and its cost, without running it."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from cortide.jobs.cluster import QUEUES
from cortide.jobs.progress import duration
from cortide.jobs.store import store_for
from cortide.recordings.events import Event
from cortide.recordings.events import describe as describe_events
from cortide.sections import SettingsError
from cortide.study import costs
from cortide.study.memory import group_memory, subject_memory
from cortide.study.preflight import missing_event, name_checks
from cortide.study.settings.reading import read_study
from cortide.study.settings.study import Study
from cortide.study.subject.checks import selection_checks
from cortide.study.subject.designs import designs_for
from cortide.study.subject.files import head_files
from cortide.study.subject.finding import Subject, find_subjects
from cortide.study.subject.joining import alike_headers
from cortide.study.subject.read import Selection, select
from cortide.study.subject.requirements import requirements_of
from cortide.wording import counted
from cortide_runtime.errors import InputError, listing
from cortide_runtime.memory import granted_memory
from cortide_runtime.messages import collecting
from cortide_runtime.threads import granted_cores

_A_DAY = 86_400  # seconds


@dataclass
class Findings:
    problems: dict[str, list[str]] = field(default_factory=dict)  # each with the files it is in
    warnings: dict[str, list[str]] = field(default_factory=dict)
    summary: str = ""
    matched: dict[str, str] = field(default_factory=dict)  # each condition's events, with counts
    memory: float = 0  # bytes, at the peak of any one process
    disk: float = 0  # bytes, of the results and the store
    seconds: dict[str, float] = field(default_factory=dict)  # of the longest subject, and each test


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
    unmet, designs = [], []
    with suppress(InputError):  # it is among the problems
        unmet = requirements_of(designs := designs_for(study, subjects), study, subjects)
        for each in designs:
            found.problems |= {f"{each.test.section}.{each.name}: {x}": [] for x in each.faults}
        found.warnings |= {f"{each.name}: {text}": [] for each in designs for text in each.warnings}
    events, n_channels, found.memory = [], 0, group_memory(study)
    matched: dict[str, list[Event]] = {}
    heads: dict[tuple, float] = {}
    cores = study.cluster.cores if study.cluster.scheduler in QUEUES else granted_cores()
    of_group = 0.0
    for subject in subjects:
        selections = _check_subject(own := study.for_subject(subject.name), subject, found)
        events += [event for selection in selections for event in selection.events]
        for event, condition in (trial for x in selections for trial in x.trials):
            if event.name:
                matched.setdefault(condition, []).append(event)
        unmet = [each for each in unmet if not any(map(each.is_met, selections))]
        if not selections:
            continue
        with suppress(InputError):  # it is among the problems
            memory = subject_memory(own, selections), group_memory(own, selections)
            found.memory = max(found.memory, *memory)
            found.disk += costs.subject_disk(own, designs, selections)
            heads[costs.head_identity(own, subject.name, selections)] = costs.head_disk(
                own, selections
            )
            of_group = max(of_group, costs.group_disk(own, designs, selections))
            seconds = {"One subject": costs.subject_seconds(own, selections, cores)}
            seconds |= {
                f"The test {x.name}": costs.seconds_of_test(
                    own, x, len(subjects), selections, cores
                )
                for x in designs
            }
            found.seconds |= {k: max(x, found.seconds.get(k, 0)) for k, x in seconds.items()}
        n_channels = max([n_channels, *(len(selection.ch_names) for selection in selections)])
    for name, items in study.epochs.conditions.items():
        for item in items:
            if n_channels and not any(x.matches(item, exact=study.epochs.exact) for x in events):
                found.problems[missing_event(name, item, events)] = []
    found.problems |= {each.problem: [] for each in unmet if n_channels}
    found.matched = {name: describe_events(taken) for name, taken in matched.items()}
    found.disk += of_group + sum(heads.values())
    found.warnings |= {text: [] for text in _beyond_what_is_granted(study, found, len(subjects))}
    found.summary = (
        f"{counted(len(subjects), 'subject')}, "
        f"{counted(sum(len(each.sources) for each in subjects), 'recording')}. Roughly "
        f"{found.memory / 1e9:.2f} GB of memory a worker, and up to "
        f"{max(found.disk / 1e9, 0.01):.2f} GB of disk."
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
    with collecting() as messages:
        try:
            selections = selections and alike_headers(study, selections)
        except InputError as error:
            found.problems.setdefault(str(error), []).append(f"subject {subject.name}")
    for warning in messages.warnings:
        found.warnings.setdefault(warning, []).append(f"subject {subject.name}")
    return selections


def _beyond_what_is_granted(study: Study, found: Findings, n_subjects: int) -> Iterator[str]:
    cluster, memory = study.cluster, f"{found.memory / 1e9:,.1f} GB"
    is_queued = cluster.scheduler in QUEUES
    if is_queued and found.memory > cluster.bytes:
        granted = f"{cluster.bytes / 1e9:.1f} GB"
        yield f"A job may need {memory}, and has {granted}. Raise {cluster.memory_setting}."
    workers = min(cluster.workers, n_subjects)
    if cluster.scheduler == "local" and workers * found.memory > granted_memory():
        yield (
            f"{counted(workers, 'worker')} may need {memory} each, and this machine grants "
            f"{granted_memory() / 1e9:.1f} GB. Use fewer workers, or a larger machine."
        )
    limit = cluster.seconds if is_queued else _A_DAY
    for what, seconds in found.seconds.items():
        if seconds > limit:
            advice = ". To save time,"
            if is_queued:
                advice = f", and a job has {cluster.walltime}. Raise cluster.walltime, or"
            yield (
                f"{what} may take {duration(seconds)}{advice} ask for less, such as fewer "
                "permutations or places."
            )
    store = store_for(study.cache, study.output).folder
    for folder in dict.fromkeys([Path(study.output), store]):
        existing = next(own for own in (folder, *folder.parents) if own.exists())
        if (free := shutil.disk_usage(existing).free) < found.disk:
            yield (
                f"The study may write {found.disk / 1e9:,.1f} GB, and {existing} has "
                f"{free / 1e9:.1f} GB free. Make room, or set output and cache elsewhere."
            )


def describe(findings: dict[str, list[str]]) -> list[str]:
    return [f"{listing(files, 4)}: {text}" if files else text for text, files in findings.items()]
