"""How much of each step counts to each row of `totals`."""

from collections.abc import Sequence

import polars as pl

from nightcast.series import Calendar
from nightcast.series.calendar.interval import Interval
from nightcast.workflow.final.roster import SERIES
from nightcast.workflow.forecasting.shared_steps import days_of_steps, first_day, is_shared
from nightcast.workflow.tables.columns import TIME

SHARE = "__nc_share"


def steps_in_spans(
    steps: pl.LazyFrame, spans: pl.LazyFrame, calendar: Calendar, totals: Sequence[int | str]
) -> pl.LazyFrame:
    """Each step beside every span of its series that holds some of it, with that SHARE."""
    pairs = steps.join(spans.select(SERIES, "over", "start", "end"), on=SERIES)
    share = pl.col(TIME).is_between("start", "end").cast(pl.Float64)
    if shared := [str(span) for span in totals if is_shared(calendar.step, span)]:
        times = steps.select(TIME).unique().collect(engine="streaming")
        pairs = pairs.join(times.hstack(days_of_steps(calendar, times[TIME])).lazy(), on=TIME)
        start, stop = pl.col("start").dt.date(), pl.col("end").dt.date().dt.offset_by("1d")
        inside = pl.min_horizontal("next", stop) - pl.max_horizontal("first", start)
        by_days = inside.dt.total_days() / (pl.col("next") - pl.col("first")).dt.total_days()
        for name in shared:
            # A run of an earlier format stored totals of whole steps, under those steps' dates.
            has_own_days = [first_day(day, Interval.parse(name)) == day for day in (start, stop)]
            share = pl.when(*has_own_days, over=name).then(by_days).otherwise(share)
    return pairs.with_columns(share.alias(SHARE)).filter(pl.col(SHARE) > 0)
