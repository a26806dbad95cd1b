"""The folder where compiled kernels are kept, a file for each module."""

import atexit
import hashlib
import logging
import os
import shutil
import tempfile
from pathlib import Path

from nightcast.numerics.jit.permissions import exposure

CHECKSUM_BYTES = 32
_ADVICE = "Set NIGHTCAST_CACHE_DIR to a folder that you own and only you can write."

_log = logging.getLogger("nightcast")
_private_folders: list[Path] = []


class UnusableCacheError(Exception):
    """What was compiled could not be kept for another process."""


def read(name: str) -> bytes | None:
    """A file's code, unless it is missing or damaged, or another user could have written it."""
    for folder in (*_private_folders, _cache_folder()):
        try:
            if folder not in _private_folders and exposure(folder / name):
                continue
            content = (folder / name).read_bytes()
        except OSError:
            continue
        code = content[CHECKSUM_BYTES:]
        if hashlib.sha256(code).digest() == content[:CHECKSUM_BYTES]:
            return code
    return None


def is_shared() -> bool:
    """Whether another process would find what this one has compiled."""
    return not _private_folders


def store(path: Path, code: bytes) -> None:
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(hashlib.sha256(code).digest() + code)
    os.chmod(file.name, 0o644)  # an image may be built by root and run by another user
    os.replace(file.name, path)


def folder_for(names: list[str]) -> Path:
    """Where to store these files: in the cache if it is safe and writable."""
    folder = _cache_folder()
    problem = _problem(folder, names)
    if problem is None:
        return folder
    _log.warning(
        f"Not using the kernel cache {folder}, so every run will compile: {problem} {_ADVICE}"
    )
    private = Path(tempfile.mkdtemp(prefix="nightcast-"))
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    _private_folders.append(private)
    return private


def check_usable(names: list[str]) -> None:
    folder = _cache_folder()
    if problem := _problem(folder, names):
        raise UnusableCacheError(f"Cannot keep the kernels in {folder}: {problem} {_ADVICE}")


def _problem(folder: Path, names: list[str]) -> str | None:
    try:
        # mkdir(parents=True) would leave the parents to the umask, which may let the group write.
        for part in (*reversed(folder.parents), folder):
            if not part.is_dir():
                part.mkdir(mode=0o755, exist_ok=True)
        for path in (folder, *(folder / name for name in names)):
            if path.exists() and (found := exposure(path)):
                return found
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return "it cannot be written."
    return None


def _cache_folder() -> Path:
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.path.realpath(os.environ.get("NIGHTCAST_CACHE_DIR") or f"{caches}/nightcast"))
