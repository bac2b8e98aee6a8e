import io
import re
import shutil
from contextlib import redirect_stdout

import nibabel
import numpy as np
import pytest

import cortide as ct
from cortide.cli import main
from cortide.study.demo import write_demo
from factories import status_of


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Its folder, and what it printed."""
    folder = tmp_path_factory.mktemp("demo")
    with redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit, match="0"):
        main(["demo", str(folder)])
    return folder, printed.getvalue()


def test_the_demo_finds_what_it_planted(demo):
    assert "These data are simulated" in demo[1]
    results = ct.read_results(demo[0] / "results")
    opening = results.manifest["findings"][0].partition(". ")[0]
    assert "right visual cortex for stimulus left" in opening
    assert "left visual cortex for stimulus right" in opening
    assert "reversed between the stimuli" in opening
    assert "possibly in the other hemisphere" in results.manifest["findings"][0]  # V1 is medial
    regions = results.table("attention.findings").groupby("stimulus").confidence_region.first()
    assert "rh V1" in regions["left"].split(", ")
    assert "lh V1" in regions["right"].split(", ")
    table = results.table("tracking")
    mean = table.groupby(["stimulus", "hemisphere", "parcel"]).value.mean()
    effect = results.table("attention").set_index(["stimulus", "hemisphere", "parcel"]).effect
    for stimulus, hemisphere, sign in (("left", "rh", 1), ("right", "lh", -1)):
        assert mean[stimulus].idxmax() in [(hemisphere, parcel) for parcel in ("V1", "V2")]
        assert sign * effect[stimulus, hemisphere, "V1"] > 0.1
    assert table.surrogate.max() < mean.max()
    report = (results.folder / "report.html").read_text()
    assert "These data are simulated" in report
    assert "tracking_truth_left" in report
    tables = re.findall(r"Largest values: .*?stimulus (\w+) <(.*?)</table>", report, re.S)
    assert len(tables) == 4
    for stimulus, rows in tables:
        planted, mirror = ("rh", "lh") if stimulus == "left" else ("lh", "rh")
        marks = dict(re.findall(r"<td>(.h)</td><td>V1</td><td>.*?</td><td>(.*?)</td>", rows))
        assert marks == {planted: "", mirror: f"{planted} V1"}
    stored = results.measures["tracking"]["vertex_value"].sel(
        condition="attend_left", stimulus="left"
    )
    gifti = nibabel.load(results.folder / "measures/tracking.rh.func.gii").darrays[0].data
    np.testing.assert_allclose(
        gifti, np.tanh(np.arctanh(stored).mean("subject"))[10242:], rtol=1e-5
    )


def test_the_demo_has_all_its_figures_without_opengl(demo, with_opengl, request, capsys):
    folder = demo[0] / "results"
    before = ct.read_results(folder).manifest
    leading = [name for name, by in before["renderers"].items() if by == "pyvista"]
    assert leading == [f"figures/attention_{side}_regions.png" for side in ("left", "right")]
    assert before["warnings"] == []
    shutil.rmtree(folder / "figures")
    request.getfixturevalue("without_opengl")
    assert status_of("run", demo[0] / "study.toml") == 0
    after = ct.read_results(folder).manifest
    assert after["files"].keys() == before["files"].keys()
    assert after["renderers"] == dict.fromkeys(before["renderers"], "builtin")
    assert len(after["warnings"]) == capsys.readouterr().err.count("Install libegl1") == 1
    study = demo[0] / "insisting.toml"
    text = (demo[0] / "study.toml").read_text()
    study.write_text(text.replace("[report]", '[report]\nrenderer = "pyvista"'))
    assert status_of("run", study) == 2
    assert "Install libegl1" in capsys.readouterr().err


def test_the_demo_keeps_a_users_study_file(tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    with pytest.raises(ct.InputError, match="not written by Cortide"):
        write_demo(tmp_path)
    assert (tmp_path / "study.toml").read_text() == "mine"
