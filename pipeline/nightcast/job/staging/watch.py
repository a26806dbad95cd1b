"""Noticing that an input was replaced between the passes that read it."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from nightcast.errors import InputError, JobError
from nightcast.job.storage.folders import is_s3, is_url
from nightcast.series.reading.sources import files_of
from nightcast.series.reading.stores import Disk

Versions = dict[str, object]  # by file, something that changes with its content


@dataclass(frozen=True, eq=False)
class Watch:
    """A file that is added later does not count, since it is not read."""

    versions: dict[str, Versions]  # by location

    @classmethod
    def over(cls, locations: Iterable[str | None]) -> "Watch":
        return cls({each: _versions(each, _files(each)) for each in locations if each})

    @contextmanager
    def reading(self) -> Iterator[None]:
        """A file that was replaced may also look corrupt, which must not be blamed on the user."""
        try:
            yield
        except InputError:
            self._refuse_changes()
            raise
        self._refuse_changes()

    def _refuse_changes(self) -> None:
        for location, versions in self.versions.items():
            if _versions(location, list(versions)) != versions:
                raise changed_while_read(location)


def changed_while_read(location: str) -> JobError:
    return JobError(
        f"{location} changed while it was being read. Run again when it is completely written."
    )


def _files(location: str) -> list[str]:
    with suppress(InputError, OSError):  # reading it will say what is wrong
        if is_s3(location):
            from nightcast.job.storage.s3_store import S3Store

            return files_of(location, S3Store())
        if not is_url(location):
            return files_of(location, Disk())
    return []


def _versions(location: str, files: list[str]) -> Versions:
    if files and is_s3(location):
        return _tags(location, files)
    found: Versions = dict.fromkeys(files)
    for file in files:
        with suppress(OSError):
            facts = os.stat(file)
            found[file] = facts.st_ino, facts.st_size, facts.st_mtime_ns
    return found


def _tags(location: str, files: list[str]) -> Versions:
    from nightcast.job.storage.s3_connection import calling, split

    start, tags = re.split(r"[*?\[]", location)[0], dict[str, str]()
    bucket, prefix = split(start).values()
    # One may be allowed to read an object, and not to list.
    with suppress(InputError), calling(start) as connection:
        pages = connection.client.get_paginator("list_objects_v2")
        for page in pages.paginate(Bucket=bucket, Prefix=prefix):
            tags |= {entry["Key"]: entry["ETag"] for entry in page.get("Contents", [])}
    return {file: tags.get(split(file)["Key"]) for file in files}
