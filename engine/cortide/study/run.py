"""cortide run: from a study file to its report."""

from collections.abc import Collection, Sequence
from os import PathLike
from pathlib import Path

from rich.progress import Progress

from cortide.jobs.cluster import Cluster, cluster_with
from cortide.jobs.executor import Call, Executor, executor, progress_bar, raising
from cortide.jobs.inputs import Inputs
from cortide.jobs.store import Store, store_for
from cortide.jobs.upkeep import using
from cortide.outputs.folder import OutputFolder, is_current
from cortide.study.group.joining import EntryLost
from cortide.study.preflight import preflight
from cortide.study.publish import group_key, group_tables, publish
from cortide.study.results.reading import Results, read_results
from cortide.study.results.receipt import unchanged_output, write_receipt
from cortide.study.settings.reading import read_study
from cortide.study.settings.study import Study
from cortide.study.subject.finding import Subject, find_subjects
from cortide.study.subject.task import Outcome, analyse_subject, finished_outcome, is_sound
from cortide_runtime.errors import InputError, check_choice
from cortide_runtime.watching import Seen, watch, watching

_ATTEMPTS = 3


def run(
    study: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Run a study file. Recordings that fail are listed in the result, and the rest go on."""
    path, options = Path(study), [workers, scheduler]
    if output := unchanged_output(path, options):
        return read_results(output)
    with watching() as seen:
        watch(path)
        settings = read_study(path)
        cluster = cluster_with(settings.cluster, workers=workers, scheduler=scheduler)
        subjects, store = find_subjects(settings), store_for(settings.cache, settings.output)
        tables, output = group_tables(settings, Inputs(store)), Path(settings.output)
        known = {s.name: finished_outcome(settings.for_subject(s.name), s, store) for s in subjects}
    outcomes = {name: outcome for name, outcome in known.items() if outcome}
    key = group_key(settings, list(outcomes.values()), tables)
    if len(outcomes) < len(subjects) or not is_current(output, key):
        preflight(settings, subjects)
        for name in ("report.html", "manifest.json", "dataset_description.json"):
            OutputFolder(output).check_free(name)
        with (
            using(store, path) as scratch,
            executor(cluster, store.folder) as execute,
            progress_bar(progress) as bar,
        ):
            alone = cluster.scheduler == "local" and cluster.workers == 1
            spread = None if alone else lambda calls: raising(execute(calls, lambda: None))
            for attempt in reversed(range(_ATTEMPTS)):
                outcomes = _analyse(settings, subjects, outcomes, store, execute, bar, seen)
                _refuse_if_none(outcomes.values())
                task = bar.add_task("Statistics and report", total=1)
                try:
                    publish(
                        settings, subjects, [*outcomes.values()], tables, store, scratch, spread
                    )
                    break
                except EntryLost:
                    if not attempt:
                        raise OSError(f"The store in {store.folder} keeps losing entries") from None
                    outcomes = {name: own for name, own in outcomes.items() if is_sound(own, store)}
            bar.advance(task)
    if not any(outcome.failures for outcome in outcomes.values()):
        key = group_key(settings, list(outcomes.values()), tables)
        write_receipt(path, options, output, key, seen)
    return read_results(output)


def run_subjects(study: Path, names: Sequence[str], numbers: Sequence[int]) -> list[Outcome]:
    """Analyse some subjects into the store, as one task of a job array. Numbers count from 1."""
    settings = read_study(study)
    by_name = {subject.name: subject for subject in find_subjects(settings)}
    for name in names:
        check_choice("--subject", name, by_name)
    if any(not 1 <= number <= len(by_name) for number in numbers):
        raise InputError(f"--number counts the subjects from 1 to {len(by_name)}.")
    chosen = [
        by_name[name] for name in dict.fromkeys([*names, *(list(by_name)[n - 1] for n in numbers)])
    ]
    preflight(settings, list(by_name.values()))
    store = store_for(settings.cache, settings.output)
    with using(store, study), executor(Cluster(), store.folder) as execute:
        outcomes = _analyse(settings, chosen, {}, store, execute, progress_bar(False), Seen())
    return list(outcomes.values())


def _analyse(
    study: Study,
    subjects: list[Subject],
    known: dict[str, Outcome],
    store: Store,
    execute: Executor,
    bar: Progress,
    seen: Seen,
) -> dict[str, Outcome]:
    """The outcomes of all, in order. What the tasks saw of the files is added to ``seen``."""
    waiting, done = [subject for subject in subjects if subject.name not in known], dict(known)
    task = bar.add_task("Subjects", total=len(subjects), completed=len(known))
    calls: list[Call] = [(analyse_subject, (study.for_subject(s.name), s, store)) for s in waiting]
    for subject, result in zip(waiting, execute(calls, lambda: bar.advance(task)), strict=True):
        if isinstance(result, tuple):
            done[subject.name] = result[0]
            seen.update(result[1])
            continue
        why = f"Its workers died ({type(result).__name__}). Give them more memory, and run again."
        failures = {str(source.path): why for source in subject.sources}
        done[subject.name] = Outcome(subject.name, failures=failures)
    return {subject.name: done[subject.name] for subject in subjects}


def _refuse_if_none(outcomes: Collection[Outcome]) -> None:
    if not any(outcome.values for outcome in outcomes):
        path, reason = next(item for outcome in outcomes for item in outcome.failures.items())
        raise InputError(f"No subject could be analysed. {Path(path).name}: {reason}")
