"""An output in a bucket: `latest.json` names the latest run, and a lease is the lock."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from nightcast.errors import InputError, OutputBusyError
from nightcast.job.output.base import POINTER, RUN_ID, Output
from nightcast.job.output.s3_lease import Lease
from nightcast.job.storage.s3_folder import S3Folder
from nightcast.workflow.results.storing import RECORD, to_json

_UPLOADING = "uploading.json"


class S3Output(Output):
    def __init__(self, location: str) -> None:
        self._bucket = S3Folder(location)
        super().__init__(self._bucket)
        self._lease = Lease(S3Folder(self.private.location))
        self._pointer_version: str | None = None

    @contextmanager
    def claim(self) -> Iterator[Path]:
        if not self._lease.acquire():
            raise self._busy(self._lease.holder())
        try:
            self._pointer_version = self._bucket.read_version(POINTER)[1]
            self._remove_unfinished_upload()
            with TemporaryDirectory(prefix="nightcast-", ignore_cleanup_errors=True) as scratch:
                yield Path(scratch)
        finally:
            self._lease.release()

    def latest_id(self) -> str | None:
        pointer = self.folder.read(POINTER)
        try:
            return None if pointer is None else str(json.loads(pointer)["run_id"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.folder.address(POINTER)} was not written by nightcast. Move it, or set "
                "output.path to another folder."
            ) from None

    def add(self, run_id: str, draft: Path) -> None:
        self._confirm_lease()
        self.private.write(_UPLOADING, to_json(run_id))
        (self.runs / run_id).adopt(draft)
        self.private.remove(_UPLOADING)

    def publish(self, run_id: str) -> str:
        self._confirm_lease()
        location = self.runs.address(run_id)
        pointer = to_json({"run_id": run_id, "path": location})
        if self._bucket.write_over(POINTER, pointer, self._pointer_version) is None:
            raise OutputBusyError(
                f"Another run published to {self.folder.location} meanwhile, so this one did "
                f"not. Its tables are in {location}."
            )
        return location

    def _confirm_lease(self) -> None:
        if not self._lease.renew():
            raise self._busy(self._lease.holder())

    def _remove_unfinished_upload(self) -> None:
        run_id = self.private.read_json(_UPLOADING)
        if run_id and RUN_ID.fullmatch(run_id) and (self.runs / run_id).read(RECORD) is None:
            (self.runs / run_id).remove_all()
