import re
from collections import Counter

import pytest

import cortide as ct
from cortide.study import run
from factories import SENSOR_STUDY, sensor_study, status_of, write_study

pytestmark = pytest.mark.usefixtures("without_figures")
OTHER_BAND = SENSOR_STUDY.replace("[4, 30]", "[5, 20]")


@pytest.fixture
def study(tmp_path, monkeypatch):
    """It has run with two bands, and stands at the second."""
    monkeypatch.delenv("CORTIDE_CACHE")
    ct.run(sensor_study(tmp_path, 2))
    ct.run(path := write_study(tmp_path, OTHER_BAND))
    return path


def entries(study):
    store = study.parent / "results/.cortide/store"
    return Counter(path.parent.name for path in store.glob("*/*.npz"))


def test_only_what_the_study_no_longer_uses_is_removed(study, capsys):
    (mine := study.parent / "results/.cortide/store/measures/notes.txt").write_text("mine")
    before = entries(study)
    assert status_of("clean", study) == 0
    assert before - entries(study) == {"measures": 2, "halves": 2, "subjects": 2}
    assert "removed 6 unused entries" in capsys.readouterr().out
    assert mine.exists()
    write_study(study.parent, SENSOR_STUDY)  # its earlier stages serve a run that is still to come
    status_of("clean", study)
    assert entries(study) == {"clean": 2, "quality": 2, "trials": 2}


def test_a_store_that_others_may_use_needs_shared(study, capsys, monkeypatch):
    (other := study.with_name("other.toml")).write_text(SENSOR_STUDY)
    ct.run(other)
    before = entries(study)
    assert status_of("clean", study) == 2
    assert re.search("other.toml.*--shared", capsys.readouterr().err)
    other.unlink()
    monkeypatch.setenv("CORTIDE_CACHE", str(study.parent / "results/.cortide/store"))
    assert (status_of("clean", study), entries(study)) == (2, before)
    assert (status_of("clean", study, "--shared"), entries(study)["measures"]) == (0, 2)


@pytest.mark.parametrize(("band", "spared"), [("[6, 9]", True), ("[4, 30]", False)])
def test_cleaning_beside_a_run_of_other_settings(study, monkeypatch, capsys, band, spared):
    """What the run has written is spared. What it took from an earlier run, it computes again."""
    publish, done = run.publish, []

    def after_cleaning(*arguments):
        if not done:
            done.append(status_of("clean", write_study(study.parent, OTHER_BAND)))
        publish(*arguments)

    monkeypatch.setattr(run, "publish", after_cleaning)
    text = SENSOR_STUDY.replace("[4, 30]", band)
    found = ct.run(write_study(study.parent, text)).table("tracking")
    assert (done, "6 more were left" in capsys.readouterr().out) == ([0], spared)
    assert found.equals(ct.run(write_study(study.parent, 'output = "b"' + text)).table("tracking"))


def test_the_study_files_path_may_be_spelled_in_any_way(study, tmp_path):
    status_of("clean", study)
    before = entries(study)
    (tmp_path / "link").symlink_to(tmp_path)
    for other in (tmp_path / "results/../study.toml", tmp_path / "link/study.toml"):
        assert (status_of("clean", other), entries(study)) == (0, before)


def test_nothing_is_removed_for_a_slip_or_a_file_that_cannot_be_read_just_now(study, capsys):
    before = entries(study)
    write_study(study.parent, OTHER_BAND.replace("PHOTO", "FOTO"))
    assert (status_of("clean", study), status_of("status", study)) == (2, 2)
    write_study(study.parent, OTHER_BAND)
    study.with_name("002_raw.fif").write_bytes(b"half copied")
    assert (status_of("clean", study), entries(study)) == (2, before)
    assert "002_raw.fif" in capsys.readouterr().err
