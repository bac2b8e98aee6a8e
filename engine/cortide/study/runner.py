"""Run a study from its file to its report."""

import os
from os import PathLike
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from cortide.study.analysis import analyse_subject
from cortide.study.execution import executor
from cortide.study.group import write_group
from cortide.study.output_folder import PRIVATE, OutputFolder
from cortide.study.preflight import preflight
from cortide.study.results import Results, read_results
from cortide.study.settings import Study
from cortide.study.store import Store
from cortide.study.study_file import read_study
from cortide.study.subjects import find_subjects
from cortide_atlases.errors import InputError


def store_of(study: Study) -> Store:
    told = study.cache or os.environ.get("CORTIDE_CACHE")
    return Store(Path(told).absolute() if told else Path(study.output) / PRIVATE / "store")


def progress_bar(shown: bool) -> Progress:
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    return Progress(*columns, console=Console(stderr=True), disable=not shown)


def run(study: str | PathLike[str], *, workers: int = 1, progress: bool = True) -> Results:
    """Run a study file. Recordings that fail are listed in the result, and the rest go on."""
    settings = read_study(Path(study))
    subjects = find_subjects(settings)
    preflight(settings, subjects)
    output, store = OutputFolder(Path(settings.output)), store_of(settings)
    for name in ("report.html", "manifest.json"):
        output.check_free(name)
    with executor(workers) as execute, progress_bar(progress) as bar:
        task = bar.add_task("Subjects", total=len(subjects))
        calls = [(analyse_subject, (settings, subject, store)) for subject in subjects]
        outcomes = execute(calls, lambda: bar.advance(task))
        if not any(outcome.key for outcome in outcomes):
            path, reason = next(item for outcome in outcomes for item in outcome.failures.items())
            raise InputError(f"No subject could be analysed. {Path(path).name}: {reason}")
        task = bar.add_task("Statistics and report", total=1)
        spread = None if workers == 1 else lambda calls: execute(calls, lambda: None)
        write_group(settings, subjects, outcomes, store, output, spread)
        bar.advance(task)
    return read_results(output.path)
