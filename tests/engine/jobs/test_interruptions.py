"""Whatever befalls a run, it ends, after a rerun at most, with the tables of an undisturbed one."""

import errno
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

import cortide as ct
from cortide.jobs.store import Store
from cortide.study import passes
from cortide.study.subject import task
from factories import SENSOR_STUDY, sensor_study

CONTRAST = '[contrasts.c]\nmeasure = "tracking"\na = "on"\nb = "off"\nn_permutations = 200\n'
N_SUBJECTS = 12


def start(folder, *options, **more):
    command = [sys.executable, "-m", "cortide", "run", "study.toml", *options]
    return subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **more
    )


def finished(process):
    printed = process.communicate(timeout=200)[1]
    return process.returncode, printed


def tables(folder):
    return {path.name: path.read_text() for path in (folder / "results").rglob("*.tsv")}


def entries(folder):
    return sorted(folder.glob("store/subjects/[0-9a-f]*.npz"))


def until_begun(folder, process):
    while not entries(folder):
        assert process.poll() is None
        time.sleep(0.005)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    study = sensor_study(
        tmp_path_factory.mktemp("calm"), N_SUBJECTS, 'cache = "store"' + SENSOR_STUDY + CONTRAST
    )
    ct.run(study)
    return study.parent


@pytest.fixture
def folder(tmp_path, undisturbed):
    shutil.copytree(
        undisturbed, tmp_path, ignore=shutil.ignore_patterns("store", "results"), dirs_exist_ok=True
    )
    return tmp_path


def test_a_killed_worker_among_two(folder, undisturbed):
    until_begun(folder, process := start(folder, "--workers", "2"))
    psutil.Process(process.pid).children()[-1].kill()
    assert finished(process)[0] == 0
    assert tables(folder) == tables(undisturbed)


def test_a_killed_worker_of_dask_among_two_on_loopback(folder, undisturbed):
    command = [sys.executable, "-c", "import cortide; cortide.run('study.toml', workers=2)"]
    until_begun(folder, process := subprocess.Popen(command, cwd=folder))
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
    listening = {
        c.laddr.ip for each in family for c in each.net_connections() if c.status == "LISTEN"
    }
    next(each for each in family if "spawn_main" in " ".join(each.cmdline())).kill()
    assert finished(process)[0] == 0
    assert tables(folder) == tables(undisturbed)
    assert listening == {"127.0.0.1"}


def test_a_killed_run_resumes(folder, undisturbed):
    until_begun(folder, process := start(folder))
    process.kill()
    assert finished(process)[0] == -signal.SIGKILL
    kept = {path: path.stat().st_mtime_ns for path in entries(folder)}
    ct.run(folder / "study.toml")
    assert tables(folder) == tables(undisturbed)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_a_full_disk(folder, undisturbed):
    status, printed = finished(
        start(folder, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, -1)))
    )
    assert status == 1
    assert "space" in printed
    assert "Traceback" not in printed
    with pytest.raises(ct.InputError, match="run the study again"):
        ct.read_results(folder / "results")
    ct.run(folder / "study.toml")
    assert tables(folder) == tables(undisturbed)


def test_a_disk_that_is_full_for_a_moment_costs_no_subject(folder, undisturbed, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as while_full:
        while_full.setattr(Store, "put", full)
        monkeypatch.setattr(passes, "time", SimpleNamespace(sleep=lambda _: while_full.undo()))
        assert not ct.run(folder / "study.toml").failed
    assert tables(folder) == tables(undisturbed)


def test_two_runs_at_once(folder, undisturbed):
    assert [finished(process)[0] for process in [start(folder), start(folder)]] == [0, 0]
    assert tables(folder) == tables(undisturbed)


def test_a_separate_scheduler(folder, undisturbed):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert finished(start(folder, "--scheduler", cluster.scheduler_address))[0] == 0
    assert tables(folder) == tables(undisturbed)


def test_only_what_changed_or_was_damaged_is_redone(folder, undisturbed, monkeypatch):
    computed, compute, study = [], task._run_stages, folder / "study.toml"
    monkeypatch.setattr(
        task, "_run_stages", lambda *x: computed.append(x[0].subject.name) or compute(*x)
    )
    (folder / "012_raw.fif").rename(folder / "later")
    ct.run(study)
    (folder / "later").rename(folder / "012_raw.fif")
    damaged = bytearray(entries(folder)[0].read_bytes())
    damaged[len(damaged) // 2 : len(damaged) // 2 + 300] = bytes(300)
    entries(folder)[0].write_bytes(damaged)
    computed.clear()
    ct.run(study)
    assert len(computed) == 2
    assert "012" in computed
    assert tables(folder) == tables(undisturbed)
    written = {
        path: path.stat().st_mtime_ns for path in folder.glob("results/*/*") if path.is_file()
    }
    ct.run(study)
    assert all(
        path.stat().st_mtime_ns == then
        for path, then in written.items()
        if ".cortide" not in path.parts
    )
    study.write_text(study.read_text() + 'correction = "fdr"')
    ct.run(study)
    changed = {
        path.name
        for path, then in written.items()
        if path.stat().st_mtime_ns != then and ".cortide" not in path.parts
    }
    results = {f"c{part}.{ending}" for part in ("", ".subjects") for ending in ("tsv", "nc")}
    figures = {f"c{part}.{ending}" for part in ("", "_subjects") for ending in ("png", "svg")}
    assert (len(computed), changed) == (2, results | figures)
