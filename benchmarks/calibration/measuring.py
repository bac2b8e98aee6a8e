"""Measure the cells, try again those that are over the limit, and set out the tables."""

import shutil
import sys
import tempfile
import zlib
from collections import defaultdict
from dataclasses import replace
from itertools import repeat
from pathlib import Path

import numpy as np
import pandas as pd

from calibration.cells import (
    CONTROL,
    LINEAR_MODELS,
    SPECIAL_DESIGNS,
    TRIALS,
    WITHOUT_PLACES,
    can_be_planted,
    designs,
    family,
    recorded,
    variants,
)
from calibration.datasets import DATASETS
from calibration.draws import false_positives, power
from calibration.pool import calls_of, write_pool, write_study

NULLS, LIMIT = 400, 0.085  # a cell's null studies, and the highest share of them that may fire
MORE_NULLS, STRICT_LIMIT = 2000, 0.065  # the same for the second try of a cell that was over
MEAN_LIMIT = 0.055  # of the mean rate in a table
LEAST_POWER = 0.75  # for an effect that is found 90% of the time at equal counts
_STAGES = ["null", "planted", "again"]
_KEYS = ["dataset", "level", "measure", "design"]


def _dataset_for(name, stage):
    """The data set of a stage. A second try needs a larger pool for more independent nulls."""
    dataset = DATASETS[name]
    if stage == "planted":
        return replace(dataset, people=16, versions=dataset.strengths, planted=True)
    return replace(dataset, versions=3 * dataset.versions) if stage == "again" else dataset


def _measure(folder, name, level, measures, wanted, stage, seed):
    dataset, rates = _dataset_for(name, stage), {}
    path = Path(tempfile.mkstemp(".toml", dir=folder)[1])
    for measure, calls in calls_of(write_study(path, dataset, measures, level, wanted)):
        for design in dict.fromkeys(test.split("|")[1] for test in calls):
            null, planted, equal = (calls.get(f"{measure}|{design}|{trial}") for trial in TRIALS)
            key = name, level, measure, design
            generator = np.random.default_rng([seed, zlib.crc32(repr(key).encode())])
            if dataset.planted:
                rates[key] = power(planted, equal, dataset, generator, design)
            else:
                count = MORE_NULLS if stage == "again" else NULLS
                rates[key] = false_positives(null, dataset, count, generator, design)
        shown = (f"{key[3]} {100 * rate:.1f}" for key, rate in rates.items() if key[2] == measure)
        print(stage, name, level, f"{measure}:", "; ".join(shown), file=sys.stderr, flush=True)
    shutil.rmtree(path.with_suffix(""))
    return rates


def _runs_with_pairs(name, variant):
    """Connectivity has a study file apart from other measures, except in "real files"."""
    return recorded(variant)["kind"] == "connectivity" or name == "real files"


def _jobs(names, only):
    """Yield a data set's name, a level, and the measures that one study file holds.

    Measures that share a study share its reading, its inverse and its refitted filters.
    """
    for name in names:
        with_places = {}
        for measure, variant in variants().items():
            if not DATASETS[name].takes(family(variant)) or (only and measure not in only):
                continue
            if variant["kind"] in WITHOUT_PLACES:
                yield name, "", {measure: variant}
            else:
                with_places[measure] = variant
        for level in ("parcel", "sensor"):
            for with_pairs in (False, True):
                part = {
                    measure: variant
                    for measure, variant in with_places.items()
                    if level in variant.get("at", [level])
                    and with_pairs == _runs_with_pairs(name, variant)
                }
                if part:
                    yield name, level, part


def _run(stage, jobs, workers, seed):
    """Write fresh pools for a stage, and return each cell's rate or power."""
    seed = len(_STAGES) * seed + _STAGES.index(stage)
    with tempfile.TemporaryDirectory() as root:
        folders = {job[0]: Path(tempfile.mkdtemp(dir=root)) for job in jobs}
        datasets = [_dataset_for(name, stage) for name in folders]
        list(workers.map(write_pool, folders.values(), datasets, repeat(seed)))
        tasks = [workers.submit(_measure, folders[job[0]], *job, stage, seed) for job in jobs]
        return {key: value for task in tasks for key, value in task.result().items()}


def measure_cells(names, only, workers, seed):
    """A row for each cell: its false-positive rate, its power, and the rate of any second try."""
    jobs = [(*job, None) for job in _jobs(names, only)]
    rates = _run("null", jobs, workers, seed)
    planted = [
        (name, level, chosen, None)
        for name, level, measures, _ in jobs
        if (chosen := {k: v for k, v in measures.items() if can_be_planted(v)})
        and not DATASETS[name].real
    ]
    powers = _run("planted", planted, workers, seed)
    over = defaultdict(set)
    for (name, level, measure, design), rate in rates.items():
        if rate > LIMIT and design != CONTROL:
            over[name, level].add((measure, design))
    jobs = [
        (*where, {measure: variants()[measure] for measure, _ in sorted(wanted)}, wanted)
        for where, wanted in over.items()
    ]
    again = _run("again", jobs, workers, seed)
    rows = [(*k, rate, powers.get(k, np.nan), again.get(k, np.nan)) for k, rate in rates.items()]
    return pd.DataFrame(rows, columns=[*_KEYS, "rate", "power", "again"])


def _entry(cell):
    entry = f"{100 * cell.rate:.1f}"
    if np.isfinite(cell.again):
        entry += f" → {100 * cell.again:.1f}"
    if np.isfinite(cell.power):
        entry += f" ({100 * cell.power:.0f})"
    return entry


def markdown(table):
    rows = [[table.index.name, *table], ["---"] * (1 + table.shape[1]), *table.itertuples()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def report_cells(cells):
    """Print the tables of rates, and return the limits that are missed."""
    controls, cells = cells.query("design == @CONTROL"), cells.query("design != @CONTROL")
    cells = cells.assign(
        entry=[_entry(cell) for cell in cells.itertuples()],
        noise=np.where(cells["dataset"].str.startswith("real"), "Real", "Simulated"),
        places=np.where(cells["level"] == "parcel", "in parcels", "at sensors"),
    )
    missed = []
    of_one_kind = cells["design"].isin(SPECIAL_DESIGNS)
    further = cells["design"].isin(LINEAR_MODELS) | of_one_kind
    named = cells["measure"] + " " + cells["places"]
    cells = cells.assign(measure=named.where(further, cells["measure"]))
    cells = cells.assign(
        places=cells["places"]
        .mask(further, "linear models")
        .mask(of_one_kind, "designs of one kind")
    )
    for (noise, places), in_table in cells.groupby(["noise", "places"], sort=False):
        table = in_table.pivot(index="measure", columns="design", values="entry").fillna("")
        rows = [name for name in variants() if name in table.index] or table.index
        columns = [name for name in designs(*TRIALS["null"]) if name in table]
        print(f"\n## {noise} noise, {places}\n\n{markdown(table.loc[rows, columns])}\n")
        mean = in_table["rate"].mean()
        print(f"The mean of {len(in_table)} cells is {100 * mean:.1f}%.")
        if mean > MEAN_LIMIT:
            missed.append(f"{noise} noise, {places}: the mean rate")
    if fired := ", ".join(f"{rate:.0%}" for rate in controls["rate"]):
        print(f"\nWithout matching, the paired test of wpli fires in {fired}.")
    for what, failing in {
        "false positives": cells.query("rate > @LIMIT and not again <= @STRICT_LIMIT"),
        "power": cells.query("power < @LEAST_POWER"),
        "the control did not fire": controls.query("rate <= @LIMIT"),
    }.items():
        missed += [f"{', '.join(filter(None, key))}: {what}" for key in failing[_KEYS].to_numpy()]
    return missed
