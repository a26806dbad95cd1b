import os
import shutil
import signal
import subprocess
import sys

import pytest

from job.support import assert_same_tables, read_tables, sales, wait_until
from nightcast.job.staging.source import Source


@pytest.fixture
def long_run(project):
    """A run in another process, caught among its chunks, with an earlier one published."""
    project.run()
    project.save(sales(stores=150))
    with project.start("run.chunk_size=1", "run.jobs=2") as process:
        try:
            wait_until(lambda: project.finished_chunks() >= 2 or process.poll() is not None)
            process.send_signal(signal.SIGSTOP)
            yield process
        finally:
            process.kill()


def test_the_output_can_be_moved(project):
    project.run()
    expected = project.tables()
    moved = project.out.rename(project.folder / "moved")
    assert_same_tables(read_tables(moved / "latest"), expected)


def test_a_live_run_holds_the_output_and_a_dead_one_does_not(project, long_run):
    assert f"process {long_run.pid}" in project.run(status=4).err
    long_run.kill()
    long_run.wait()
    project.run()
    assert project.record()["input"]["series"] == 150
    assert [path.name for path in (project.out / ".nightcast").iterdir()] == ["lock.sqlite"]


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_run_cleanly(project, long_run, stop):
    long_run.send_signal(stop)
    long_run.send_signal(signal.SIGCONT)
    _, err = long_run.communicate()
    assert long_run.returncode == 128 + stop
    assert f"Stopped by {stop.name}" in err and "Traceback" not in err
    assert project.record()["input"]["series"] == 6
    assert 2 <= project.finished_chunks() < 150
    assert not (project.out / ".nightcast/scratch").exists()


def test_a_signal_stops_a_process_that_is_deep_in_compiled_code():
    code = """
import hashlib, os, threading
from nightcast.cli import signals
signals._GRACE_SECONDS = 0.1
signals.stop_on_signals()
threading.Timer(0.5, os.kill, (os.getpid(), 15)).start()
hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (143, "Stopped by SIGTERM.\n")


def test_a_resumed_run_redoes_only_unfinished_chunks(project, failing_fsync):
    settings = ["run.chunk_size=1", "run.jobs=1", "models.arima.kind=arima"]
    project.run(*settings)
    expected = project.tables()
    failing_fsync(35)
    project.run(*settings, status=1)
    finished = project.finished_chunks()
    assert 2 <= finished < 6
    # A power cut can lose a file's name and keep a later one.
    next(project.out.glob(".nightcast/work/*/chunks/000000.mable.*")).unlink()
    assert f"Resuming: {finished - 1} of 6" in project.run(*settings, "run.jobs=2").err
    assert_same_tables(project.tables(), expected)


@pytest.mark.parametrize("change", ["data", "config"])
def test_chunks_of_other_data_or_options_are_not_resumed(project, failing_fsync, change):
    failing_fsync(35)
    project.run("run.chunk_size=1", "run.jobs=1", status=1)
    assert project.finished_chunks()
    project.save(sales(seed=int(change == "data")))
    project.run("run.chunk_size=1", *(["forecast.lower=0"] if change == "config" else []))
    assert project.record()["chunks"]["resumed"] == 0


def test_a_disk_that_fills_at_any_step_leaves_a_whole_run(project, failing_fsync):
    project.run()
    calls = failing_fsync(0)
    project.run()
    expected = project.tables()
    for number in [1, *range(len(calls) - 9, len(calls) + 1)]:
        shutil.rmtree(project.out / ".nightcast")
        failing_fsync(number)
        assert "The disk is full" in project.run(status=1).err
        assert_same_tables(project.tables(), expected)
    project.run()


@pytest.mark.parametrize("most_bytes", [2_000, 60_000], ids=["staging", "assembling"])
def test_a_write_that_the_system_refuses_is_explained(project, most_bytes):
    resource = pytest.importorskip("resource")  # Windows has none
    project.run()
    published = project.record()
    project.save(sales(stores=200))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, limits[1]))
    try:
        result = project.run("run.chunk_size=25", status=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "The disk is full" in result.err
    assert project.record() == published
    project.run("run.chunk_size=25")
    assert project.record()["chunks"]["resumed"] == (8 if most_bytes > 2_000 else 0)


def test_a_run_is_on_the_disk_before_latest_names_it(project, monkeypatch):
    synced_before, synced_after, real = set(), set(), os.fsync

    def fsync(descriptor):
        synced = synced_after if project.latest.exists() else synced_before
        synced.add(os.fstat(descriptor).st_ino)
        real(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    project.run()
    run = project.latest.resolve()
    assert {path.stat().st_ino for path in [run.parent, run, *run.rglob("*")]} <= synced_before
    assert project.out.stat().st_ino in synced_after


def test_input_that_changes_while_it_is_read_is_not_published(project, monkeypatch):
    stage = Source.stage

    def stage_after_a_rewrite(source, spill):
        sales(months=30).write_csv(project.folder / "sales.csv")
        return stage(source, spill)

    sales().write_csv(project.folder / "sales.csv")
    monkeypatch.setattr(Source, "stage", stage_after_a_rewrite)
    result = project.run("input.path=sales.csv", status=1)
    assert "changed while it was being read" in result.err


def test_keep_bounds_the_runs_and_spares_the_one_being_read(project):
    for _ in range(4):
        project.run("output.keep=3")
    assert len(project.runs()) == 3
    being_read = project.out / "runs" / project.record()["run_id"]
    project.run("output.keep=1")
    assert project.runs() == [being_read.name, project.record()["run_id"]]
    assert read_tables(being_read)["mable"].height == 6


def test_held_runs_never_push_out_the_published_one(project):
    project.run()
    for _ in range(3):
        project.run("output.keep=2", "gates.max_mase=0", status=3)
    assert len(project.runs()) == 2
    assert project.table("mable").height == 6


def test_nothing_is_removed_that_nightcast_did_not_write(project):
    project.run()
    first = project.latest.resolve()
    shutil.copytree(first, project.out / "runs/budget")
    mine = [project.out / "notes.txt", project.out / "runs/notes.txt", first / "mine.parquet"]
    for path in mine:
        path.write_text("mine")
    for _ in range(3):
        project.run("output.keep=2")
    assert all(path.read_text() == "mine" for path in mine)
    assert list(first.iterdir()) == [first / "mine.parquet"]
    assert read_tables(project.out / "runs/budget")["mable"].height == 6


def test_a_folder_called_latest_is_left_alone(project):
    (project.latest / "mine").mkdir(parents=True)
    assert "is in the way" in project.run(status=2).err
    assert (project.latest / "mine").is_dir()


def test_a_run_resumes_on_a_machine_with_another_number_of_cores(project, failing_fsync):
    project.save(sales(1500))
    failing_fsync(25)
    project.run("run.jobs=1", status=1)
    assert "Resuming" in project.run("run.jobs=64").err
