"""The `latest` of an output on a disk: a symbolic link, or a copy where none can be made."""

import errno
import json
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from nightcast.errors import InputError, JobError
from nightcast.job.output.base import POINTER
from nightcast.job.storage.folders import LocalFolder, sync
from nightcast.workflow.results.storing import to_json

_COPY_OF = ".nightcast-copy-of"
_PASSING = (errno.ENOSPC, errno.EIO, errno.ESTALE, errno.ETIMEDOUT)
WAITS = (0.2, 1.0, 5.0, 15.0)  # seconds: Windows renames no folder while a file in it is open


def original_of(folder: Path) -> Path:
    """The run's own folder, if this is a copy that the next run will replace."""
    with suppress(OSError):
        if (original := folder.parent / "runs" / (folder / _COPY_OF).read_text()).is_dir():
            return original
    return folder


class Latest:
    def __init__(self, output: Path, scratch: Path) -> None:
        self.path, self._output, self._scratch = output / "latest", output, scratch

    def run_id(self) -> str | None:
        if self.path.is_symlink():
            return self.path.readlink().name
        with suppress(OSError, ValueError, KeyError, TypeError):
            return str(json.loads((self._output / POINTER).read_bytes())["run_id"])
        return None

    def refuse_foreign(self) -> None:
        if (
            self.path.exists()
            and not self.path.is_symlink()
            and not (self.path / _COPY_OF).exists()
        ):
            raise InputError(
                f"{self.path} is in the way of the link that nightcast keeps there. Move it, or "
                "set output.path to another folder."
            )

    def mend(self) -> None:
        """Finish the swap of a run that was killed in the middle of it."""
        if (run_id := self.run_id()) and not self.path.is_symlink():
            mark = self.path / _COPY_OF
            if (not mark.exists() or mark.read_text() != run_id) and (
                self._output / "runs" / run_id
            ).is_dir():
                self._swap_in(self._copy(run_id))

    def show(self, run_id: str) -> None:
        if self._link(run_id):
            return
        copy = self._copy(run_id)
        LocalFolder(str(self._output)).write(
            POINTER, to_json({"run_id": run_id, "path": f"runs/{run_id}"})
        )
        self._swap_in(copy)

    def _link(self, run_id: str) -> bool:
        # Windows cannot put one link to a folder in the place of another.
        if os.name == "nt" or (self.path.exists() and not self.path.is_symlink()):
            return False
        link = self._scratch / "latest"
        try:
            link.symlink_to(f"runs/{run_id}", target_is_directory=True)
        except (OSError, NotImplementedError, AttributeError) as error:
            if getattr(error, "errno", None) in _PASSING:  # or `latest` would be a copy for good
                raise
            return False
        sync(link.parent)
        link.replace(self.path)
        sync(self._output)
        return True

    def _copy(self, run_id: str) -> Path:
        copy = shutil.copytree(
            self._output / "runs" / run_id, self._scratch / "copy", copy_function=_link_or_copy
        )
        (copy / _COPY_OF).write_text(run_id)
        for path in [*copy.rglob("*"), copy]:
            sync(path)
        return copy

    def _swap_in(self, copy: Path) -> None:
        """Between two renames there is no `latest`. There is never a mixed one."""
        old = self._scratch / "replaced"
        for wait in (*WAITS, None):
            try:
                if os.path.lexists(self.path):
                    self.path.rename(old)
                copy.rename(self.path)
                break
            except PermissionError as error:
                if wait is None:
                    raise JobError(
                        f"A program has a file of {self.path} open. Close it."
                    ) from error
                time.sleep(wait)
        sync(self._output)
        old.unlink() if old.is_symlink() else shutil.rmtree(old, ignore_errors=True)


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except (OSError, NotImplementedError, AttributeError):
        shutil.copyfile(source, target)
