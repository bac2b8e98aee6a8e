import hashlib
import json
import subprocess
import sys

import numpy as np
import pytest

import cortide as ct
from factories import SENSOR_STUDY, flicker_raw, read_tsv, sensor_study, status_of, write_study

STUDY = SENSOR_STUDY + '[contrasts.on_vs_off]\nmeasure = "tracking"\na = "on"\nb = "off"\n'


def test_outputs(tmp_path):
    assert status_of("run", sensor_study(tmp_path, 7, STUDY)) == 0
    folder = tmp_path / "results"
    table = read_tsv(folder / "measures/tracking.tsv")
    assert list(table)[:4] == ["subject", "condition", "channel", "value"]
    z = np.arctanh(table.pivot(index="subject", columns=["condition", "channel"], values="value"))
    contrast = read_tsv(folder / "contrasts/on_vs_off.tsv").set_index("channel")
    assert list(contrast)[:4] == ["effect", "t", "p", "p_corrected"]
    np.testing.assert_allclose(contrast.effect, (z["on"] - z["off"]).mean()[contrast.index])
    assert contrast.p_corrected["Oz"] == 2 / 128
    results = ct.read_results(folder)
    np.testing.assert_allclose(results.table("tracking").value, table.value)
    recording = tmp_path / "007_raw.fif"
    digest = hashlib.sha256(recording.read_bytes()).hexdigest()
    assert results.manifest["inputs"][str(recording)] == digest
    assert results.manifest["settings"]["epochs"]["overlap"] == 0.5
    report = (folder / "report.html").read_text()
    assert report.count("data:image/png") == len(list(folder.glob("figures/*.png"))) >= 3
    assert "http" not in report.replace("http://www.w3.org", "")[:2000]


@pytest.mark.usefixtures("without_figures")
def test_a_corrupt_file_and_a_missing_condition_are_reported(tmp_path, capsys):
    study = sensor_study(tmp_path, 5, STUDY)
    (tmp_path / "001_raw.fif").write_bytes(b"not a recording")
    flicker_raw(np.random.default_rng(0), codes=[11] * 4).save(tmp_path / "006_raw.fif")
    assert status_of("run", study) == 1
    printed = capsys.readouterr().err
    assert "001_raw.fif could not be read" in printed
    assert "left out for lacking a condition: 006" in printed
    assert "smallest possible corrected p is 0.125" in printed
    assert "Traceback" not in printed
    assert ct.read_results(tmp_path / "results").contrasts["on_vs_off"].n_subjects == 4


@pytest.mark.usefixtures("without_figures")
def test_results_are_never_stale_and_others_files_are_safe(tmp_path):
    study = sensor_study(tmp_path)
    first = ct.run(study).table("tracking")
    flicker_raw(np.random.default_rng(9)).save(tmp_path / "001_raw.fif", overwrite=True)
    assert not first.equals(ct.run(study).table("tracking"))
    mine = tmp_path / "results/measures/renamed.tsv"
    mine.write_text("mine")
    with pytest.raises(ct.InputError, match="not written by Cortide"):
        ct.run(write_study(tmp_path, SENSOR_STUDY.replace("tracking", "renamed")))
    ct.run(write_study(tmp_path, SENSOR_STUDY.replace("tracking", "other")))
    assert {p.name for p in mine.parent.iterdir()} == {"other.tsv", "other.nc", "renamed.tsv"}
    assert mine.read_text() == "mine"


def test_labels_stay_text(tmp_path):
    text = SENSOR_STUDY.replace("on =", '"<b>$x^$../a" =').replace("off =", '"=1+1" =')
    results = ct.run(sensor_study(tmp_path, 1, text))
    assert "<b>$" not in (results.folder / "report.html").read_text()
    assert set(read_tsv(results.folder / "measures/tracking.tsv").condition) == {
        "<b>$x^$../a",
        "'=1+1",
    }
    assert set(results.table("tracking").condition) == {"<b>$x^$../a", "=1+1"}
    assert {path.parent.name for path in tmp_path.rglob("*.png")} == {"figures"}


@pytest.mark.usefixtures("without_figures")
def test_a_later_format_is_refused(tmp_path):
    results = ct.run(sensor_study(tmp_path))
    (results.folder / "manifest.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(ct.InputError, match="Upgrade"):
        ct.read_results(results.folder)


def test_refusals_exit_with_2(tmp_path, capsys):
    assert status_of("run", tmp_path / "absent.toml") == 2
    assert "absent.toml cannot be read" in capsys.readouterr().err
    assert status_of("run", "--wrkers", "2") == 2


def test_the_command_starts_without_the_heavy_libraries():
    check = "import sys, cortide.cli; sys.exit(bool({'numpy', 'mne'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
