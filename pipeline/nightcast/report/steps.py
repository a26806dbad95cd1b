"""Every series' newest values and published forecasts, on one count of steps."""

import polars as pl

from nightcast.report.plain import TIME
from nightcast.report.run import Run, collect


class Steps:
    """A `step` is 0 at the table's last time, -1 before it and 1 after it.

    It is not `h`, which counts from each series' own end: a shop that is shut on the table's last
    day ends a day early.
    """

    def __init__(self, run: Run) -> None:
        self._run, calendar = run, run.calendar
        self._fitted = run.scan("fitted").filter(pl.col("model") == run.leader)
        past = collect(self._fitted.group_by(TIME).agg(pl.col("actual").count())).sort(TIME)
        seen = past.filter(pl.col("actual") > 0)[TIME].tail(1)
        self.last_time, self.last_tick = seen.item(), int(calendar.ticks(seen)[0])
        places = calendar.places_in_week(past[TIME]) if calendar.week else -1
        self._past = self._numbered(past).with_columns(place=places)
        self.forecast_times = self._numbered(collect(run.published().select(TIME).unique()))

    def _numbered(self, times: pl.DataFrame) -> pl.DataFrame:
        ticks = self._run.calendar.ticks(times[TIME])
        return times.select(TIME, tick=ticks, step=ticks - self.last_tick).sort(TIME)

    def ahead(self) -> pl.LazyFrame:
        """The published forecasts, with their `step`."""
        times = self.forecast_times.lazy().drop("tick")
        return self._run.published().join(times, TIME, maintain_order="left")

    def behind(self, count: int) -> pl.LazyFrame:
        """The keys, `step`, time and `actual` of the last steps. A null `actual` is a missing one.

        Closed times have no row, and nor does history that a series has borrowed.
        """
        run = self._run
        times = self._past.filter(pl.col("step").is_between(1 - count, 0))
        rows = self._fitted.filter(pl.col(TIME) >= pl.lit(times[TIME].head(1)).first())
        rows = rows.select(*run.key, TIME, "actual").join(times.lazy(), TIME)
        is_special = (pl.col("closed").list.len() > 0) | (pl.col("own_start") > -float("inf"))
        special = run.series.filter(is_special).select(*run.key, "closed", "own_start")
        if special.height:  # most tables have none, and the join is slow
            rows = rows.join(special.lazy(), run.key, "left", nulls_equal=True)
            rows = rows.remove(IS_CLOSED | IS_BORROWED)
        return rows.select(*run.key, "step", TIME, "actual")

    def with_places(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows of `fitted`, with the `tick` of each time and its `place` in the week."""
        return rows.join(self._past.drop("step"), TIME, maintain_order="left")


# These read a row of `Steps.with_places` beside its series' row of `Run.series`.
IS_CLOSED = pl.col("actual").is_null() & pl.col("closed").list.contains(pl.col("place"))
IS_BORROWED = pl.col("tick") < pl.col("own_start")
