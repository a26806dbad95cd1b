"""How long a run's costly models will take."""

from nightcast.job.config.sections import Config
from nightcast.processes.threads import thread_count
from nightcast.series import Survey
from nightcast.workflow.learning.rationing import costly_seconds


def duration_of(config: Config, survey: Survey, chunks: int) -> str | None:
    """In words, if it has any."""
    names = [name for name, model in config.plan.models.items() if model.is_costly]
    if not names:
        return None
    cores = min(thread_count(config.run.jobs), chunks) if config.run.backend == "local" else 1
    seconds = costly_seconds(config.plan, survey.calendar, survey.lengths) / cores
    on = f"{cores} cores" if cores > 1 else "one core"
    return f"about {_roughly(seconds)} on {on}, for {', '.join(names)}"


def _roughly(seconds: float) -> str:
    units = ("days", 86_400), ("hours", 3_600), ("minutes", 60)
    name, size = next((each for each in units if seconds >= 2 * each[1]), ("seconds", 1))
    return f"{max(round(seconds / size), 2):,} {name}"
