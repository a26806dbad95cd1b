"""Which series someone should act on, and why. Forecasts are judged for the leading model."""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl

from nightcast.report.findings import worst_findings
from nightcast.report.labels import counted
from nightcast.report.outlook import LARGE_SHARE
from nightcast.report.plain import TIME
from nightcast.report.run import Row, Run, collect
from nightcast.report.steps import Steps

_LARGE_REVISION = 0.2  # of the forecast; it must also pass its sd
_MOST_ON_A_QUIET_NIGHT = 5


class Reason(NamedTuple):
    name: str
    label: str
    stake: pl.Expr  # in one step's volume; null where the reason does not apply
    explain: Callable[[Run, Row], str]
    is_routine: bool = True  # a large panel has a few such series on every night


def explain_unusual(run: Run, row: Row, name: str) -> str:
    """`name` is a kind of finding, or `over`."""
    found = row[f"worst_{name}"]
    actual, expected, lo, hi = (run.figure(found[x]) for x in ("actual", "expected", "lo", "hi"))
    use = "The forecast uses this value."
    if found["is_left_out"]:
        use = "The forecast leaves this value out."
    elif "drawn in" in (row["note"] or ""):  # the tables count such values, and do not name them
        use = "The forecast uses this value, perhaps only in part."
    since = " It has been back to normal since." if name == "over" else ""
    return (
        f"It was {actual} {run.clock.at(found[TIME])}, where {expected} was expected "
        f"({lo} to {hi} at the outside).{since} {use}"
    )


def _unusual(kind: str, label: str) -> Reason:
    stake = pl.col(f"worst_{kind}").struct["miss"]
    return Reason(kind, label, stake, lambda run, row: explain_unusual(run, row, kind))


def _explain_silence(run: Run, row: Row) -> str:
    found = row["worst_late"]
    said = f"It has no value {run.clock.at(found[TIME])}"
    if found["last_seen"] is not None:
        said = f"Its last value was {run.clock.at(found['last_seen'])}"
    return f"{said}. The forecast takes the silence as missing data, not as zeros."


def _explain_frozen(run: Run, row: Row) -> str:
    value = run.figure(row["worst_frozen"]["actual"])
    return (
        f"It has been {value} for longer than chance would have it. The forecast uses this value."
    )


def _explain_revision(run: Run, row: Row) -> str:
    step = run.clock.noun
    moved = f"The average {step}'s forecast" if step.isalpha() else "The average forecast"
    moved += f" moved from {run.figure(row['before'])} to {run.figure(row['now'])}"
    if count := row.get("n_restated"):  # a run of an earlier format has no such column
        return f"{moved}, after {counted(count, 'old value')} changed."
    return f"{moved}."


def _note(run: Run, row: Row) -> str:
    return row["note"] or ""


_SIZE = pl.col("size").fill_null(0)
_LARGE = LARGE_SHARE * _SIZE.filter("is_leaf").sum()
_MOVE = (pl.col("now") - pl.col("before")).abs()

REASONS = (
    Reason(
        "late",
        "Sent no data",
        pl.when(pl.col("worst_late").is_not_null()).then(_SIZE),
        _explain_silence,
        is_routine=False,
    ),
    _unusual("high", "Far too high"),
    _unusual("low", "Far too low"),
    Reason(
        "frozen",
        "Frozen",
        pl.when(pl.col("worst_frozen").is_not_null()).then(_SIZE),
        _explain_frozen,
    ),
    Reason(
        "failed", "Failed", pl.when(pl.col("status") == "failed").then(0.0), _note, is_routine=False
    ),
    Reason(
        "fallback",
        "Fell back",
        pl.when(pl.col("status") == "fallback", _SIZE > 0).then(_SIZE),
        _note,
    ),
    Reason(
        "revised",
        "Large revision",
        pl.when(
            pl.col("revision").abs() >= _LARGE_REVISION,
            _MOVE.ge(_LARGE),
            _MOVE.ge(pl.col("spread")),
        ).then(_MOVE),
        _explain_revision,
    ),
)


def rank_series(run: Run, steps: Steps, outlooks: pl.DataFrame) -> pl.DataFrame:
    """The outlooks with a flag for each reason: by the volume at stake, and then by size.

    Reasons that few series have, as chance alone would give, share a few places between them. Such
    a series is `flagged`, but `is_urgent` only if much is at stake.
    """
    leading = pl.col("model") == run.leader
    facts = "status", "note", "n_obs", "n_missing"
    revisions = run.scan("changes").filter(leading, pl.col("change") == "revision")
    sizes = {"size": pl.col("mean").abs().mean(), "spread": pl.col("sd").median()}
    ranked = run.joined(
        outlooks,
        collect(run.scan("mable").filter(leading).select(*run.key, *facts)),
        collect(run.scan("forecasts").filter(leading).group_by(run.key).agg(**sizes)),
        collect(
            revisions.select(
                *run.key, "revision", "^n_restated$", before="previous_mean", now="mean"
            )
        ),
        worst_findings(run, steps, outlooks),
    )
    stakes = ranked.select(reason.stake.alias(reason.name) for reason in REASONS)
    of_leaves = stakes.filter(ranked["is_leaf"])
    few = max(LARGE_SHARE * of_leaves.height, 1)
    rare = [x.name for x in REASONS if x.is_routine and of_leaves[x.name].count() <= few]
    is_urgent = pl.any_horizontal(pl.exclude(rare).is_not_null())
    if rare:
        largest = pl.max_horizontal(rare)
        is_large = (largest >= ranked.select(_LARGE).item()).fill_null(False)
        place = largest.rank("ordinal", descending=True).over(pl.lit(ranked["is_leaf"]))
        is_kept = is_large | (place <= _MOST_ON_A_QUIET_NIGHT)
        is_urgent |= is_large
        stakes = stakes.with_columns(pl.when(is_kept).then(pl.col(rare)))
    flags = stakes.select(
        pl.all().is_not_null(), stake=pl.max_horizontal(pl.all()), is_urgent=is_urgent
    )
    flagged = pl.col("stake").is_not_null()
    # A sum is mostly flagged for its leaves' sake, so they come before it.
    order = flagged & pl.col("is_leaf"), "stake", "size"
    return (
        ranked.hstack(flags)
        .with_columns(flagged=flagged, recovered=pl.col("worst_over").is_not_null() & ~flagged)
        .sort(order, descending=True, nulls_last=True, maintain_order=True)
        .with_row_index("rank")
    )


def reasons_for(row: Row) -> list[Reason]:
    return [reason for reason in REASONS if row[reason.name]]
