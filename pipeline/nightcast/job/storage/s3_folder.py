"""A folder in an S3 bucket."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from nightcast.errors import InputError
from nightcast.job.failures import JobError
from nightcast.job.storage.folders import Folder

try:
    import boto3
    from boto3.exceptions import Boto3Error
    from botocore.exceptions import BotoCoreError, ClientError, ParamValidationError
except ImportError:
    raise InputError("An s3:// path needs boto3. Run: pip install 'nightcast[s3]'") from None

_REFUSALS = {"NoSuchBucket", "AccessDenied", "InvalidAccessKeyId", "SignatureDoesNotMatch"}
_LOST_RACES = {"PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"}
_connecting = threading.Lock()


class S3Folder(Folder):
    def storage_options(self) -> dict[str, str]:
        """boto3's credentials and endpoint, so that polars does not look for its own."""
        with self._calling() as client:
            credentials = _connection()[1].get_frozen_credentials()
        options = {
            "aws_access_key_id": credentials.access_key,
            "aws_secret_access_key": credentials.secret_key,
            "aws_region": client.meta.region_name.replace("aws-global", "us-east-1"),
        }
        if credentials.token:
            options["aws_session_token"] = credentials.token
        if not (endpoint := client.meta.endpoint_url).endswith(".amazonaws.com"):
            options["aws_endpoint_url"] = endpoint
            options["aws_allow_http"] = str(endpoint.startswith("http://")).lower()
        return options

    def read(self, name: str) -> bytes | None:
        return self.read_version(name)[0]

    def read_version(self, name: str) -> tuple[bytes | None, str | None]:
        """An object's content and its ETag, both None if it does not exist."""
        with self._calling() as client:
            try:
                answer = client.get_object(**self._object(name))
            except client.exceptions.NoSuchKey:
                return None, None
            return answer["Body"].read(), answer["ETag"]

    def write(self, name: str, content: bytes) -> None:
        with self._calling() as client:
            client.put_object(**self._object(name), Body=content)

    def write_over(self, name: str, content: bytes, version: str | None) -> str | None:
        """Replace just this version of an object. Returns the new one, or None if it had gone."""
        condition = {"IfMatch": version} if version else {"IfNoneMatch": "*"}
        with self._calling() as client:
            try:
                return client.put_object(**self._object(name), Body=content, **condition)["ETag"]
            except ClientError as error:
                if _code(error) not in _LOST_RACES:
                    raise
        # A request that was retried after its answer was lost has raced only with itself.
        found, found_version = self.read_version(name)
        return found_version if found == content else None

    def names(self) -> list[str]:
        return sorted(name.rstrip("/") for name in self._list(Delimiter="/"))

    def remove(self, name: str) -> None:
        with self._calling() as client:
            client.delete_object(**self._object(name))

    def remove_all(self) -> None:
        keys = [{"Key": self._object(name)["Key"]} for name in self._list()]
        with self._calling() as client:
            for first in range(0, len(keys), 1000):
                batch = {"Objects": keys[first : first + 1000], "Quiet": True}
                client.delete_objects(Bucket=self._object("")["Bucket"], Delete=batch)

    def adopt(self, directory: Path) -> None:
        files = [path for path in directory.rglob("*") if path.is_file()]
        with self._calling() as client:
            # The record of a run comes last: it tells a reader that the rest is there.
            for path in sorted(files, key=lambda path: path.name == "run.json"):
                name = path.relative_to(directory).as_posix()
                client.upload_file(str(path), **self._object(name))

    def _object(self, name: str) -> dict[str, str]:
        bucket, _, key = self.address(name).removeprefix("s3://").partition("/")
        return {"Bucket": bucket, "Key": key}

    def _list(self, **options: str) -> list[str]:
        bucket, prefix = self._object("").values()
        keys = []
        with self._calling() as client:
            pages = client.get_paginator("list_objects_v2")
            for page in pages.paginate(Bucket=bucket, Prefix=prefix, **options):
                keys += [entry["Key"] for entry in page.get("Contents", [])]
                keys += [entry["Prefix"] for entry in page.get("CommonPrefixes", [])]
        return [key.removeprefix(prefix) for key in keys]

    @contextmanager
    def _calling(self) -> Iterator[Any]:
        try:
            yield _connection()[0]
        except (BotoCoreError, Boto3Error, ClientError) as error:
            if isinstance(error, ParamValidationError) or _code(error) in _REFUSALS:
                raise InputError(
                    f"S3 refused {self.location}: {error}. Check the bucket's name, and what "
                    "the credentials allow."
                ) from None
            raise JobError(f"S3 failed at {self.location}: {error}.") from error


def _code(error: Exception) -> str | None:
    return error.response["Error"].get("Code") if isinstance(error, ClientError) else None


def _connection() -> tuple[Any, Any]:
    """A client and its credentials, shared by all threads."""
    with _connecting:
        return _connect(frozenset(item for item in os.environ.items() if item[0][:4] == "AWS_"))


@lru_cache(maxsize=1)
def _connect(_settings: frozenset[tuple[str, str]]) -> tuple[Any, Any]:
    session = boto3.Session()
    credentials = session.get_credentials()
    if credentials is None:
        raise InputError(
            "Found no AWS credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or "
            "AWS_PROFILE, or give the machine a role."
        )
    return session.client("s3"), credentials
