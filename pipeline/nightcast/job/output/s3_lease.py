"""A lock on S3, where nothing is released when its holder dies."""

import json
import threading
import time
import uuid
from contextlib import suppress

from nightcast.errors import InputError, JobError
from nightcast.job.output.base import this_process
from nightcast.job.storage.s3_folder import S3Folder
from nightcast.workflow.results.storing import to_json

RENEW_SECONDS = 2.0
PATIENCE_SECONDS = 30.0
_NAME = "lock.json"


class Lease:
    """An object that its holder keeps rewriting.

    A newcomer watches it and takes it over if it stands still, so no clocks need to agree.
    """

    def __init__(self, folder: S3Folder) -> None:
        self._folder = folder
        self._version: str | None = None
        self._token = uuid.uuid4().hex  # in all that this lease writes
        self._writing = threading.Lock()
        self._released = threading.Event()

    def acquire(self) -> bool:
        """Take the lease, unless a live run has it."""
        version = first_seen = self._folder.read_version(_NAME)[1]
        deadline = time.monotonic() + PATIENCE_SECONDS
        while version is not None and time.monotonic() < deadline:
            time.sleep(RENEW_SECONDS / 2)
            version = self._folder.read_version(_NAME)[1]
            if version not in (None, first_seen):
                return False
        self._version = self._write_over(version)
        if self._version is not None:
            threading.Thread(target=self._keep_renewing, daemon=True).start()
        return self._version is not None

    def holder(self) -> str:
        return json.loads(self._folder.read(_NAME) or b"{}").get("holder", "")

    def renew(self) -> bool:
        """Whether this process still has the lease."""
        with self._writing:
            if self._version is not None:
                self._version = self._write_over(self._version)
            return self._version is not None

    def release(self) -> None:
        self._released.set()
        with suppress(JobError, InputError):  # the next run takes over a lease that is left
            if self.renew():
                with self._writing:
                    self._version = None
                    self._folder.remove(_NAME)

    def _write_over(self, version: str | None) -> str | None:
        while True:
            content = {"holder": this_process(), "token": self._token, "renewal": uuid.uuid4().hex}
            if written := self._folder.write_over(_NAME, to_json(content), version):
                return written
            # An earlier write of ours may have landed although it was reported to have failed.
            found, found_version = self._folder.read_version(_NAME)
            if found_version == version or self._token.encode() not in (found or b""):
                return None
            version = found_version

    def _keep_renewing(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            with suppress(JobError, InputError):
                self.renew()
