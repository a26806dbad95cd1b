"""No code is loaded from where another user could have written it."""

import os
import stat
from pathlib import Path

import pytest

from job.support import nightcast
from nightcast.numerics.jit import cache

NAME, CODE = "toy.kernels", b"code"
ROOT, USER, STRANGER = 0, 1000, 1001
PARTS = {"file": f"parent/cache/{NAME}", "folder": "parent/cache", "parent": "parent"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A cache with one file, made under a umask that lets the group write."""
    folder = tmp_path / PARTS["folder"]
    monkeypatch.setenv("NIGHTCAST_CACHE_DIR", str(folder))
    monkeypatch.setattr(cache, "_private_folders", [])
    umask = os.umask(0o002)
    try:
        cache.store(cache.folder_for([NAME]) / NAME, CODE)
    finally:
        os.umask(umask)
    return folder


def pretend(monkeypatch, user, owner_of):
    """Only root could really give files away."""

    def lstat(path):
        fields = list(os.lstat(path))
        fields[stat.ST_UID] = owner_of(path)
        return os.stat_result(fields)

    monkeypatch.setattr(Path, "lstat", lstat)
    monkeypatch.setattr(os, "geteuid", lambda: user)


def assert_bypassed(folder):
    assert cache.read(NAME) is None
    private = cache.folder_for([NAME])
    assert private != folder
    assert stat.S_IMODE(private.stat().st_mode) == 0o700
    cache.store(private / NAME, b"fresh")
    assert cache.read(NAME) == b"fresh"


def test_a_cache_that_we_make_is_trusted_and_readable_by_all(folder, tmp_path):
    assert cache.read(NAME) == CODE
    modes = [stat.S_IMODE((tmp_path / part).stat().st_mode) for part in PARTS.values()]
    assert modes == [0o644, 0o755, 0o755]


@pytest.mark.parametrize("mode", [0o775, 0o757], ids=["group", "others"])
@pytest.mark.parametrize("part", PARTS)
def test_a_part_that_others_can_write_is_bypassed(folder, tmp_path, caplog, part, mode):
    (tmp_path / PARTS[part]).chmod(mode)
    assert_bypassed(folder)
    assert f"`chmod go-w {tmp_path / PARTS[part]}`" in caplog.text


@pytest.mark.parametrize("user", [ROOT, USER])
@pytest.mark.parametrize("part", PARTS)
def test_a_part_that_another_owns_is_bypassed(folder, tmp_path, monkeypatch, caplog, part, user):
    theirs = tmp_path / PARTS[part]
    pretend(monkeypatch, user, lambda path: STRANGER if path == theirs else user)
    assert_bypassed(folder)
    assert f"{theirs} belongs to another user. Set NIGHTCAST_CACHE_DIR" in caplog.text


def test_a_cache_that_root_built_serves_another_user(folder, monkeypatch):
    pretend(monkeypatch, USER, lambda _: ROOT)
    assert cache.read(NAME) == CODE


def test_a_sticky_folder_may_hold_the_cache_but_not_be_it(folder):
    folder.parent.chmod(0o1777)
    assert cache.read(NAME) == CODE
    folder.chmod(0o1777)
    assert_bypassed(folder)


def test_a_link_to_the_cache_is_judged_by_where_it_leads(folder, tmp_path, monkeypatch):
    (tmp_path / "link").symlink_to(folder)
    monkeypatch.setenv("NIGHTCAST_CACHE_DIR", str(tmp_path / "link"))
    assert cache.read(NAME) == CODE
    folder.parent.chmod(0o777)
    assert_bypassed(folder)


@pytest.mark.parametrize(
    ("place", "cause"), [(".", "chmod go-w"), (f"{NAME}/below", "it cannot be written")]
)
def test_a_warmup_that_cannot_keep_its_work_fails(folder, monkeypatch, place, cause):
    folder.chmod(0o777)
    monkeypatch.setenv("NIGHTCAST_CACHE_DIR", str(folder / place))
    done = nightcast("warmup")
    assert (done.status, done.out) == (2, "")
    assert cause in done.err and "Set NIGHTCAST_CACHE_DIR" in done.err


def test_windows_needs_no_posix_call(folder, monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr("sys.platform", "win32")
        windows.delattr(os, "geteuid")
        code = cache.read(NAME)
    assert code == CODE


@pytest.mark.parametrize("route", ["fast", "plain"])
def test_a_run_on_an_exposed_cache_warns_and_compiles_for_itself(toy, route):
    toy.run(NIGHTCAST_KERNELS=route)
    toy.cache.chmod(0o777)
    assert toy.run(NIGHTCAST_KERNELS=route) == ("1.0", True)
    assert f"chmod go-w {toy.cache}" in toy.log
    assert f"Compiling kernels into {toy.cache}" not in toy.log
