"""Run a study from its file to its report."""

import os
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from cortide.study.analysis import Outcome, analyse_subject, stored_outcome
from cortide.study.cluster_settings import Cluster
from cortide.study.execution import Call, Executor, executor
from cortide.study.group import write_group
from cortide.study.keys import group_key
from cortide.study.output_folder import PRIVATE, OutputFolder
from cortide.study.preflight import preflight
from cortide.study.results import Results, read_results
from cortide.study.sections import parse
from cortide.study.settings import Study
from cortide.study.store import Store
from cortide.study.study_file import read_study
from cortide.study.subjects import Subject, find_subjects
from cortide_runtime.errors import InputError, check_choice


def store_for(cache: str | PathLike[str] | None, output: str | PathLike[str]) -> Store:
    told = cache or os.environ.get("CORTIDE_CACHE")
    return Store((Path(told) if told else Path(output) / PRIVATE / "store").absolute())


def progress_bar(shown: bool) -> Progress:
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    return Progress(*columns, console=Console(stderr=True), disable=not shown)


def cluster_with(settings: Cluster, **given: Any) -> Cluster:
    changed = settings.model_dump(exclude_unset=True) | {
        k: v for k, v in given.items() if v is not None
    }
    return parse(Cluster, changed, "cluster", Path.cwd())


def raising(results: list[Any]) -> list[Any]:
    for result in results:
        if isinstance(result, BaseException):
            raise (
                result
                if isinstance(result, InputError | OSError)
                else OSError(f"A worker was lost ({result})")
            )
    return results


def _analyse(
    study: Study,
    subjects: list[Subject],
    known: list[Outcome | None],
    store: Store,
    execute: Executor,
    bar: Progress,
) -> list[Outcome]:
    waiting = [subject for subject, outcome in zip(subjects, known, strict=True) if outcome is None]
    task = bar.add_task("Subjects", total=len(subjects), completed=len(subjects) - len(waiting))
    calls: list[Call] = [(analyse_subject, (study.for_subject(s.name), s, store)) for s in waiting]
    done = {}
    for subject, result in zip(waiting, execute(calls, lambda: bar.advance(task)), strict=True):
        reason = (
            f"Its workers died ({type(result).__name__}). Give them more memory, and run again."
        )
        lost = Outcome(
            subject.name, failures={str(source.path): reason for source in subject.sources}
        )
        done[subject.name] = result if isinstance(result, Outcome) else lost
    return [outcome or done[subject.name] for subject, outcome in zip(subjects, known, strict=True)]


def run(
    study: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Run a study file. Recordings that fail are listed in the result, and the rest go on."""
    settings = read_study(Path(study))
    cluster = cluster_with(settings.cluster, workers=workers, scheduler=scheduler)
    subjects, store = find_subjects(settings), store_for(settings.cache, settings.output)
    known = [stored_outcome(settings.for_subject(s.name), s, store) for s in subjects]
    known = [outcome if outcome and not outcome.failures else None for outcome in known]
    if all(known) and OutputFolder(Path(settings.output)).is_current(
        group_key(settings, [o.key for o in known if o])
    ):
        return read_results(settings.output)
    preflight(settings, subjects)
    output = OutputFolder(Path(settings.output))
    for name in ("report.html", "manifest.json", "dataset_description.json"):
        output.check_free(name)
    with executor(cluster, store.folder) as execute, progress_bar(progress) as bar:
        outcomes = _analyse(settings, subjects, known, store, execute, bar)
        if not any(outcome.key for outcome in outcomes):
            path, reason = next(item for outcome in outcomes for item in outcome.failures.items())
            raise InputError(f"No subject could be analysed. {Path(path).name}: {reason}")
        task = bar.add_task("Statistics and report", total=1)
        alone = cluster.scheduler == "local" and cluster.workers == 1
        spread = None if alone else lambda calls: raising(execute(calls, lambda: None))
        complete = not any(outcome.failures for outcome in outcomes)
        with output.rewriting(group_key(settings, [o.key for o in outcomes]) if complete else ""):
            write_group(settings, subjects, outcomes, store, output, spread)
            results = read_results(output.path)
        bar.advance(task)
    return results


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
    with executor(Cluster(), store.folder) as execute:
        return _analyse(settings, chosen, [None] * len(chosen), store, execute, progress_bar(False))
