"""A stored run's results, and its models ready to forecast again."""

import io
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from nightcast.errors import InputError
from nightcast.job.output.locations import find_run
from nightcast.job.storage.migrations import migrated
from nightcast.job.storage.stored_run import StoredRun
from nightcast.workflow import Mable
from nightcast.workflow.learnt import LEARNT
from nightcast.workflow.results.results import TABLES
from nightcast.workflow.results.stored import StoredSolver
from nightcast.workflow.results.storing import DESCRIPTION


def load(output: str | Path) -> Mable:
    """The mable of an output folder's latest run, or of one run's folder. S3 URLs work too."""
    run = find_run(output)
    # The files are held in memory, so that the mable outlives the run's folder.
    tables = {x: partial(_read, run, x, _file(run, x)) for x in (*TABLES, LEARNT) if run.has(x)}
    try:
        description, series = migrated(
            description_of_run(run), tables["state/series"]().collect(), run.record
        )
        solver = StoredSolver(description, {**tables, "state/series": series.lazy}, jobs=-1)
        return Mable(solver, solver.plan)
    except InputError as error:
        raise InputError(f"The run in {run.folder.location} cannot be loaded. {error}") from None


def description_of_run(run: StoredRun) -> dict[str, Any]:
    try:
        description = run.folder.read_json(DESCRIPTION)
    except ValueError:
        description = None
    if description is None:
        raise InputError(f"{run.folder.address(DESCRIPTION)} is missing or damaged. Run again.")
    return description


def _file(run: StoredRun, table: str) -> bytes:
    if (content := run.folder.read(f"{table}.parquet")) is None:
        address = run.folder.address(f"{table}.parquet")
        raise InputError(f"{address} is missing. Restore the folder from a copy, or run again.")
    return content


def _read(run: StoredRun, name: str, content: bytes) -> pl.LazyFrame:
    try:
        return run.in_own_units(name, pl.read_parquet(io.BytesIO(content)).lazy())
    except pl.exceptions.PolarsError:
        raise InputError(
            f"The run's {name}.parquet is damaged. Restore it from a copy, or run again."
        ) from None
