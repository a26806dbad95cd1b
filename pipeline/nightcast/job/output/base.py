"""The output folder: its runs, which of them is the latest, and work in progress."""

import logging
import os
import re
import socket
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from datetime import datetime
from pathlib import Path

from nightcast.errors import InputError, JobError, OutputBusyError
from nightcast.job.storage.folders import Folder
from nightcast.job.storage.stored_run import REPORT, StoredRun, open_run
from nightcast.workflow.results.storing import RECORD

log = logging.getLogger("nightcast")

POINTER = "latest.json"  # names the latest run, where no link can
RUN_ID = re.compile(r"\d{8}T\d{6}Z-\d{6}")


def new_run_id(started: datetime) -> str:
    """An id that sorts by time."""
    return started.strftime("%Y%m%dT%H%M%SZ-%f")


def this_process() -> str:
    return f"process {os.getpid()} on {socket.gethostname()}"


class Output(ABC):
    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.runs = folder / "runs"
        self.private = folder / ".nightcast"
        self.work = self.private / "work"

    @abstractmethod
    def claim(self) -> AbstractContextManager[Path]:
        """Hold the output against other runs, and yield an empty local directory for scratch."""

    @abstractmethod
    def latest_id(self) -> str | None:
        """The id of the run that readers see."""

    @abstractmethod
    def add(self, run_id: str, draft: Path) -> None:
        """Keep a finished run, without showing it to readers."""

    @abstractmethod
    def publish(self, run_id: str) -> str:
        """Show a kept run to readers, in one step. Returns where they find it."""

    def latest(self) -> StoredRun | None:
        run_id = self.latest_id()
        return open_run(self.runs / run_id) if run_id else None

    def work_folder(self, fingerprint: str) -> Folder:
        """Where chunks are saved. What a killed run left for other data is of no use now."""
        for name in self.work.names():
            if name != fingerprint:
                (self.work / name).remove_all()
        return self.work / fingerprint

    def remove_work(self) -> None:
        """After a run is kept, which failing to tidy up does not undo."""
        try:
            self.work.remove_all()
        except (JobError, InputError) as error:
            log.warning(f"Could not remove the finished chunks: {error}")

    def prune(self, keep: int, spared: set[str]) -> None:
        """Remove the oldest runs until `keep` are left, but none of those `spared`."""
        try:
            names = [name for name in self.runs.names() if RUN_ID.fullmatch(name)]
            runs = {name: run for name in names if (run := open_run(self.runs / name))}
            for folder in (self.runs / name for name in names if name not in runs):
                if not folder.names():  # a removal was cut short just after the record went
                    folder.remove(RECORD)
            oldest_first = [run for name, run in runs.items() if name not in spared]
            for run in oldest_first[: max(len(runs) - keep, 0)]:
                _remove(run)
        except (OSError, JobError, InputError) as error:
            log.warning(f"Could not remove old runs: {error}")

    def _busy(self, holder: str) -> OutputBusyError:
        return OutputBusyError(
            f"Another run holds {self.folder.location} ({holder or 'just started'}). Wait for it "
            "to finish, or stop it."
        )


def _remove(run: StoredRun) -> None:
    """Remove a run's own files, and leave whatever else was put beside them."""
    names = [*run.record.get("files", []), REPORT]
    # The record goes last, so that the next run can finish a removal that was cut short.
    for name in [*names, RECORD]:
        if not Path(name).is_absolute() and ".." not in Path(name).parts:
            run.folder.remove(name)
