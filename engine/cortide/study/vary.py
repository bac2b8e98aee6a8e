"""cortide vary: run a study's tests under other settings, and see which findings hold."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from cortide.comparison.entrants import NAMED_ENTRANTS
from cortide.inverse.solvers import SOLVERS
from cortide.jobs.cluster import cluster_with
from cortide.jobs.executor import Call, executor
from cortide.jobs.progress import showing
from cortide.jobs.upkeep import using
from cortide.outputs.folder import OutputFolder
from cortide.study.group.joining import EntryLost, sensors_of
from cortide.study.passes import Analyst, healing
from cortide.study.publish import group_atlas
from cortide.study.report.canvas import Canvas
from cortide.study.results.places import VARIANTS
from cortide.study.variants.page import write_page, write_variant
from cortide.study.variants.planning import Multiverse, Variant, plan_solvers, plan_variants
from cortide.study.variants.running import (
    Tested,
    analyse_in_turn,
    analyse_subjects,
    run_of,
    run_tests,
    tasks_by_subject,
)
from cortide.study.variants.verdicts import ranked_solvers, solver_reliability, verdict_on
from cortide.viz import opengl
from cortide_runtime.errors import InputError, listing, warn
from cortide_runtime.messages import collecting
from cortide_runtime.plugins import names_a_file

_LINEAR = ("lcmv", "mne", "dspm", "sloreta", "eloreta")


@dataclass(frozen=True)
class Varied:
    folder: Path
    findings: list[str]
    faults: list[str]  # the variants and recordings that could not be run, and why
    warnings: list[str]
    is_simulated: bool


@contextmanager
def _working(
    multiverse: Multiverse, path: Path, given_up: Mapping[str, str], **place: Any
) -> Iterator[tuple[Analyst, Path]]:
    store, cluster = multiverse.store, cluster_with(multiverse.study.cluster, **place)
    with (
        using(store, path) as scratch,
        executor(cluster, store.folder) as execute,
        showing(True) as progress,
    ):
        yield Analyst(store, execute, progress, given_up=given_up), scratch


def vary_study(
    path: Path,
    count: int,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    given_up: Mapping[str, str] = {},
) -> Varied:
    """In a submitted group job, the subjects that are ``given_up`` are not tried again."""
    multiverse = plan_variants(path, count)
    output = OutputFolder(Path(multiverse.study.output))
    output.check_free(f"{VARIANTS}/report.html")
    with _working(multiverse, path, given_up, workers=workers, scheduler=scheduler) as (
        analyst,
        scratch,
    ):
        return healing(analyst, partial(_vary, multiverse, output, scratch))


def _each(analyst: Analyst, title: str, calls: list[Call], names: Sequence[str]) -> list[Any]:
    """One that fails gives its exception."""
    tick = analyst.progress(title, len(calls), 0)
    results = analyst.execute(calls, tick, [f"variant {name}" for name in names], [1] * len(calls))
    if any(isinstance(result, EntryLost) for result in results):
        raise EntryLost
    return results


def _tested(
    multiverse: Multiverse,
    analyst: Analyst,
    lost: Mapping[str, str],
    scratch: Path,
    variants: list[Variant],
    again: tuple[str, list[str]] | None = None,
) -> list[Tested]:
    calls: list[Call] = [
        (run_tests, (run_of(x, multiverse), lost, scratch, again)) for x in variants
    ]
    results = _each(analyst, "Tests", calls, [x.name for x in variants]) if calls else []
    return [
        Tested({}, dict.fromkeys(multiverse.study.tests, str(x)))
        if isinstance(x, BaseException)
        else x
        for x in results
    ]


def _ranking(multiverse: Multiverse, analyst: Analyst, lost: Mapping[str, str]) -> pd.DataFrame:
    runnable = [variant for variant in multiverse.by_solver if variant.study]
    calls: list[Call] = [(solver_reliability, (run_of(x, multiverse), lost)) for x in runnable]
    names = [variant.name for variant in runnable]
    found: dict[str, Any] = {variant.name: variant.fault for variant in multiverse.by_solver}
    found |= zip(names, _each(analyst, "Reliability", calls, names) if calls else (), strict=True)
    unranked: dict[str, list[str]] = {}
    for solver, why in found.items():
        if not isinstance(why, list):
            unranked.setdefault(str(why).rstrip("."), []).append(solver)
    for why, solvers in unranked.items():
        warn(f"Not ranked by reliability: {listing(solvers)}: {why}.")
    return ranked_solvers({name: rows for name, rows in found.items() if isinstance(rows, list)})


def _vary(multiverse: Multiverse, output: OutputFolder, scratch: Path, analyst: Analyst) -> Varied:
    study, lost = multiverse.study, analyse_subjects(multiverse, analyst)
    test = partial(_tested, multiverse, analyst, lost, scratch)
    variants = [variant for variant in multiverse.variants if variant.study]
    reference, *tested = test([multiverse.reference, *variants])
    if not reference.results:
        raise InputError(
            f"None of the study's own tests can run. {next(iter(reference.untested.values()))}"
        )
    run = run_of(multiverse.reference, multiverse)
    done = [x for x in run.outcomes(run.first_tasks(), lost).values() if x.values]
    atlas, sensors = group_atlas(study, multiverse.subjects, done), sensors_of(done, analyst.store)
    by_variant = dict(zip(variants, tested, strict=True))
    with collecting() as messages:
        ranking = _ranking(multiverse, analyst, lost)
        for name, why in reference.untested.items():
            warn(f"{name} was not varied, since the study itself cannot test it. {why}")
    failed: dict[tuple[str, str], list[str]] = {}
    for variant, outcome in by_variant.items():
        for path, why in outcome.failures.items() if outcome.results else ():
            failed.setdefault((Path(path).name, why), []).append(variant.name)
    lacking = [
        f"{file} is missing from the variants {listing(x, 30)}: {why}"
        for (file, why), x in failed.items()
    ]
    with output.adding(VARIANTS), opengl.released():
        verdicts = [
            verdict_on(
                name,
                multiverse,
                reference,
                by_variant,
                atlas,
                partial(write_variant, output, name),
                test,
            )
            for name in reference.results
        ]
        canvas = Canvas(atlas, sensors, renderer=study.report.renderer)
        findings, faults = write_page(
            output, multiverse, verdicts, ranking, canvas, messages.warnings + lacking
        )
    given = findings, faults + lacking, messages.warnings, study.report.simulated
    return Varied(output.path / VARIANTS, *given)


def vary_subject(
    path: Path, count: int, name: str, lost: Mapping[str, str], *, second: bool
) -> None:
    """One pass over one subject in all the variants, as a task of a job array."""
    multiverse = plan_variants(path, count)
    with using(multiverse.store, path):
        tasks = tasks_by_subject(multiverse, lost, second=second)
        analyse_in_turn(tasks.get(name, []), multiverse.store)


def rank_solvers(
    path: Path, methods: Sequence[str], *, workers: int | None, scheduler: str | None
) -> tuple[pd.DataFrame, Multiverse]:
    """By the reliability of a study's measures, for `cortide compare`. Its "all" are here the
    linear solvers that need no further setting; its entrants that no study can use are left out."""
    named = (x for name in methods for x in (_LINEAR if name == "all" else [name]))
    usable = [x for x in named if x in SOLVERS or x not in NAMED_ENTRANTS]
    multiverse = plan_solvers(
        path, [str(Path(x).absolute()) if names_a_file(x) else x for x in dict.fromkeys(usable)]
    )

    def ranking(analyst: Analyst) -> pd.DataFrame:
        return _ranking(multiverse, analyst, analyse_subjects(multiverse, analyst))

    with _working(multiverse, path, {}, workers=workers, scheduler=scheduler) as (analyst, _):
        return healing(analyst, ranking), multiverse
