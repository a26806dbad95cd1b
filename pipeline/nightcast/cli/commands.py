"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

import sys
import time
from typing import Annotated

import typer

from nightcast.cli.logs import LogFormat, start_logging
from nightcast.cli.status import Status, reporting_failures
from nightcast.cli.text import one_line, say
from nightcast.errors import InputError
from nightcast.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ConfigPath = Annotated[str, typer.Argument(metavar="CONFIG", help="A TOML config file.")]
OutputPath = Annotated[
    str, typer.Argument(metavar="OUTPUT", help="An output folder, a run's folder or an S3 URL.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.OPTION=VALUE", help="Override an option. Repeatable."),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"nightcast {__version__}")
        raise typer.Exit


@app.callback()
def nightcast(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Forecast many time series, from a table to Parquet tables.

    Start with: nightcast init DATA > config.toml
    """
    start_logging()


@app.command()
def init(
    data: Annotated[str, typer.Argument(metavar="DATA", help="A file, a glob, a folder or a URL.")],
    key: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A column that tells series apart. Repeatable."),
    ] = None,
    index: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="The column of times. Repeat it for year and month."),
    ] = None,
    response: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column to forecast.")
    ] = None,
    query: Annotated[
        str | None, typer.Option(metavar="SQL", help="The rows to read from a database.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of a text file, such as cp1251.")
    ] = None,
) -> None:
    """Print a config for a table, guessing the columns not given."""
    with reporting_failures():
        from nightcast.cli.progress import showing_progress
        from nightcast.job.config.starter import starter_config
        from nightcast.processes.progress import Stage, told_on_stderr

        named = {"key": key or None, "index": index or None, "response": response}
        is_watched = sys.stderr.isatty()
        with showing_progress(True) if is_watched else told_on_stderr(Stage("Reading")) as progress:
            text = starter_config(data, query, encoding, progress, **named)
        sys.stdout.buffer.write(text.encode())  # TOML is UTF-8 whatever the locale
        sys.stdout.buffer.flush()


@app.command()
def check(config: ConfigPath, settings: Settings = None) -> None:
    """Validate a config and its data, without fitting."""
    with reporting_failures():
        from nightcast.cli.findings import describe_findings
        from nightcast.job import checking
        from nightcast.job.config.sections import read_config

        findings = checking.check(read_config(config, settings))
        say(describe_findings(findings))
        if findings.inspection.refusal:
            raise InputError(findings.inspection.refusal)
        say("Ready to run.")


@app.command()
def run(
    config: ConfigPath,
    settings: Settings = None,
    log_format: Annotated[LogFormat, typer.Option(help="The form of log lines.")] = LogFormat.TEXT,
) -> None:
    """Fit the models, forecast, and publish the tables."""
    started = time.perf_counter()
    start_logging(log_format)
    as_text = log_format == LogFormat.TEXT
    with reporting_failures("The published tables are intact. Run again to resume."):
        from nightcast.cli.progress import showing_progress
        from nightcast.cli.summary import announce
        from nightcast.job.config.sections import read_config
        from nightcast.job.run import run_job
        from nightcast.processes.allocator import keep_freed_memory

        keep_freed_memory()
        with showing_progress(as_bar=as_text and sys.stderr.isatty()) as progress:
            finished = run_job(read_config(config, settings), progress)
        announce(finished, time.perf_counter() - started, as_text)
    if not finished.published:
        raise typer.Exit(Status.HELD)


@app.command()
def show(
    output: OutputPath,
    key: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A key of the series. Repeatable."),
    ] = None,
    plot: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Save its forecast as .png, .svg or .html."),
    ] = None,
) -> None:
    """Print one series' final forecast and its models."""
    with reporting_failures():
        from nightcast.job.output.locations import find_run
        from nightcast.job.results.lookup import find_series, series_rows
        from nightcast.job.results.reporting import plot_series
        from nightcast.series import refusing_unreadable
        from nightcast.series.keys import label
        from nightcast.workflow.tables.describing import describe_final, describe_models

        stored = find_run(output)
        with refusing_unreadable(stored.folder.location):
            keys = find_series(stored, key or [])
            names = "mable", "coefficients", "effects", "explanation"
            tables = {name: series_rows(stored, name, keys) for name in filter(stored.has, names)}
            final = [
                series_rows(stored, x, keys) for x in filter(stored.has, ("final", "final_totals"))
            ]
        title = label(keys, 0) if keys.width else stored.record["columns"]["response"]
        lead = f"{describe_final(*final)}\n\n" if final else ""
        say(f"Series: {one_line(title)}\n{lead}{describe_models(**tables)}")
        if plot is not None:
            plot_series(stored, keys, plot)


@app.command()
def report(output: OutputPath) -> None:
    """Write report.html into a run's folder, and print where it is."""
    with reporting_failures():
        from nightcast.job.output.locations import find_run
        from nightcast.job.results.reporting import write_report

        say(write_report(find_run(output)))


@app.command()
def warmup(
    this_processor: Annotated[
        bool,
        typer.Option("--this-processor", help="Skip the kernels that only other machines need."),
    ] = False,
) -> None:
    """Compile the kernels now, so that no run has to."""
    with reporting_failures():
        from nightcast.numerics.jit import warm_up
        from nightcast.numerics.jit.cache import UnusableCacheError

        try:
            warm_up(is_portable=not this_processor)
        except UnusableCacheError as error:
            raise InputError(str(error)) from None
        say("The kernels are compiled.")
