"""A run's report, and the plot of one of its series."""

import logging

import polars as pl

from nightcast.errors import InputError
from nightcast.job.results.loading import description_of_run
from nightcast.job.results.lookup import series_rows
from nightcast.job.storage.stored_run import REPORT, StoredRun
from nightcast.report import render_report
from nightcast.series import refusing_unreadable
from nightcast.series.columns import by_name
from nightcast.workflow.results.storing import SAVED

log = logging.getLogger("nightcast")


def write_report(run: StoredRun) -> str:
    """Returns where it is. A reader finds the old report or the new one, never a part."""
    if run.record["outcome"] == SAVED:
        raise InputError(
            "A saved mable has no night to report on. Use `nightcast show`, or run the job."
        )
    with refusing_unreadable(run.folder.location):
        page = render_report(run.record, description_of_run(run), run.scan)
    run.folder.write(REPORT, page)
    return run.folder.address(REPORT)


def try_writing_report(run: StoredRun) -> None:
    """The night's forecasts matter more than their report."""
    try:
        write_report(run)
    except (Exception, pl.exceptions.PanicException) as error:
        log.warning(
            f"The run goes on without its report, which `nightcast report` can write later. {error}"
        )


def plot_series(run: StoredRun, keys: pl.DataFrame, path: str) -> None:
    """Save the forecast of the series that `find_series` found."""
    from nightcast.report.plots.forecasts import forecast
    from nightcast.report.plots.saving import save

    with refusing_unreadable(run.folder.location):
        fitted, forecasts = (series_rows(run, name, keys) for name in ("fitted", "forecasts"))
        if run.has("final"):
            forecasts = _with_overrides(forecasts, series_rows(run, "final", keys), len(run.key))
    one_model = fitted.filter(pl.col("model") == pl.col("model").first())
    response = pl.col("actual").alias(run.record["columns"]["response"])
    history = one_model.select(*by_name([*run.key, run.index]), response)
    save(forecast(forecasts, history), path)


def _with_overrides(forecasts: pl.DataFrame, final: pl.DataFrame, keys: int) -> pl.DataFrame:
    """An overridden final forecast is drawn first, as one more model."""
    if final.is_empty() or final["value"].equals(final["baseline"]):
        return forecasts
    shown = forecasts.filter(model=final["model"][0]).drop("median", "sd")
    figures = final.select(final.columns[keys + 1 :]).select("^(lo|hi)_.*$", mean="value")
    shown = shown.with_columns(*figures, model=pl.lit("final.value"))
    return pl.concat([shown, forecasts], how="diagonal")
