"""An output on a disk: `latest` is a folder's link or copy, and the system holds the lock."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from errno import EACCES, EEXIST, ELOOP, ENAMETOOLONG, ENOENT, ENOTDIR, EPERM, EROFS
from pathlib import Path

from nightcast.errors import InputError, JobError
from nightcast.job.output.base import Output, this_process
from nightcast.job.output.latest import Latest
from nightcast.job.storage.folders import LocalFolder

_WRONG_PATH = {EACCES, EEXIST, ELOOP, ENAMETOOLONG, ENOENT, ENOTDIR, EPERM, EROFS}


class LocalOutput(Output):
    def __init__(self, location: str) -> None:
        super().__init__(LocalFolder(location))
        self._scratch = LocalFolder(self.private.address("scratch"))
        self._latest = Latest(Path(location), self._scratch.path)

    @contextmanager
    def claim(self) -> Iterator[Path]:
        with self._locked():
            self._latest.refuse_foreign()
            self._scratch.remove_all()
            self._scratch.path.mkdir()
            try:
                self._latest.mend()
                yield self._scratch.path
            finally:
                self._scratch.remove_all()

    def latest_id(self) -> str | None:
        return self._latest.run_id()

    def add(self, run_id: str, draft: Path) -> None:
        (self.runs / run_id).adopt(draft)

    def publish(self, run_id: str) -> str:
        self._latest.show(run_id)
        return str(self._latest.path)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """SQLite's lock dies with its process on every system. A file says who holds it."""
        holder = Path(self.private.address("holder"))
        with closing(self._open_lock()) as lock:
            try:
                lock.executescript("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE")
            except sqlite3.DatabaseError as error:
                if "locked" not in str(error):
                    raise JobError(f"Cannot lock {self.folder.location}: {error}.") from error
                raise self._busy((self.private.read("holder") or b"").decode()) from None
            with suppress(OSError):  # on a full disk, go on to free what a killed run left
                holder.write_text(this_process())
            try:
                yield
            finally:
                holder.unlink(missing_ok=True)

    def _open_lock(self) -> sqlite3.Connection:
        path = Path(self.private.address("lock.sqlite"))
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            # Closing any handle on the file would drop a lock that this process has on it.
            if not path.exists():
                path.touch(0o666)
            if not os.access(path, os.W_OK):
                raise PermissionError(EACCES, os.strerror(EACCES))
        except OSError as error:
            if error.errno not in _WRONG_PATH:
                raise
            raise InputError(
                f"Cannot write to {self.folder.location}: {error.strerror}. Set output.path to a "
                "folder that this user may write to."
            ) from None
        return sqlite3.connect(path, timeout=0, isolation_level=None)
