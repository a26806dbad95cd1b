"""The first or last step of aggregated rows, when the table covers only a part of it."""

import polars as pl

from nightcast.series.calendar.aggregation import start_of_step
from nightcast.series.calendar.clock import show_time
from nightcast.series.calendar.interval import Interval
from nightcast.series.columns import column
from nightcast.series.layout import Layout

MARGIN = 1.5  # an edge is cut off if it lacks this many times what any other step lacks there
LULLS = 2


def unfinished_steps(rows: pl.LazyFrame, layout: Layout, step: Interval) -> dict[str, pl.Series]:
    """The starts of the "first" and "last" steps, of those that are unfinished.

    A shop's day ends when it shuts, and its month may end on a Sunday. So an edge is judged by
    how close to their own edges the rows of the other steps come.
    """
    time, dtype = column(layout.index), rows.collect_schema()[layout.index]
    known = rows.filter(column(layout.response).is_finite() & time.is_not_null())
    count = time.to_physical().cast(pl.Int64)
    reach = known.group_by(start=start_of_step(time, dtype, step)).agg(
        first=count.min(), last=count.max(), times=count.n_unique()
    )
    steps = reach.collect(engine="streaming").sort("start")
    if steps.height < 3:
        return {}
    start = pl.col("start")
    following = start + step.count if step.unit == "integer" else _following(start, step)
    lacking = steps.select(
        first=pl.col("first") - start.to_physical().cast(pl.Int64),
        last=following.to_physical().cast(pl.Int64) - pl.col("last"),
    )
    unfinished = {}
    # With few steps to compare, the lack must also be too long for a lull between rows.
    lull = (
        (steps["last"][-1] - steps["first"][0]) / steps["times"].sum() * LULLS * (steps.height < 6)
    )
    for edge, row in (("first", 0), ("last", -1)):
        others = lacking[edge][1:-1].to_numpy()
        least, most = others.min(), others.max()
        if lacking[edge][row] - least > max(MARGIN * (most - least), lull):
            unfinished[edge] = steps["start"].gather([row])
    return unfinished


def describe_unfinished(edge: str, start: pl.Series) -> str:
    return f"The {edge} step, at {show_time(start)}, is unfinished and was left out."


def _following(start: pl.Expr, step: Interval) -> pl.Expr:
    return start.dt.offset_by("1d" if step.unit == "business_day" else str(step))
