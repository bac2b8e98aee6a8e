"""cortide sham: run a study's tests on its own data, with the effects taken out."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cortide.jobs.cluster import cluster_with
from cortide.jobs.executor import Call, executor, raising
from cortide.jobs.progress import showing
from cortide.jobs.store import store_for
from cortide.jobs.upkeep import using
from cortide.outputs.folder import OutputFolder, file_name
from cortide.outputs.pictures import DPI
from cortide.outputs.tsv import write_table
from cortide.study.group.joining import sensors_of
from cortide.study.group.matching import distinct
from cortide.study.group.sham_design import WORDS
from cortide.study.group.shams import NoSham, as_cast, smallest_p, stage_shams
from cortide.study.group.testing import Tester
from cortide.study.passes import Analyst, first_requests, healing, refuse_if_none
from cortide.study.preflight import preflight
from cortide.study.publish import group_atlas
from cortide.study.report.shams import Rate, rates_figure
from cortide.study.results.places import Places
from cortide.study.settings.reading import read_study
from cortide.study.settings.study import Study
from cortide.study.subject.finding import Subject, condition_names, find_subjects
from cortide_runtime.errors import InputError


@dataclass
class Shammed:
    folder: Path
    rates: dict[str, Rate] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)  # the tests without a sham, and why
    failures: dict[str, str] = field(default_factory=dict)  # recordings, and why


def run_shams(
    path: Path, count: int, *, workers: int | None = None, scheduler: str | None = None
) -> Shammed:
    study = read_study(path)
    if count < 1 or not study.tests:
        raise InputError("Shams need a --count of 1 or more, and a study file with a test in it.")
    cluster = cluster_with(study.cluster, workers=workers, scheduler=scheduler)
    subjects, store = find_subjects(study), store_for(study.cache, study.output)
    preflight(study, subjects)
    output = OutputFolder(Path(study.output))
    with (
        using(store, path) as scratch,
        executor(cluster, store.folder) as execute,
        showing(True) as progress,
    ):
        found = healing(
            Analyst(store, execute, progress), partial(_rates, study, subjects, count, scratch)
        )
    _write(found, output)
    return found


def _rates(
    study: Study, subjects: list[Subject], count: int, scratch: Path, analyst: Analyst
) -> Shammed:
    store, conditions = analyst.store, condition_names(study, subjects)
    found, designs, stagings = Shammed(Path(study.output, "sham")), {}, {}
    outcomes = analyst.analyse(first := first_requests(study, subjects, conditions), "Subjects")
    refuse_if_none(outcomes.values())
    done = [outcome for outcome in outcomes.values() if outcome.values]
    for name in study.tests:
        try:
            designs[name], stagings[name] = stage_shams(name, study, conditions, done, store, count)
        except InputError as error:
            found.refused[name] = str(error)
    every = [staging for own in stagings.values() for staging in own]
    requests = [
        replace(
            request,
            demands=distinct(each for staging in every for each in staging.demands(subject)),
            failures=outcomes[subject].failures,
        )
        for request in first
        if every and outcomes[subject := request.subject.name].values
    ]
    outcomes |= analyst.analyse(requests, "Shams of the subjects")
    found.failures = {path: why for own in outcomes.values() for path, why in own.failures.items()}
    places = Places(group_atlas(study, subjects, done), sensors_of(done, store))
    tester = Tester(study, conditions, [], store, places, {}, scratch)
    calls: list[Call] = [
        (
            smallest_p,
            (replace(tester, outcomes=as_cast(each, outcomes.values())), each.grounds, each.term),
        )
        for each in every
    ]
    results = iter(raising(analyst.execute(calls, analyst.progress("Tests", len(calls), 0))))
    for name, design in designs.items():
        p = [next(results) for _ in range(count)]
        reasons = [own for own in p if isinstance(own, str)]
        if final := [own for own in reasons if isinstance(own, NoSham) or len(reasons) == count]:
            found.refused[name] = str(final[0])
        else:
            how = WORDS[design.kind] + f", for the term {design.term}" * bool(design.term)
            if (size := len(stagings[name][0].parts)) < len(done):
                how += f". That leaves {size} of {len(done)} subjects, in which a bias shows less"
            if getattr(test := study.tests[name], "correction", "") == "none" and not test.pool:
                how += ". The test is uncorrected, and a sham has fired if any of its places has"
            how += f". {len(reasons)} more could not be run: {reasons[0]}" if reasons else ""
            values = np.array([np.nan if isinstance(own, str) else own for own in p])
            found.rates[name] = Rate(values, study.tests[name].alpha, how)
    return found


def _write(found: Shammed, output: OutputFolder) -> None:
    with output.adding("sham"):
        for name, rate in found.rates.items():
            table = pd.DataFrame({"sham": np.arange(len(rate.p)) + 1, "p_corrected": rate.p})
            write_table(output, f"sham/{file_name(name)}.tsv", table)
        if found.rates:
            with output.writing("sham/rates.png") as path:
                rates_figure(found.rates).savefig(path, dpi=DPI)
