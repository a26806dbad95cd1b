"""An output on a disk: `latest` is a symbolic link, and the kernel holds the lock."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from errno import EACCES, EEXIST, ELOOP, ENAMETOOLONG, ENOENT, ENOTDIR, EPERM, EROFS
from pathlib import Path

from nightcast.errors import InputError
from nightcast.job.output.base import Output, this_process
from nightcast.job.storage.folders import LocalFolder, sync

_WRONG_PATH = {EACCES, EEXIST, ELOOP, ENAMETOOLONG, ENOENT, ENOTDIR, EPERM, EROFS}


class LocalOutput(Output):
    def __init__(self, location: str) -> None:
        super().__init__(LocalFolder(location))
        self._link = Path(location) / "latest"
        self._scratch = LocalFolder(self.private.address("scratch"))

    @contextmanager
    def claim(self) -> Iterator[Path]:
        with self._locked():
            if self._link.exists() and not self._link.is_symlink():
                raise InputError(
                    f"{self._link} is in the way of the link that nightcast keeps there. Move it, "
                    "or set output.path to another folder."
                )
            self._scratch.remove_all()
            self._scratch.path.mkdir()
            try:
                yield self._scratch.path
            finally:
                self._scratch.remove_all()

    def latest_id(self) -> str | None:
        return self._link.readlink().name if self._link.is_symlink() else None

    def add(self, run_id: str, draft: Path) -> None:
        (self.runs / run_id).adopt(draft)

    def publish(self, run_id: str) -> str:
        new_link = self._scratch.path / "latest"
        new_link.symlink_to(f"runs/{run_id}", target_is_directory=True)
        sync(new_link.parent)
        new_link.replace(self._link)
        sync(self._link.parent)
        return str(self._link)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """A lock that dies with its process. Its file says who holds it, for the message."""
        import fcntl  # Windows has none, but can still read an output

        lock = self._open_lock()
        try:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise self._busy(os.read(lock, 200).decode(errors="replace")) from None
            os.ftruncate(lock, 0)
            with suppress(OSError):  # on a full disk, go on to free what a killed run left
                os.write(lock, this_process().encode())
            try:
                yield
            finally:
                os.ftruncate(lock, 0)
        finally:
            os.close(lock)

    def _open_lock(self) -> int:
        try:
            os.makedirs(self.private.location, exist_ok=True)
            return os.open(self.private.address("lock"), os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            if error.errno not in _WRONG_PATH:
                raise
            raise InputError(
                f"Cannot write to {self.folder.location}: {error.strerror}. Set output.path to a "
                "folder that this user may write to."
            ) from None
