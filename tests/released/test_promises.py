"""What releases offered still works. Beside this file are each release's example study files."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import cortide as ct
from cortide.study.preflight import name_checks
from cortide.study.settings.reading import read_study
from cortide.study.subject.finding import Source, Subject
from factories import ROOT, read_tsv


@pytest.fixture(scope="module")
def released(data):
    folder = data.parent / "released"
    if not folder.is_dir():
        reason = f"What was released is not in {folder}."
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder


def test_every_released_name_is_still_offered(released):
    command = [sys.executable, released / "surface.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout[:5]) == (0, "0 of "), done.stdout + done.stderr


@pytest.mark.parametrize("most_loaded", [0, 1e9])
def test_released_results_open_whole(released, monkeypatch, tmp_path, most_loaded):
    monkeypatch.setattr("cortide.study.results.reading._MOST_LOADED", most_loaded)
    results = ct.read_results(folder := released / "format-1/results")
    tables = sorted(folder.glob("*/*.tsv"))
    assert len(tables) == 7
    for path in tables:
        written = read_tsv(path).fillna({"reason": ""})
        pd.testing.assert_frame_equal(
            results.table(path.stem), written, check_dtype=False, check_names=False
        )
    ct.view(results).save(tmp_path / "brain.html")


@pytest.mark.usefixtures("without_figures")
def test_the_released_study_gives_all_that_it_gave(released, data, tmp_path):
    text = (released / "format-1/study.toml").read_text().replace("../../data", str(data))
    (tmp_path / "study.toml").write_text(text)
    now, then = ct.run(tmp_path / "study.toml"), ct.read_results(released / "format-1/results")
    assert set(then.manifest) <= set(now.manifest)
    for path in then.folder.rglob("*.*"):
        assert (now.folder / path.relative_to(then.folder)).exists()
    for path in then.folder.glob("*/*.tsv"):
        old = then.table(path.stem)
        pd.testing.assert_frame_equal(now.table(path.stem)[list(old)], old, rtol=1e-4, atol=0)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("*/*.toml")), ids=lambda p: p.stem
)
def test_released_study_files_are_accepted(path):
    study = read_study(path)
    sources = [
        Source(path, {"condition": entry.condition} if entry.condition else {}, entry)
        for entry in study.recordings
    ]
    checks = name_checks(study, [Subject(name, sources) for name in ("01", "02")])
    assert len(checks) >= len(study.measures) > 0
    for check in checks:
        check()
