"""cortide run: from a study file to its report."""

from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from cortide.jobs.cluster import Cluster, cluster_with
from cortide.jobs.executor import executor
from cortide.jobs.inputs import Inputs
from cortide.jobs.progress import showing, silent
from cortide.jobs.store import store_for
from cortide.jobs.upkeep import using
from cortide.outputs.folder import OutputFolder, is_current
from cortide.study.library.export import export_subjects, remove_other_exports
from cortide.study.passes import Analyst, first_tasks, healing, pending_tasks
from cortide.study.plots.checks import check_renderer
from cortide.study.preflight import preflight
from cortide.study.publish import group_key, group_tables, publish
from cortide.study.results.reading import Results, read_results
from cortide.study.results.receipt import unchanged_output, write_receipt
from cortide.study.results.usage import recording_usage
from cortide.study.settings.reading import read_study
from cortide.study.subject.designs import designs_for
from cortide.study.subject.finding import find_subjects
from cortide.study.subject.task import Outcome, has_values
from cortide.study.submission import forget_submission
from cortide_runtime.errors import InputError, check_choice
from cortide_runtime.paths import LONGEST_STUDY
from cortide_runtime.watching import watch, watching


def run(
    study: str | PathLike[str] | Mapping[str, Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Run a study file, or its tables as a dict, whose paths count from the working folder.
    Recordings that fail are listed in the result, and the rest go on."""
    return read_results(run_study(study, workers, scheduler, progress, None))


def run_study(
    study: str | PathLike[str] | Mapping[str, Any],
    workers: int | None,
    scheduler: str | None,
    shown: bool,
    given_up: Mapping[str, str] | None,
) -> Path:
    """Gives the output folder. In a submitted group job, the subjects that are ``given_up`` fail,
    unless they are done."""
    options, path = [workers, scheduler], Path(study) if isinstance(study, str | PathLike) else None
    if path and (output := unchanged_output(path, options)):
        return output
    with watching() as seen:
        if path and path.is_file() and path.stat().st_size <= LONGEST_STUDY:
            watch(path)
        settings = read_study(study)
        cluster = cluster_with(settings.cluster, workers=workers, scheduler=scheduler)
        subjects, store = find_subjects(settings), store_for(settings.cache, settings.output)
        tables, output = group_tables(settings, Inputs(store)), Path(settings.output)
    preflight(settings, subjects)
    check_renderer(settings)
    OutputFolder(output).check_free_for_results()
    if given_up is None:
        forget_submission(settings.output)
    with (
        using(store, path) as scratch,
        executor(cluster, store.folder) as execute,
        showing(shown) as progress,
    ):
        spread = None if execute.is_on_this_machine else execute.spread

        def whole(analyst: Analyst) -> tuple[list[Outcome], str]:
            outcomes, designs = analyst.analyse_all(settings, subjects)
            tick = progress("Statistics and report", 1, 0)
            if not is_current(output, key := group_key(settings, outcomes, tables)):
                with recording_usage(settings.output, None, "group step"):
                    publish(settings, subjects, outcomes, designs, tables, store, scratch, spread)
            tick()
            return outcomes, key

        outcomes, key = healing(
            Analyst(store, execute, progress, seen, given_up=given_up or {}), whole
        )
        done = [outcome.subject for outcome in outcomes if outcome.values]
        remove_other_exports(settings, done)
        with watching() as exported:
            export_subjects(settings, subjects, done, store, execute, progress)
        seen.update(exported)
    if path and not any(outcome.failures for outcome in outcomes):
        write_receipt(path, options, output, key, seen)
    return output


def run_subjects(
    study: Path, names: Sequence[str], numbers: Sequence[int], given_up: Collection[str] = ()
) -> list[Outcome]:
    """Analyse some subjects into the store, as one task of a job array. Numbers count from 1.

    Asked again once all subjects are done, it matches their counts, if a test needs that.
    """
    settings = read_study(study)
    by_name = {subject.name: subject for subject in find_subjects(settings)}
    for name in names:
        check_choice("--subject", name, by_name)
    if any(not 1 <= number <= len(by_name) for number in numbers):
        raise InputError(f"--number counts the subjects from 1 to {len(by_name)}.")
    chosen, subjects = {*names, *(list(by_name)[n - 1] for n in numbers)}, list(by_name.values())
    preflight(settings, subjects)
    store, designs = store_for(settings.cache, settings.output), designs_for(settings, subjects)
    every = first_tasks(settings, subjects, designs)
    tasks = [task for task in every if task.subject.name in chosen]
    if all(has_values(task, store) for task in tasks):
        pending = pending_tasks(settings, every, designs, store, given_up)
        tasks = [task for task in pending if task.subject.name in chosen] or tasks
    with using(store, study), executor(Cluster(), store.folder) as execute:
        outcomes = Analyst(store, execute, silent).analyse(tasks, "Subjects")
        done = [name for name, outcome in outcomes.items() if outcome.values]
        export_subjects(settings, subjects, done, store, execute, silent)
    return list(outcomes.values())
