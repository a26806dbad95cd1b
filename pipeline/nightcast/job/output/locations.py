"""Opening what a path or a URL names. boto3 is slow to import, so only S3 pays for it."""

import os
from pathlib import Path

import polars as pl

from nightcast.errors import InputError
from nightcast.job.output.base import Output
from nightcast.job.output.latest import original_of
from nightcast.job.output.local import LocalOutput
from nightcast.job.storage.folders import is_s3, is_url
from nightcast.job.storage.stored_run import StoredRun, open_run
from nightcast.series import scan_table
from nightcast.series.reading.sources import scan_sheet, with_lines


def open_table(location: str, encoding: str | None = None) -> pl.LazyFrame:
    if not is_s3(location):
        return scan_table(location, encoding=encoding)
    from nightcast.job.storage.s3_store import S3Store

    return scan_table(location, S3Store())


def open_sheet(location: str, role: str, encoding: str | None = None) -> pl.LazyFrame:
    if is_s3(location):
        return with_lines(open_table(location), location)
    return scan_sheet(location, role, encoding)


def open_output(location: str) -> Output:
    if is_s3(location):
        from nightcast.job.output.s3 import S3Output

        return S3Output(location)
    if is_url(location):
        raise InputError(f"Cannot use {location} as an output. Give a folder or an s3:// URL.")
    return LocalOutput(location)


def find_run(location: str | Path) -> StoredRun:
    """The run in a run's folder, or the latest run of an output folder."""
    location = str(location)
    if not is_url(location):
        # Follow `latest` once, so that a run published meanwhile cannot mix in its tables.
        location = str(original_of(Path(os.path.realpath(os.path.expanduser(location)))))
    output = open_output(location)
    run = output.latest() or open_run(output.folder)
    if run is None:
        raise InputError(
            f"There is no published run in {location}. Give the config's output.path, or one "
            "of the folders in its runs/."
        )
    return run
