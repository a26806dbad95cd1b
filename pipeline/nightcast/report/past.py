"""The newest values of every series, by steps back from the table's last time."""

import polars as pl

from nightcast.report.plain import TIME
from nightcast.report.run import Run, collect


class Past:
    """A `step` is 0 at the table's last time, and -1 at the one before."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._fitted = run.scan("fitted").filter(pl.col("model") == run.leader)
        times = collect(self._fitted.group_by(TIME).agg(values=pl.col("actual").count())).sort(TIME)
        seen = times.filter(pl.col("values") > 0)[TIME]
        self.last_time = seen[-1]
        self.last_tick = int(run.calendar.ticks(seen.tail(1))[0])
        places = run.calendar.places_in_week(times[TIME]) if run.calendar.week else -1
        self._times = times.select(
            TIME, step=run.calendar.ticks(times[TIME]) - self.last_tick, place=places
        )

    def values(self, steps: int) -> pl.LazyFrame:
        """The keys, `step`, time and `actual` of the last steps. A null `actual` is a missing one.

        Closed times have no row, and nor does history that a series has borrowed.
        """
        run = self._run
        times = self._times.filter(pl.col("step").is_between(1 - steps, 0))
        rows = self._fitted.filter(pl.col(TIME) >= pl.lit(times[TIME].head(1)).first())
        rows = rows.select(*run.key, TIME, "actual").join(times.lazy(), TIME)
        is_special = (pl.col("closed").list.len() > 0) | (pl.col("own_start") > -float("inf"))
        special = run.series.filter(is_special).select(*run.key, "closed", "own_start")
        if special.height:  # most tables have none, and the join is slow
            is_borrowed = pl.col("step") + self.last_tick < pl.col("own_start")
            rows = rows.join(special.lazy(), run.key, "left", nulls_equal=True)
            rows = rows.remove(is_closed() | is_borrowed)
        return rows.select(*run.key, "step", TIME, "actual")

    def with_places(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Rows of `fitted`, with the `tick` of each time and its `place` in the week."""
        times = self._times.select(TIME, "place", tick=pl.col("step") + self.last_tick)
        return rows.join(times, TIME, maintain_order="left")


def is_closed() -> pl.Expr:
    """Of a row with an `actual`, its `place` in the week, and the places that are `closed`."""
    return pl.col("actual").is_null() & pl.col("closed").list.contains(pl.col("place"))
