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


def result_tables(folder):
    return [path for path in folder.glob("*/*.tsv") if path.parent.name != "quality"]


def test_every_released_name_is_still_offered(released):
    command = [sys.executable, released / "surface.py"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout[:5]) == (0, "0 of "), done.stdout + done.stderr


@pytest.mark.parametrize("most_loaded", [0, 1e9])
@pytest.mark.parametrize(("release", "n_tables"), [("format-1", 7), ("format-2", 14)])
def test_released_results_open_whole(
    released, monkeypatch, tmp_path, most_loaded, release, n_tables
):
    monkeypatch.setattr("cortide.study.results.reading._MOST_LOADED", most_loaded)
    results = ct.read_results(folder := released / release / "results")
    assert len(result_tables(folder)) == n_tables
    for path in result_tables(folder):
        stored = results.table(path.stem)
        written = read_tsv(path)
        for name in stored.select_dtypes(exclude="number"):  # empty text is written as n/a
            written[name] = written[name].astype(object).where(written[name].notna(), "")
        pd.testing.assert_frame_equal(stored, written, check_dtype=False, check_names=False)
    ct.view(results).save(tmp_path / "brain.html")


def _apart_from_corrections(name, new, old):
    """What must be the same in a table of two groups of equal size. The release's p-values were too
    small if their variances differed, and its clusters were formed as if they did not."""
    if name == "halves.subjects":
        by = ["test_row", "subject"]
        return (table.sort_values(by, ignore_index=True) for table in (new, old))
    if name == "halves.clusters":  # the one cluster that is left has a single place
        assert new[["size", "p"]].to_numpy().tolist() == [[1, pytest.approx(20 / 70)]]
        kept = ["size", "peak_t", "frequency", "peak"]
        return new[kept], old.loc[[1], kept].set_axis(new.index)
    assert new["p"].sum() > old["p"].sum()
    assert new["p"].to_numpy() == pytest.approx(old["p"], abs=0.12)
    assert new["p_corrected"].tolist() == pytest.approx([20 / 70] + [1] * 33)
    kept = old.columns.difference(["p", "p_corrected", "cluster", "mass"])
    return new[kept], old[kept]


@pytest.mark.usefixtures("without_figures")
@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_the_released_study_gives_all_that_it_gave(released, data, tmp_path, release):
    text = (released / release / "study.toml").read_text().replace("../../data", str(data))
    text = text.replace("participants.tsv", str(released / release / "participants.tsv"))
    (tmp_path / "study.toml").write_text(text)
    now, then = ct.run(tmp_path / "study.toml"), ct.read_results(released / release / "results")
    assert set(then.manifest) <= set(now.manifest)
    for path in then.folder.rglob("*.*"):
        assert (now.folder / path.relative_to(then.folder)).exists()
    for path in result_tables(then.folder):
        old = then.table(path.stem)
        new = now.table(path.stem)[list(old)]
        if path.stem.startswith("halves"):
            new, old = _apart_from_corrections(path.stem, new, old)
        pd.testing.assert_frame_equal(new, old, rtol=1e-4, atol=0)


@pytest.mark.parametrize(
    "path",
    sorted(Path(__file__).parent.glob("*/*.toml")),
    ids=lambda p: f"{p.parent.name} {p.stem}",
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
