"""Which series need a look, and why.

A failure or a fallback counts for any model. The other reasons judge the leading model alone:
a benchmark that is there to be beaten would flag every series.
"""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from nightcast.report.labels import figure, level_text, score
from nightcast.report.plain import TIME
from nightcast.report.run import Row, Run, collect

_LARGE_REVISION = 0.2
_WORSE_BY = 1.25
_SIGNIFICANT = 0.01
_MOSTLY_MISSED = 0.5


class Reason(NamedTuple):
    name: str
    label: str
    applies: pl.Expr
    explain: Callable[[Row], str]
    urgent: bool = True  # or else it only suggests that a better model exists


def _explain_outside(row: Row) -> str:
    interval = f"{row['widest']} interval"
    if row["actual"] is None:
        return f"The {interval} held only {row['coverage']:.0%} of the held-out actuals."
    return (
        f"The last actual was {figure(row['actual'])}, and the published {interval} was "
        f"{figure(row['low'])} to {figure(row['high'])}."
    )


# Gravest first
REASONS = (
    Reason("failed", "Failed", pl.col("failure").is_not_null(), lambda row: row["failure"]),
    Reason("fallback", "Fell back", pl.col("stand_in").is_not_null(), lambda row: row["stand_in"]),
    Reason(
        "outside",
        "Outside its interval",
        pl.coalesce(
            ~pl.col("actual").is_between("low", "high"), pl.col("coverage") < _MOSTLY_MISSED
        ),
        _explain_outside,
    ),
    Reason(
        "revised",
        "Large revision",
        pl.col("revision").abs() >= _LARGE_REVISION,
        lambda row: f"The forecast moved from {figure(row['before'])} to {figure(row['now'])}.",
    ),
    Reason(
        "worse",
        "Worse than seasonal naive",
        pl.col("mase") > _WORSE_BY * pl.col("benchmark_mase"),
        lambda row: f"MASE {score(row['mase'], 2)} against {score(row['benchmark_mase'], 2)}.",
        urgent=False,
    ),
    Reason(
        "autocorrelated",
        "Autocorrelated residuals",
        pl.col("lb_pvalue") < _SIGNIFICANT,
        lambda row: f"Ljung-Box p {_p_value(row['lb_pvalue'])}.",
        urgent=False,
    ),
)


def rank_series(run: Run) -> pl.DataFrame:
    """A row per series, with a flag for each reason: by gravest reason, and then by size."""
    leading = pl.col("model") == run.leader
    series = run.scan("mable").filter(leading).select(*run.key, "lb_pvalue", "n_obs", "n_missing")
    coverage = pl.col(f"coverage_{run.levels[-1]}") if run.levels else pl.lit(None, pl.Float64)
    revisions = run.scan("changes").filter(leading, pl.col("change") == "revision")
    evidence = [
        run.scan("forecasts")
        .filter(leading)
        .group_by(run.key)
        .agg(size=pl.col("mean").abs().mean()),
        run.scores().filter(leading).select(*run.key, "mase", "benchmark_mase", coverage=coverage),
        revisions.select(*run.key, "revision", before="previous_mean", now="mean"),
        _first_note(run, "failed", "failure"),
        _first_note(run, "fallback", "stand_in"),
        _last_actuals(run),
    ]
    ranked = collect(series)
    for table in evidence:
        ranked = ranked.join(
            collect(table), on=run.key, how="left", nulls_equal=True, maintain_order="left"
        )
    flags = {reason.name: reason.applies.fill_null(False) for reason in REASONS}
    urgent = [reason.name for reason in REASONS if reason.urgent]
    return (
        ranked.with_columns(**flags, widest=pl.lit("".join(map(level_text, run.levels[-1:]))))
        .with_columns(flagged=pl.any_horizontal(list(flags)), urgent=pl.any_horizontal(urgent))
        .sort(*flags, "size", descending=True, nulls_last=True, maintain_order=True)
        .with_row_index("rank")
    )


def reasons_for(row: Row) -> list[Reason]:
    return [reason for reason in REASONS if row[reason.name]]


def _first_note(run: Run, status: str, name: str) -> pl.LazyFrame:
    note = pl.col("note").fill_null("")
    if len(run.models) > 1 and status == "fallback":
        note = pl.col("model") + ": " + note
    rows = run.scan("mable").filter(pl.col("status") == status)
    return rows.group_by(run.key).agg(note.first().alias(name))


def _last_actuals(run: Run) -> pl.LazyFrame:
    """Each series' newest scored actual, in the widest interval last published for it."""
    low = high = pl.lit(None, pl.Float64)
    if run.levels:
        low, high = pl.col(f"lo_{run.levels[-1]}"), pl.col(f"hi_{run.levels[-1]}")
    scored = run.scan("track_record").filter(pl.col("model") == run.leader)
    newest = scored.group_by(run.key).agg(pl.col(TIME).max())
    return (
        scored.join(newest, on=[*run.key, TIME], nulls_equal=True)
        .select(*run.key, "h", "actual", low=low, high=high)
        .drop_nulls(["low", "high"])
        .group_by(run.key)
        .agg(pl.col("actual", "low", "high").get(pl.col("h").arg_min()))
    )


def _p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"= {value:.3f}"
