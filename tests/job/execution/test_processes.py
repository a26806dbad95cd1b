"""Chunks of a learner are shared with helper processes, which must never cost a night."""

import os
import stat
import sys
from unittest.mock import Mock

import psutil
import pytest

from job.support import assert_same_tables, sales, wait_until
from nightcast.job.execution import processes
from nightcast.job.execution.chunk_task import ChunkTask
from nightcast.processes import memory, pipes

SETTINGS = ["models.boost.kind=boost", "accuracy.origins=0", "run.chunk_size=1", "run.jobs=2"]


@pytest.fixture
def expected(project):
    project.save(sales(40))
    project.run(*SETTINGS, "run.jobs=1", "run.chunk_size=40", "output.path=alone")
    return project.tables("state/distributions", output="alone")


def helpers_of(job):
    return [each for each in psutil.Process(job.pid).children() if pipes.HELPER in each.cmdline()]


def test_a_helper_shares_the_chunks_and_gives_the_same_tables(project, expected, monkeypatch):
    here, real = [], ChunkTask.__call__
    monkeypatch.setattr(ChunkTask, "__call__", lambda task, k: here.append(k) or real(task, k))
    assert "helper" not in project.run(*SETTINGS).err
    assert 0 < len(here) < 40
    assert_same_tables(project.tables("state/distributions"), expected)


def test_a_helper_does_not_wait_on_standard_input():
    """On Windows, that would stop it from ever loading scipy."""
    helper = pipes.start_helper({})
    try:
        pipes.brief(helper, os.fstat)
        assert not stat.S_ISFIFO(pipes.ask(helper, 0).st_mode)
    finally:
        pipes.stop_helper(helper)


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Call with the process's groups, and with the files to put under the system's folder."""
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)

    def write(membership, files):
        for name, text in {"cgroup": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    ("membership", "files", "spare"),
    [
        ("0::/", {"memory.max": 900, "memory.stat": "anon 100\nfile 700\nshmem 50"}, 750),
        ("0::/", {"memory.max": "max", "memory.stat": "anon 100"}, None),
        ("0::/not/mounted", {}, None),
        (
            "0::/pod/job",
            {"pod/memory.max": 900, "pod/memory.stat": "anon 800"}
            | {"pod/job/memory.max": 500, "pod/job/memory.stat": "anon 100"},
            100,
        ),
        (
            "5:cpu:/docker/a\n4:memory:/docker/a\n0::/",
            {"memory/memory.limit_in_bytes": 900, "memory/memory.stat": "total_rss 200"},
            700,
        ),
    ],
)
def test_a_containers_spare_memory_is_read(cgroups, membership, files, spare):
    assert memory.spare_memory() is None
    cgroups(membership, files)
    assert memory.spare_memory() == spare


@pytest.mark.parametrize(("megabytes", "helpers"), [(1000, 0), (1500, 1)])
def test_only_the_helpers_that_fit_in_memory_start(cgroups, monkeypatch, megabytes, helpers):
    made = []
    monkeypatch.setattr(
        processes, "_Helper", lambda task: made.append(task) or Mock(side_effect=task)
    )
    cgroups("0::/", {"memory.max": megabytes << 20, "memory.stat": f"anon {300 << 20}"})
    assert sorted(processes.map_in_processes(abs, range(48), jobs=8)) == list(range(48))
    assert len(made) == helpers


def test_a_helper_that_cannot_start_is_done_without(project, expected, monkeypatch):
    monkeypatch.setattr("sys.executable", "no-such-python")
    assert "A helper process stopped" in project.run(*SETTINGS).err
    assert_same_tables(project.tables("state/distributions"), expected)


def test_a_killed_helpers_chunk_is_fitted_by_the_job(project, expected):
    job = project.start(*SETTINGS)
    wait_until(lambda: helpers_of(job))
    helpers_of(job)[0].kill()
    assert "A helper process stopped" in job.communicate()[1]
    assert job.returncode == 0
    assert_same_tables(project.tables("state/distributions"), expected)


@pytest.mark.parametrize("stop", ["kill", "terminate"])
def test_a_helper_ends_with_its_job(project, expected, stop):
    job = project.start(*SETTINGS)
    wait_until(lambda: helpers_of(job) and project.finished_chunks() > 5)
    (helper,) = helpers_of(job)
    getattr(job, stop)()
    job.communicate()

    def has_ended():
        try:
            return helper.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(has_ended, 30)
    project.run(*SETTINGS)
    assert_same_tables(project.tables("state/distributions"), expected)


def test_bad_input_in_a_helpers_chunk_is_told_by_the_job(project, monkeypatch):
    monkeypatch.setattr("nightcast.workflow.learning.sample.TRAINING_POINTS", 100)
    monkeypatch.setattr("nightcast.workflow.learning.sample.BACKTEST_SERIES", 3)
    rows = sales(40)
    project.save(rows.vstack(rows.filter(store="s000")))
    said = project.run(*SETTINGS, status=2).err
    assert "Duplicate rows: store=s000" in said
    assert "helper" not in said


def test_a_helper_works_whatever_python_prints_or_has_on_its_path(project, expected, monkeypatch):
    (project.folder / "sitecustomize.py").write_text("print('Tracing', end='', flush=True)")
    monkeypatch.setattr("sys.path", [str(project.folder), *sys.path, project.folder])
    assert "helper" not in project.run(*SETTINGS).err
    assert_same_tables(project.tables("state/distributions"), expected)
