"""Findings through whole studies: sources planted in real noise, in another head than the study's."""

import re

import mne
import numpy as np
import pytest

import cortide as ct
from cortide.inverse.lead_fields import lead_field_of
from cortide.simulate.cortex import patch, patch_field
from cortide.study.report.findings import location
from cortide_atlases.template import white_points
from factories import read_tsv, run_text
from known_sources import seizure_findings

pytestmark = pytest.mark.usefixtures("without_figures")

PATCHES = {
    "rh V1": patch("rh", "V1", (0.014, -0.1, 0), 0.009),
    "lh 4": patch("lh", "4", (-0.04, -0.02, 0.06), 0.009),
}
START = """
recordings.path = "{subject}-epo.fif"
participants = "people.tsv"
epochs.conditions = { on = [1], off = [2] }
inverse.method = "sloreta"
"""
STUDY = """
head = { spacing = "ico3", bem_vertices = 642 }
measures.beta = { kind = "power", band = [18, 24] }
measures.erp = { kind = "evoked", time_course = true, baseline = [0, 0.1] }
contrasts.beta_change = { measure = "beta", a = "on", b = "off" }
contrasts.by_trial = { measure = "beta", a = "on", b = "off", unit = "trial", where.subject = "0", n_permutations = 200 }
contrasts.elsewhere = { measure = "beta", a = "on", b = "off", where.parcel = "V4" }
contrasts.response = { measure = "erp", a = "on", b = "off", correction = "cluster", n_permutations = 200 }
contrasts.sides = { measure = "beta", a.hemisphere = "lh", b.hemisphere = "rh", where.condition = "on" }
contrasts.nothing = { measure = "beta", a = "off", groups = "group" }
anovas.factor = { measure = "beta", factors.condition = ["on", "off"] }
"""


def band_noise(generator, low, high, delay=0):
    spectra, frequencies = np.zeros((29, 41), complex), np.arange(low, high + 1)
    spectra[:, frequencies] = generator.standard_normal((29, 2 * len(frequencies))).view(complex)
    both = np.fft.irfft([spectra, spectra * np.exp(-2j * np.pi * np.arange(41) * delay)])
    return both / both.std()


@pytest.fixture(scope="module")
def folder(tmp_path_factory, data):
    """Beta is on in right V1 and off in the left hand's cortex. Each has an evoked response, at 300
    and at 700 ms, and they are coupled at 30 Hz."""
    folder, generator = tmp_path_factory.mktemp("findings"), np.random.default_rng(0)
    for number in range(12):
        raw = mne.io.read_raw_edf(data / f"eegmmidb-rest/S{number + 1:03d}R02.edf", preload=True)
        mne.datasets.eegbci.standardize(raw.filter(1, 34))
        info = mne.create_info(raw.ch_names, 80.0, "eeg")
        if number == 0:
            lead = lead_field_of(
                ct.make_forward(info, bem_vertices=642, conductivity=(0.3, 0.012, 0.3))
            )
            fields = np.array([patch_field(lead, each) for each in PATCHES.values()])
            visual, motor = 3e-6 * (fields / fields.std(axis=1, keepdims=True))[:, :, None]
        samples = raw.get_data()[:, : 160 * 58 : 2].reshape(64, 58, 80).swapaxes(0, 1)
        on, off = np.split(samples := generator.permutation(samples), 2)
        early, late = np.exp(-(((np.arange(80) / 80 - [[0.3], [0.7]]) / 0.05) ** 2))
        driver, follower = band_noise(generator, 27, 32, delay=0.008)[:, :, None]
        on += visual * (2 * band_noise(generator, 18, 24)[0][:, None] + 12 * early + driver)
        on += motor * (9 * late + follower)
        off += motor * 1.5 * band_noise(generator, 18, 24)[0][:, None]
        events = np.c_[80 * np.arange(58), np.zeros(58, int), np.repeat([1, 2], 29)]
        order = generator.permutation(58)
        events[:, 2] = events[order, 2]
        mne.EpochsArray(samples[order], info, events).save(folder / f"{number}-epo.fif")
    people = "".join(f"{number}\t{'ab'[number % 2]}\n" for number in range(12))
    (folder / "people.tsv").write_text(f"subject\tgroup\n{people}")
    return folder


@pytest.fixture(scope="module")
def results(folder):
    with pytest.MonkeyPatch.context() as patched:
        for name in (
            "figures.measure_figures",
            "tested_figures.other_figures",
            "tested_figures._maps",
        ):
            patched.setattr(f"cortide.study.report.{name}", lambda *_, **__: [])
        return run_text(folder, START + STUDY)


def assert_at(finding, source, end=""):
    centre = 1000 * white_points()[PATCHES[source]].mean(axis=0)
    assert np.linalg.norm([finding[end + axis] for axis in "xyz"] - centre) < 25
    assert source in finding[f"{end}confidence_region"].split(", ")


def sentence(results, name):
    return next(text for text in results.manifest["findings"] if text.startswith(f"{name}: "))


def test_each_source_is_one_finding_with_the_tables_effect(results):
    findings, table = results.table("beta_change.findings"), results.table("beta_change")
    rise, fall = findings.sort_values("effect", ascending=False).to_dict("records")
    assert_at(rise, "rh V1")
    assert_at(fall, "lh 4")
    assert rise["effect"] > 0 > fall["effect"]
    assert findings.effect.abs().is_monotonic_decreasing
    tested = table.loc[findings.test_row].reset_index()
    assert findings[["effect", "p_corrected"]].equals(tested[["effect", "p_corrected"]])
    assert (findings.tested_at == tested.hemisphere + " " + tested.parcel).all()
    assert (findings.p_corrected <= 0.05).all()
    assert len(read_tsv(results.folder / "contrasts/beta_change.findings.tsv")) == 2


def test_the_report_and_the_viewer_lead_with_the_first(results):
    first = results.table("beta_change.findings").iloc[0]
    finding = results.manifest["findings"][0]
    assert re.match(
        r"beta_change: Power \(beta\) differed between on and off in \w+ \w+ cortex", finding
    )
    assert f"MNI {round(first.x)}, {round(first.y)}, {round(first.z)} mm" in finding
    assert "leakage" not in finding.lower()
    assert results.table("beta_change.subjects_at_findings").test_row[0] == first.test_row
    assert (results.folder / "figures/beta_change_regions.png").exists()
    layer = ct.view(results).scene.layers[0]
    assert (layer.opens_at, f"{layer.name}: {layer.finding}") == (first.test_row, finding)


@pytest.mark.parametrize("name", ["factor", "by_trial"])
def test_other_designs_find_both(results, name):
    motor, visual = results.table(f"{name}.findings").sort_values("x").to_dict("records")
    assert_at(visual, "rh V1")
    assert_at(motor, "lh 4")


def test_a_chosen_parcel_is_not_taken_for_the_source(results):
    finding = results.table("elsewhere.findings").query("effect > 0").iloc[0]
    assert_at(finding, "rh V1")
    assert finding.tested_at == "rh V4"
    assert re.search(
        r"At the most significant, rh V4.* Among all places", sentence(results, "elsewhere")
    )


def test_a_test_between_the_hemispheres_names_no_source(results):
    assert (results.table("sides").p_corrected <= 0.05).any()
    assert "sides.findings" not in results.manifest["tables"]


def test_responses_are_found_at_their_own_times(results):
    early, late = results.table("response.findings").head(2).sort_values("time").to_dict("records")
    for finding, source, time in ((early, "rh V1", 0.3), (late, "lh 4", 0.7)):
        assert_at(finding, source)
        assert finding["time"] == pytest.approx(time, abs=0.02)
        assert finding["time_from"] < time < finding["time_to"]
    assert re.search(r"at \d{3}(\.\d)? ms", sentence(results, "response"))


def test_a_link_is_one_finding(folder):
    text = """
    output = "links"
    head = { spacing = "ico3", bem_vertices = 642, atlas = "desikan" }
    measures.links = { kind = "connectivity", method = "wpli", band = [27, 32] }
    contrasts.coupling = { measure = "links", a = "on", b = "off", correction = "fdr" }
    """
    results = run_text(folder, START + text)
    assert (results.table("coupling").p_corrected <= 0.05).sum() > 100
    (link,) = results.table("coupling.findings").to_dict("records")
    regions = [link[f"{end}confidence_region"].split(", ") for end in ("", "target_")]
    assert "lh precentral" in regions[0]
    assert "rh lateraloccipital" in regions[1]
    assert re.search(
        r"link between left .* and right .*visual cortex", sentence(results, "coupling")
    )


@pytest.mark.parametrize(("second", "is_uncertain"), [("rh V2", False), ("lh V1", True)])
def test_a_region_across_the_midline_claims_no_side(second, is_uncertain):
    finding = {"hemisphere": "rh", "parcel": "V1", "x": 9, "y": -92, "z": 0, "wide": False}
    finding |= {"confidence_region": f"rh V1, {second}", "radius_mm": 30}
    assert ("in the other hemisphere" in location(finding, "significant")) == is_uncertain


def test_no_effect_leaves_an_empty_table(results):
    table = read_tsv(results.folder / "contrasts/nothing.findings.tsv")
    assert table.empty
    assert {"hemisphere", "parcel", "x", "effect", "p_corrected", "confidence_region"} <= set(table)


def test_a_volume_and_a_model(folder):
    text = """
    output = "volume"
    head = { grid = 12, bem_vertices = 642, atlas = "desikan" }
    measures.beta = { kind = "power", band = [18, 24] }
    contrasts.change = { measure = "beta", a = "on", b = "off" }
    models.mixed = { measure = "beta", formulas = "log(value) ~ condition + (1 | subject)" }
    """
    results, centre = (
        run_text(folder, START + text),
        1000 * white_points()[PATCHES["rh V1"]].mean(axis=0),
    )
    for name in ("change", "mixed"):
        visual = results.table(f"{name}.findings").sort_values("y").iloc[0]
        assert np.linalg.norm(visual[["x", "y", "z"]].to_numpy(float) - centre) <= visual.radius_mm
        assert "rh lateraloccipital" in visual.confidence_region
        assert "central" not in visual.confidence_region


def test_a_real_seizure_is_found_at_the_resection_without_a_contrast(tmp_path, data):
    """Through the beamformer, the power peaks 45 mm away."""
    results, resected = seizure_findings(data, tmp_path)
    first = results.table("ictal.findings").iloc[0]
    assert f"{first.hemisphere} {first.parcel}" in resected
    assert "temporal cortex (through sLORETA)" in results.manifest["findings"][0]
