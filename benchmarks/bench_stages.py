"""Stored stages and the streaming group step: memory against subjects, and the time of reruns."""

import shutil
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import mne
import numpy as np
from scipy import stats

import cortide as ct
from cortide.simulate.layouts import layout_info
from cortide.simulate.papers import PAPERS
from harness import agree, peak_memory, timed, verdict
from studies import command, seconds_for

LINKS = """
recordings.path = "{subject}_{condition}_raw.fif"
inverse.method = "sloreta"
measures.links = { kind = "connectivity", band = [8, 13] }
contrasts.change = { measure = "links", a = "rest", b = "task" }
"""
CLEANED = """
recordings.path = "sub-{subject}_raw.fif"
preprocess.band = [1, 45]
ica = {}
epochs = { conditions = { none = "none", bright = "bright" }, tmin = 2, tmax = 6, window = 1.0 }
measures.tracking = { kind = "stimulus_coherence", frequency = 10 }
measures.rhythm = { kind = "power", band = [8, 13] }
contrasts.light = { measure = "rhythm", a = "bright", b = "none" }
"""


def links_study(root, n_subjects):
    """Each subject has noise of its own, so that every pair varies and is tested."""
    folder, info = Path(tempfile.mkdtemp(dir=root)), layout_info("eeg64", 128.0)
    generator = np.random.default_rng(0)
    for number, condition in product(range(n_subjects), ("rest", "task")):
        samples = 1e-5 * generator.standard_normal((64, 20 * 128))
        mne.io.RawArray(samples, info).save(folder / f"{number}_{condition}_raw.fif")
    (folder / "study.toml").write_text(LINKS)
    return folder / "study.toml"


def memory(root):
    peaks = []
    for n_subjects in (20, 200):
        peak, seconds = peak_memory(seconds_for, study := links_study(root, n_subjects))
        results = ct.read_results(study.with_name("results"))
        tested = results.contrasts["change"]
        # A parcel has no natural sign, so the contrast tests magnitudes.
        z = np.arctanh(abs(results.measures["links"]["value"][:, :, :500]))
        check = agree(tested["t"][:500], stats.ttest_rel(z[:, 0], z[:, 1]).statistic, 1e-9)
        print(
            f"{int(tested['p'].count()):,} pairs in {n_subjects} subjects: {peak:.2f} GB, "
            f"1.5 GB {verdict(peak < 1.5)}; {seconds:.0f} s; t and SciPy's {check}"
        )
        peaks.append(peak)
        shutil.rmtree(study.parent)
    print(f"Their ratio: {(ratio := max(peaks) / min(peaks)):.2f}, 1.3 {verdict(ratio <= 1.3)}")


def reruns(root):
    (folder := Path(root, "cleaned")).mkdir()
    PAPERS["lingelbach"](folder, n_subjects=12, n_trials=12)
    (study := folder / "study.toml").write_text(CLEANED)
    first = command(study)
    study.write_text(CLEANED.replace("[8, 13]", "[15, 25]"))
    second = command(study)
    (fresh := folder / "fresh.toml").write_text('output = "fresh"' + study.read_text())
    command(fresh)
    values = (ct.read_results(folder / name).table("rhythm").value for name in ("results", "fresh"))
    print(
        f"A study with ICA: {first:.1f} s, and {second:.1f} s after a change of band: "
        f"{second / first:.2f}, a fifth {verdict(second < first / 5)}; "
        f"it and a fresh run {agree(*values, 0)}"
    )
    unchanged = min(command(study) for _ in range(5))
    importing = [sys.executable, "-c", "import mne, xarray, dask"]
    imports = timed(lambda: subprocess.run(importing, check=True), 5)[0]
    print(
        f"An unchanged rerun: {unchanged:.2f} s, against {imports:.2f} s to import MNE, xarray "
        f"and dask: {verdict(unchanged < imports)}"
    )
    helping = [sys.executable, "-m", "cortide", "--help"]
    seconds = timed(lambda: subprocess.run(helping, check=True, capture_output=True), 5)[0]
    print(f"cortide --help: {seconds:.2f} s, half a second {verdict(seconds < 0.5)}")


def main():
    with tempfile.TemporaryDirectory() as root:
        memory(root)
        reruns(root)
