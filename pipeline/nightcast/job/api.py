"""The job from Python, for orchestrators."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from nightcast.errors import FallbackWarning, HeldError, warn
from nightcast.job.config.sections import read_config
from nightcast.job.execution.forks import outside_any_fork
from nightcast.job.run import run_job
from nightcast.processes.progress import unwatched


def run(config: str | Path, settings: Sequence[str] = ()) -> dict[str, Any]:
    """As `nightcast run`, with `settings` for `--set`. Returns run.json, and the tables' `path`."""
    listed = [settings] if isinstance(settings, str) else list(settings)
    record = outside_any_fork(partial(_run, config, listed))
    if count := record["counts"]["fallback"] + record["counts"]["failed"]:
        message = f"Not as asked: {count:,} of the mable's rows. Their notes say why."
        warn(message, FallbackWarning)
    return record


def _run(config: str | Path, settings: list[str]) -> dict[str, Any]:
    finished = run_job(read_config(config, settings), unwatched)
    if not finished.published:
        raise HeldError(finished.verdict)
    return finished.run.record | {"path": finished.location}
