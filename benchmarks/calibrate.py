"""How often each measure and design fires in simulated noise, and how often on a planted effect.

Run it as calibrate.py [SEED]. Each of 400 channels is one null, through the code of a study.
"""

import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from calibration_data import CHANNELS, STRENGTHS, conditions, write_subjects
from cortide.connectivity.pairs import METHODS
from cortide.jobs.cluster import Cluster
from cortide.jobs.executor import executor, progress_bar
from cortide.jobs.store import Store
from cortide.jobs.upkeep import using
from cortide.study.group.joining import addresses_of, each_subject, held
from cortide.study.group.testing import Tester
from cortide.study.measures import MEASURES
from cortide.study.passes import Analyst
from cortide.study.results.places import Places
from cortide.study.settings.reading import read_study
from cortide.study.subject.finding import condition_names, find_subjects
from cortide_atlases.atlas import load_atlas
from cortide_runtime.messages import collecting
from cortide_runtime.threads import granted_cores

_ONE_MOMENT = {"band": [10, 20], "n_frequencies": 2, "step": 0.25}
VARIANTS = {
    "stimulus_coherence": {"": {"frequency": 10}},
    "power": {"": {"frequency": 10}},
    "evoked": {"": {}},
    "response": {own: {"frequency": 10, "spectrum": own} for own in ("evoked", "total")},
    "spectrum": {own: {"band": [10, 11], "spectrum": own} for own in ("evoked", "total")},
    "time_frequency": {
        "power": _ONE_MOMENT,
        "dB": _ONE_MOMENT | {"tmin": -0.75, "baseline": [-0.75, -0.25]},
        "itc": _ONE_MOMENT | {"output": "itc"},
    },
    "phase_locking": {"": {"frequency": 10, "step": 1.0}},
    "cycle": {"": {"frequency": 10}},
    "connectivity": {
        method: {
            "method": method,
            "seeds": CHANNELS[:1],
            "band": [6, 16] if method == "envelope" else [9, 11],
        }
        for method in METHODS
        if method != "envelope_symmetric"  # it needs more data than channels
    },
}
NO_VALUE_A_CHANNEL = {"alpha_frequency", "dipole", "fold", "phase_velocity", "resonance"}
WHERE = {
    "spectrum": {"frequency": 10},
    "time_frequency": {"frequency": 10, "time": 1},
    "phase_locking": {"time": 1},
}
DESIGNS = (
    "paired",
    "wilcoxon",
    "anova",
    "friedman",
    "groups",
    "groups, one block",
    "covariate",
    "chance",
)
TRIALS = {  # the conditions within subjects, and between them
    "null": (["few", "many"], "own"),
    "planted": (["few_planted", "many"], "own_planted"),
    "equal": (["few_planted", "few"], "equal_planted"),
}


def tests_of(sides, own):
    """Each design's table in a study file."""
    drawn = {"n_permutations": 1000}
    paired, factors = {"a": sides[0], "b": sides[1]}, {"factors": {"condition": sides}}
    return {
        "paired": ("contrasts", paired | drawn),
        "wilcoxon": ("contrasts", paired | {"test": "wilcoxon", "correction": "fdr"}),
        "anova": ("anovas", factors),
        "friedman": ("anovas", factors | {"test": "friedman"}),
        "groups": ("contrasts", {"a": own, "groups": "group", "correction": "none"} | drawn),
        "groups, one block": ("contrasts", {"a": own, "groups": "group"} | drawn),
        "covariate": ("contrasts", {"a": own, "covariate": "age", "correction": "none"} | drawn),
        "chance": ("contrasts", {"a": sides[0], "b": "chance"} | drawn),
    }


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value)


def write_study(folder, measures):
    tables = {
        "participants": "people.tsv",
        "recordings": {"path": "{subject}-epo.fif"},
        "epochs": {
            "conditions": {name: name for name in conditions(True)},
            "tmin": 0,
            "tmax": 2,
            "window": 1.0,
        },
        "measures": measures,
    }
    for (name, measure), (trial, sides) in product(measures.items(), TRIALS.items()):
        chance = MEASURES[measure["kind"]](**measure).chance
        for design, (section, test) in tests_of(*sides).items():
            if design != "chance" or (chance.exists and chance.surrogate != "shifted"):
                common = {"measure": name, "where": WHERE.get(measure["kind"], {})}
                tables.setdefault(section, {})[f"{name}|{design}|{trial}"] = test | common
    path = Path(tempfile.mkstemp(".toml", dir=folder)[1])
    path.write_text("\n".join(f"{key} = {_toml(value)}" for key, value in tables.items()))
    return path


def p_values(path):
    """As `cortide run` finds them, without its files and figures."""
    study, store = read_study(path), Store(path.with_suffix(""))
    subjects = find_subjects(study)
    names = condition_names(study, subjects)
    with (
        threadpool_limits(1),
        using(store, None) as scratch,
        executor(Cluster(), store.folder) as execute,
    ):
        outcomes, grounds = Analyst(store, execute, progress_bar(False)).analyse_all(
            study, subjects
        )
        if failures := [why for outcome in outcomes for why in outcome.failures.values()]:
            raise SystemExit(failures[0])
        plain = {
            name: held(
                each_subject(addresses_of(name, outcomes), store, names), len(outcomes), scratch
            )
            for name in study.measures
        }
        tester = Tester(study, names, outcomes, store, Places(load_atlas(), {}), plain, scratch)
        with collecting():
            found = {name: tester.run(name, grounds[name], set).dataset for name in study.tests}
    return {name: own["p"].values.ravel()[-len(STRENGTHS) :] for name, own in found.items()}


def power(p, at_equal_counts):
    """At the strength that equal counts find 90% of the time, by a logistic curve through each."""
    strengths = np.log(STRENGTHS)[:, None]
    ours, equal = (
        LogisticRegression(C=100).fit(strengths, x <= 0.05) for x in (p, at_equal_counts)
    )
    return ours.predict_proba((np.log(9) - equal.intercept_) / equal.coef_)[0, 1]


def main(seed):
    assert set(VARIANTS) | NO_VALUE_A_CHANNEL == set(MEASURES), "Give the new measure a variant."
    measures = {
        f"{kind} {name}".strip(): {"kind": kind, "level": "sensor"} | settings
        for kind, own in VARIANTS.items()
        for name, settings in own.items()
    }
    p, paths = {}, []
    with tempfile.TemporaryDirectory() as root:
        for linked in (False, True):
            (folder := Path(root, str(linked))).mkdir()
            write_subjects(folder, linked=linked, seed=seed)
            own = [
                item for item in measures.items() if linked == (item[1]["kind"] == "connectivity")
            ]
            paths += [write_study(folder, dict(own[start::2])) for start in (0, 1)]
        with ProcessPoolExecutor(granted_cores(), get_context("spawn")) as pool:
            for found in pool.map(p_values, paths):
                p |= found
    rates, powers = (pd.DataFrame(np.nan, measures, DESIGNS) for _ in range(2))
    for name, design in product(measures, DESIGNS):
        if f"{name}|{design}|null" in p:
            null, planted, equal = (p[f"{name}|{design}|{trial}"] for trial in TRIALS)
            rates.loc[name, design], powers.loc[name, design] = (
                np.mean(~(null > 0.05)),
                power(planted, equal),
            )
    print(f"False positives at 0.05, in %:\n{(100 * rates).round(1).to_string(na_rep='')}")
    print(f"\nPlanted effects found, in %:\n{(100 * powers).round().to_string(na_rep='')}")
    highest, mean, least = rates.max(axis=None), rates.mean(axis=None), powers.min(axis=None)
    print(
        f"\nHighest rate {highest:.3f} (limit 0.085), mean {mean:.3f} (0.055); "
        f"least power {least:.2f} (0.75)."
    )
    return int(highest > 0.085 or mean > 0.055 or least < 0.75)


if __name__ == "__main__":
    mne.set_log_level("error")
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 0))
