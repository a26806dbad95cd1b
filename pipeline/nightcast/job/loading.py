"""A stored run's models, ready to forecast again."""

from pathlib import Path

from nightcast.errors import InputError
from nightcast.job.locations import find_run
from nightcast.job.stored_run import DESCRIPTION, StoredRun
from nightcast.series import refusing_unreadable
from nightcast.workflow import Mable, restore


def load(output: str | Path) -> Mable:
    """The mable of an output folder's latest run, or of one run's folder. S3 URLs work too."""
    return mable_of(find_run(output), jobs=-1)


def mable_of(run: StoredRun, jobs: int) -> Mable:
    with refusing_unreadable(run.folder.location):
        series, models = run.scan("state/series").collect(), run.scan("state/models").collect()
    try:
        description = run.folder.read_json(DESCRIPTION)
    except ValueError:
        description = None
    if description is None:
        raise InputError(f"{run.folder.address(DESCRIPTION)} is missing or damaged. Run again.")
    return restore(
        series, models, description["panel"], description["plan"], description["calibrations"], jobs
    )
