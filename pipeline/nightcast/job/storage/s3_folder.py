"""A folder in an S3 bucket."""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nightcast.job.storage.folders import Folder
from nightcast.job.storage.s3_connection import ClientError, calling, code_of, listed, split

log = logging.getLogger("nightcast")

WAITS = (0.2, 0.5, 1.0, 2.0)  # seconds, after a refusal that boto3 does not retry
_LOST_RACES = {"PreconditionFailed", "NoSuchKey"}
_MAY_PASS = {"ConditionalRequestConflict", "OperationAborted", "AccessDenied", "ExpiredToken"}


class S3Folder(Folder):
    def scan_options(self) -> dict[str, Any]:
        with calling(self.location) as connection:
            return connection.scan_options(self._object("")["Bucket"])

    def read(self, name: str) -> bytes | None:
        return self.read_version(name)[0]

    def read_version(self, name: str) -> tuple[bytes | None, str | None]:
        """An object's content and its ETag, both None if it does not exist."""
        with calling(self.location) as connection:
            try:
                answer = connection.client.get_object(**self._object(name))
            except connection.client.exceptions.NoSuchKey:
                return None, None
            return answer["Body"].read(), answer["ETag"]

    def write(self, name: str, content: bytes) -> None:
        with calling(self.location) as connection:
            _patiently(connection.client.put_object, **self._object(name), Body=content)

    def write_over(self, name: str, content: bytes, version: str | None) -> str | None:
        """Replace just this version of an object. Returns the new one, or None if it had gone."""
        request = self._object(name) | ({"IfMatch": version} if version else {"IfNoneMatch": "*"})
        with calling(self.location) as connection:
            try:
                return _patiently(connection.client.put_object, **request, Body=content)["ETag"]
            except ClientError as error:
                if code_of(error) not in _LOST_RACES:
                    raise
        # A request that was retried after its answer was lost has raced only with itself.
        found, found_version = self.read_version(name)
        return found_version if found == content else None

    def names(self) -> list[str]:
        return sorted(name.rstrip("/") for name in listed(self.address(""), Delimiter="/"))

    def remove(self, name: str) -> None:
        with calling(self.location) as connection:
            connection.client.delete_object(**self._object(name))

    def remove_all(self) -> None:
        keys, left = [{"Key": self._object(name)["Key"]} for name in listed(self.address(""))], []
        with calling(self.location) as connection:
            for first in range(0, len(keys), 1000):
                batch = {"Objects": keys[first : first + 1000], "Quiet": True}
                answer = connection.client.delete_objects(
                    Bucket=self._object("")["Bucket"], Delete=batch
                )
                left += answer.get("Errors", [])
        if left:  # S3 calls the request a success all the same
            log.warning(
                f"S3 did not delete {len(left):,} objects under {self.location}, such as "
                f"{left[0].get('Key')}: {left[0].get('Code')}."
            )

    def adopt(self, directory: Path) -> None:
        files = [path for path in directory.rglob("*") if path.is_file()]
        with calling(self.location) as connection:
            # The record of a run comes last: it tells a reader that the rest is there.
            for path in sorted(files, key=lambda path: path.name == "run.json"):
                name = path.relative_to(directory).as_posix()
                connection.client.upload_file(str(path), **self._object(name))

    def _object(self, name: str) -> dict[str, str]:
        return split(self.address(name))


def _patiently(request: Callable[..., Any], **arguments: Any) -> Any:
    for wait in WAITS:
        try:
            return request(**arguments)
        except ClientError as error:
            if code_of(error) not in _MAY_PASS:
                raise
        time.sleep(wait)
    return request(**arguments)
