"""How often the marks of leakage are right, and what leakage adds to a subject's time."""

import tempfile
from collections import defaultdict
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import xarray as xr

import cortide as ct
from cortide.comparison.testbed import Setup, build_testbed
from cortide.inverse.leakage import leaked_power, power_shares
from cortide.study.demo import write_demo
from cortide.study.results.leakage import Leakage
from cortide.study.results.usage import read_usage
from cortide_atlases.parcellation import parcel_coordinates
from harness import verdict
from studies import STUDY, command, study_of

MAPS, SEED = 201, 1  # the marks were tuned on the seed 100
SUBJECTS, SAMPLES = 12, 300
RADIUS = 10  # mm, of a patch


def planted_fields(generator, testbed, atlas, fields, rows):
    """Patches inside these parcels, at -20 to -5 dB and within 6 dB of each other."""
    patterns, points = [], testbed.cortex.points
    for row in rows:
        members = np.flatnonzero(atlas.labels == row)
        near = np.linalg.norm(points[members] - points[generator.choice(members)], axis=1) < RADIUS
        patterns.append(fields[:, members[near]].mean(axis=1))
    patterns = np.transpose(patterns) / np.sqrt(np.mean(np.square(patterns), axis=1))
    decibels = generator.uniform(-20, -5) + generator.uniform(-3, 3, len(rows))
    return patterns * 10 ** (decibels / 20)


def subject_data(generator, fields, patterns):
    """Samples with the sources and without, and a stimulus that the sources follow in part."""
    brain = fields[:, generator.integers(fields.shape[1], size=500)]
    brain /= np.sqrt((brain**2).sum(axis=1).mean())
    mixing = np.linalg.cholesky(brain @ brain.T + 0.09 * np.eye(len(brain)))
    on, off = mixing @ generator.standard_normal((2, len(brain), SAMPLES))
    stimulus, count = generator.standard_normal(SAMPLES), patterns.shape[1]
    gains = patterns * generator.lognormal(0, 0.3, count)
    on += gains @ (0.6 * stimulus + 0.8 * generator.standard_normal((count, SAMPLES)))
    return on, off, stimulus


def parcel_values(inverse, atlas, samples, stimulus):
    power = inverse.power(samples @ samples.T)
    following = (inverse.project(samples @ stimulus[:, None]) ** 2).sum(axis=(1, 2))
    coherence = atlas.reduce(
        np.sqrt(following / power / (stimulus @ stimulus)), method="percentile"
    )
    return np.array([np.log(atlas.reduce(power)), np.arctanh(coherence)])


def one_map(testbed, atlas, number, fixed):
    generator, count = np.random.default_rng([SEED, number]), len(atlas.parcels)
    rows = generator.choice(count, number % 3 + 1, replace=False)
    labels = atlas.labels[testbed.grid.index]
    fields = testbed.fields - testbed.fields.mean(axis=0)
    patterns = planted_fields(generator, testbed, atlas, fields, rows)
    differences, shares = defaultdict(list), defaultdict(list)
    shares["eloreta"] = [power_shares(leaked_power(fixed, labels, count))]
    for _ in range(SUBJECTS):
        on, off, stimulus = subject_data(generator, fields, patterns)
        both = mne.Covariance(
            np.cov(np.hstack([on, off])), testbed.info.ch_names, [], [], 2 * SAMPLES
        )
        adapted = ct.make_inverse(testbed.lead, testbed.info, data_cov=both)
        shares["lcmv"].append(power_shares(leaked_power(adapted, labels, count)))
        for solver, inverse in (("lcmv", adapted), ("eloreta", fixed)):
            a, b = (parcel_values(inverse, atlas, samples, stimulus) for samples in (on, off))
            differences[solver].append(a - b)
    for solver, changes in differences.items():
        leakage = Leakage(atlas, np.mean(shares[solver], axis=0))
        for measure, values in zip(("power", "coherence"), np.swapaxes(changes, 0, 1), strict=True):
            test = ct.stats.permutation_test(values, n_permutations=1000)
            effect = xr.DataArray(test.effect, parcel_coordinates(atlas), "parcel")
            passed = (test.p_corrected <= 0.05) & (test.effect > 0)
            marks = leakage.marks(effect, effect.copy(data=passed))
            marked = pd.DataFrame({name: mark.values != "" for name, mark in marks.items()})
            where = np.where(np.isin(np.arange(count), rows), "true", "empty")
            yield marked.assign(parcel=where, solver=solver, measure=measure, n=len(rows))[passed]


def marks():
    testbed = build_testbed(Setup(spacing="ico4"))
    fixed = ct.make_inverse(testbed.lead, testbed.info, method="eloreta")
    for atlas in map(ct.load_atlas, ("glasser", "desikan-killiany")):
        table = pd.concat(rows for n in range(MAPS) for rows in one_map(testbed, atlas, n, fixed))
        table = table.assign(either=table.leakage_from | table.unresolved_from, maps="all")
        print(f"{atlas.name}: the share of significant parcels with each mark")
        for by in (["solver", "measure"], "n", "maps"):
            print(table.pivot_table(["leakage_from", "either"], by, "parcel").round(3).to_string())
        empty, true = table.groupby("parcel").leakage_from.mean()
        print(f"{table.parcel.value_counts().to_dict()}; targets of 80% of the empty ones", end=" ")
        print(f"{verdict(empty >= 0.8)}, and 10% of the true {verdict(true <= 0.1)}")


def cost(name, study):
    command(study, "--workers", "1")
    output = str(study.with_name("results"))
    stages = [
        read_usage(output, subject).stages
        for subject in ct.read_results(output).manifest["subjects"]
    ]
    seconds = (
        pd.DataFrame(stages).map(lambda usage: usage[0], na_action="ignore").fillna(0).median()
    )
    share = seconds["leakage"] / seconds.drop("leakage").sum()
    print(
        f"{name}: {seconds['leakage']:.3f} s, adding {share:.1%}; target 10% {verdict(share < 0.1)}"
    )


def main():
    with tempfile.TemporaryDirectory() as root:
        cost("A subject of the demo", write_demo(Path(root, "demo")))
        meg = study_of(root, "meg306", 1000.0, 5, 3, 'output = "results"' + STUDY)
        cost("Five minutes of 306 MEG channels, with a shared head", meg)
    marks()
