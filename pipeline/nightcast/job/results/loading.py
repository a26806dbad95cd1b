"""A stored run's models, ready to forecast again."""

from pathlib import Path

import polars as pl

from nightcast.errors import InputError
from nightcast.job.output.locations import find_run
from nightcast.job.storage.migrations import State, migrated
from nightcast.job.storage.stored_run import DESCRIPTION, LEARNT, StoredRun
from nightcast.series import refusing_unreadable
from nightcast.workflow import Mable, restore


def load(output: str | Path) -> Mable:
    """The mable of an output folder's latest run, or of one run's folder. S3 URLs work too."""
    return mable_of(find_run(output), jobs=-1)


def mable_of(run: StoredRun, jobs: int) -> Mable:
    with refusing_unreadable(run.folder.location):
        series, models = run.scan("state/series").collect(), run.scan("state/models").collect()
        learnt = run.scan(LEARNT).collect() if run.record["format_version"] > 1 else pl.DataFrame()
    try:
        description = run.folder.read_json(DESCRIPTION)
    except ValueError:
        description = None
    if description is None:
        raise InputError(f"{run.folder.address(DESCRIPTION)} is missing or damaged. Run again.")
    description, learnt = migrated(State(description, learnt), run.record["format_version"])
    try:
        return restore(series, models, learnt, description, jobs)
    except InputError as error:
        raise InputError(f"The run in {run.folder.location} cannot be loaded. {error}") from None
