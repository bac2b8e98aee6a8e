"""How often a finding's region holds a true source. See docs/explanation/findings.md."""

from itertools import repeat

import numpy as np
import pandas as pd

import cortide as ct
from calibration.workers import quiet_workers
from cortide.findings.effects import mean_effect
from cortide.findings.sources import find_sources
from cortide.inverse.solvers import SOLVERS
from cortide_atlases.template import white_points
from harness import verdict
from planted import simulate, testbed_of

SEED = 2  # the rules were set on the seed 100, and two allowances on the seed 1
STUDIES = {"patches": 324, "none": 120, "wide": 36}
SIZES = {"lcmv": 12, "eloreta": 20}  # targets: the most parcels in the median region
RECALLS = {"lcmv": 0.8, "eloreta": 0.7}  # and the least share of significant sources in a region
OTHERS, EVERY = ("sloreta", "dspm", "mne"), 5  # they see every fifth study with patches
GROWTHS = {"power": "log", "coherence": "amplitude", "evoked": "power"}


def significant_signs(atlas, measure, maps):
    """Each parcel's sign in a study's default test, or 0 where that is not significant."""
    if measure == "power":
        values = np.log(atlas.reduce(np.exp(maps)))
    elif measure == "coherence":
        values = np.arctanh(atlas.reduce(np.tanh(maps), method="percentile"))
    else:
        values = atlas.reduce(maps)
    test = ct.stats.permutation_test(values[:, 0], values[:, 1])
    return np.sign(test.effect) * (test.p_corrected <= 0.05)


def scored(number, effect):
    """Rows for the findings, for the planted sources, and for the study."""
    atlas, rows = ct.load_atlas(), []
    others = OTHERS if effect == "patches" and number % EVERY == 0 else ()
    study = simulate(SEED, number, (*SIZES, *others), effect)
    space, truth = testbed_of(study.sensors, study.head).space, 1000 * white_points()[study.centres]
    for name, maps in study.maps.items():
        solver, signs = SOLVERS[name], significant_signs(atlas, study.measure, maps)
        weighs = study.measure != "power" or solver.is_unbiased
        located = find_sources(
            mean_effect(maps[:, 0] - maps[:, 1], GROWTHS[study.measure]),
            space,
            np.append(signs, 0)[space.parcels],
            levels=maps.mean(axis=(0, 1)) if weighs else None,
            head_error=solver.head_error,
        )
        labels = {"solver": name, "effect": effect, "head": study.head, "sources": len(truth)}
        labels["kind"] = f"{study.sensors} {study.measure}"
        parcels, is_held = atlas.labels[study.centres], np.zeros(len(truth), bool)
        for source in located:
            holds = np.isin(parcels, source.region.parcels) & (study.signs == source.sign)
            holds &= not source.is_wide  # a patch that is called wide is a miss
            is_held |= holds
            distances = np.linalg.norm(truth - space.positions[source.peak], axis=1)
            row = {"holds": holds.any(), "size": len(source.region.parcels)}
            rows.append(labels | row | {"of": "finding", "mm": distances.min(initial=np.inf)})
        rows += [
            labels | {"of": "source", "holds": held}
            for held in is_held[signs[parcels] == study.signs]
        ]
        is_wide = any(source.is_wide for source in located)
        rows.append(labels | {"of": "study", "found": bool(located), "wide": is_wide})
    return rows


def report(table):
    findings, sources, studies = (
        table[table["of"] == kind] for kind in ("finding", "source", "study")
    )
    findings = findings.query("effect == 'patches'").astype({"holds": float})
    limits = 2 * findings["solver"].map(SIZES)
    findings = findings.assign(small_and_holds=findings["holds"] * (findings["size"] <= limits))
    how = {"holds": ["size", "mean"], "small_and_holds": "mean", "size": "median", "mm": "median"}
    for by in (["solver"], ["solver", "kind"], ["solver", "head"], ["solver", "sources"]):
        print(findings.groupby(by).agg(how).round(3).to_string())
    shares = studies.astype({"found": float, "wide": float}).groupby(["solver", "effect"])
    print((shares := shares[["found", "wide"]].mean()).round(3).to_string())
    for solver, most in SIZES.items():
        of_solver, recall = (
            findings.query("solver == @solver"),
            sources.query("solver == @solver").holds,
        )
        overall, worst = of_solver.holds.mean(), of_solver.groupby("kind").holds.mean().min()
        size, mm, nulls = (
            of_solver["size"].median(),
            of_solver.mm.median(),
            shares.found[solver, "none"],
        )
        print(
            f"{solver}: regions hold a source in {overall:.1%} {verdict(overall >= 0.9)}, "
            f"in the worst kind {worst:.1%} {verdict(worst >= 0.85)}; {size:g} parcels "
            f"{verdict(size <= most)}, under twice that {verdict(size <= 2 * most)}; {mm:.1f} mm "
            f"{verdict(mm <= 10)}; {recall.mean():.1%} of {len(recall)} significant sources in a "
            f"region {verdict(recall.mean() >= RECALLS[solver])}; {nulls:.1%} of nulls "
            f"{verdict(nulls <= 0.085)}"
        )


def main():
    with quiet_workers() as workers:
        batches = [workers.map(scored, range(n), repeat(effect)) for effect, n in STUDIES.items()]
        report(pd.DataFrame(row for studies in batches for rows in studies for row in rows))
