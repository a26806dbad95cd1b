"""The job with the calls that Windows lacks taken away."""

import errno
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

import nightcast as nc
from job.support import sales
from nightcast.job.output import latest
from nightcast.job.output.locations import find_run

AS_ON_WINDOWS = """
import errno, fcntl, os, sys
access_mode, fsync = (lambda fd, get=fcntl.fcntl: get(fd, 3) & os.O_ACCMODE), os.fsync
def refuse(*_, **__): raise OSError(errno.EPERM, "a privilege is not held")
def flush(fd):
    if access_mode(fd) == os.O_RDONLY: raise OSError(errno.EBADF, "bad file descriptor")
    fsync(fd)
sys.modules["fcntl"] = None
del os.set_blocking
os.symlink, os.fsync = refuse, flush
from nightcast.cli import main
main()
"""


@pytest.fixture
def no_links(monkeypatch):
    monkeypatch.setattr(Path, "symlink_to", lambda *_, **__: (_ for _ in ()).throw(OSError()))


def test_nights_follow_each_other(project):
    project.run()  # a link that is already there gives way too
    for months in (37, 38):
        project.save(sales(months=months))
        command = [sys.executable, "-c", AS_ON_WINDOWS, *project.arguments("output.keep=1")]
        subprocess.run(command, check=True, capture_output=True)
    assert not project.latest.is_symlink()
    assert project.table("track_record").height == 6 * 3
    assert nc.load(project.out).forecast().equals(project.table("forecasts"))
    assert project.runs()[-1] == project.record()["run_id"]


@pytest.mark.parametrize("renames", [0, 1])
def test_a_swap_that_was_cut_short_is_finished_by_the_next_run(
    project, no_links, monkeypatch, renames
):
    project.run()
    project.save(sales(7))
    real, moved = Path.rename, []

    def rename(path, target):
        if "latest" in (path.name, Path(target).name) and len(moved) >= renames:
            raise PermissionError
        moved.extend([path] * (path.name == "latest"))
        return real(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", rename)
        patch.setattr(latest, "WAITS", (0,))
        assert "Close it" in project.run(status=1).err
    assert nc.load(project.out).glance().height == 7
    project.run("input.path=absent.parquet", status=2)
    assert project.table("mable").height == 7


def test_a_full_disk_does_not_turn_the_link_into_a_copy(project, monkeypatch):
    project.run()
    with monkeypatch.context() as patch:
        patch.setattr(Path, "symlink_to", Mock(side_effect=OSError(errno.ENOSPC, "No space")))
        project.run(status=1)
    project.run()
    assert project.latest.is_symlink()


def test_a_copy_is_read_from_the_run_that_it_shows(project, no_links):
    project.run()
    run = find_run(project.latest)
    project.save(sales(7))
    project.run()
    assert run.scan("mable").collect().height == 6
