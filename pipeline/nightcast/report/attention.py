"""Which series someone should act on, and why. Forecasts are judged for the leading model."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import polars as pl

from nightcast.report.labels import counted, figure, time_texts
from nightcast.report.plain import TIME
from nightcast.report.run import Row, Run, collect

_LARGE_REVISION = 0.2  # of the forecast; it must also pass its sd
_LARGE_SHARE = 0.01  # of the panel's volume, for a revision; of its series, for any other reason
_MOST_ON_A_QUIET_NIGHT = 5


class Reason(NamedTuple):
    name: str
    label: str
    stake: pl.Expr  # in one step's volume; null where the reason does not apply
    explain: Callable[[Row], str]
    is_routine: bool = True  # a large panel has a few such series on every night


def _unusual(kind: str, label: str) -> Reason:
    def explain(row: Row) -> str:
        found = row[f"worst_{kind}"]
        actual, expected, lo, hi = (figure(found[x]) for x in ("actual", "expected", "lo", "hi"))
        return (
            f"It was {actual} at {found['when']}, where {expected} was expected, or {lo} to {hi} "
            "at the outside."
        )

    return Reason(kind, label, pl.col(f"worst_{kind}").struct["miss"], explain)


def _explain_revision(row: Row) -> str:
    moved = f"The forecast moved from {figure(row['before'])} to {figure(row['now'])}"
    if count := row.get("n_restated"):  # a run of an earlier format has no such column
        return f"{moved}, after {counted(count, 'old value')} changed."
    return f"{moved}."


_SIZE = pl.col("size").fill_null(0)
_MOVE = (pl.col("now") - pl.col("before")).abs()

REASONS = (
    Reason(
        "late",
        "Sent no data",
        pl.when(pl.col("worst_late").is_not_null()).then(_SIZE),
        lambda row: "It usually reports, but has no value at the table's last time.",
        is_routine=False,
    ),
    _unusual("high", "Far too high"),
    _unusual("low", "Far too low"),
    Reason(
        "frozen",
        "Frozen",
        pl.when(pl.col("worst_frozen").is_not_null()).then(_SIZE),
        lambda row: (
            f"It has been {figure(row['worst_frozen']['actual'])} for longer than chance would "
            "have it."
        ),
    ),
    Reason(
        "failed",
        "Failed",
        pl.when(pl.col("status") == "failed").then(0.0),
        lambda row: row["note"] or "",
        is_routine=False,
    ),
    Reason(
        "fallback",
        "Fell back",
        pl.when(pl.col("status") == "fallback", _SIZE > 0).then(_SIZE),
        lambda row: row["note"] or "",
    ),
    Reason(
        "revised",
        "Large revision",
        pl.when(
            pl.col("revision").abs() >= _LARGE_REVISION,
            _MOVE.ge(_LARGE_SHARE * _SIZE.sum()),
            _MOVE.ge(pl.col("spread")),
        ).then(_MOVE),
        _explain_revision,
    ),
)


def rank_series(run: Run) -> pl.DataFrame:
    """A row per series, with a flag for each reason: by the volume at stake, and then by size.

    Reasons that few series have, as chance alone would give, share a few places between them.
    """
    leading = pl.col("model") == run.leader
    facts = "status", "note", "n_obs", "n_missing"
    revisions = run.scan("changes").filter(leading, pl.col("change") == "revision")
    sizes = {"size": pl.col("mean").abs().mean(), "spread": pl.col("sd").median()}
    evidence = [
        collect(run.scan("forecasts").filter(leading).group_by(run.key).agg(**sizes)),
        collect(
            revisions.select(
                *run.key, "revision", "^n_restated$", before="previous_mean", now="mean"
            )
        ),
        *_worst_findings(run),
    ]
    ranked = collect(run.scan("mable").filter(leading).select(*run.key, *facts))
    for table in evidence:
        ranked = ranked.join(table, run.key, "left", nulls_equal=True, maintain_order="left")

    stakes = ranked.select(reason.stake.alias(reason.name) for reason in REASONS)
    few = max(_LARGE_SHARE * ranked.height, 1)
    rare = [each.name for each in REASONS if each.is_routine and stakes[each.name].count() <= few]
    if rare:
        place = pl.max_horizontal(rare).rank("ordinal", descending=True)
        stakes = stakes.with_columns(pl.when(place <= _MOST_ON_A_QUIET_NIGHT).then(pl.col(rare)))
    flags = stakes.select(pl.all().is_not_null(), stake=pl.max_horizontal(pl.all()))
    return (
        ranked.hstack(flags)
        .with_columns(flagged=pl.col("stake").is_not_null())
        .sort("stake", "size", descending=True, nulls_last=True, maintain_order=True)
        .with_row_index("rank")
    )


def reasons_for(row: Row) -> list[Reason]:
    return [reason for reason in REASONS if row[reason.name]]


def _worst_findings(run: Run) -> Iterator[pl.DataFrame]:
    """For each kind, each series' largest finding in one column."""
    found, miss = collect(run.anomalies()), (pl.col("actual") - pl.col("expected")).abs()
    found = found.with_columns(when=time_texts(found[TIME]), miss=miss)
    found = found.sort("miss", descending=True, nulls_last=True, maintain_order=True)
    for kind in ("late", "high", "low", "frozen"):
        worst = pl.struct(pl.exclude(*run.key, TIME)).alias(f"worst_{kind}")
        yield found.filter(kind=kind).unique(run.key, keep="first").select(*run.key, worst)
