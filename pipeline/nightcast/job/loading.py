"""A stored run's models, ready to forecast again."""

from pathlib import Path
from typing import TYPE_CHECKING

from nightcast.errors import InputError
from nightcast.job.locations import find_run
from nightcast.job.stored_run import DESCRIPTION
from nightcast.series import refusing_unreadable

if TYPE_CHECKING:
    from nightcast.workflow import Mable


def load(output: str | Path) -> "Mable":
    """The mable of an output folder's latest run, or of one run's folder. S3 URLs work too."""
    from nightcast.workflow import restore  # commands that fit nothing do not wait for numba

    run = find_run(output)
    with refusing_unreadable(run.folder.location):
        series, models = run.scan("state/series").collect(), run.scan("state/models").collect()
    try:
        description = run.folder.read_json(DESCRIPTION)
    except ValueError:
        description = None
    if description is None:
        raise InputError(f"{run.folder.address(DESCRIPTION)} is missing or damaged. Run again.")
    return restore(
        series, models, description["panel"], description["plan"], description["calibrations"]
    )
