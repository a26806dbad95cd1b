"""Noticing a last step that the user's own query has summed only a part of."""

import numpy as np
import polars as pl

from nightcast.series.calendar.clock import show_time
from nightcast.series.calendar.grid import Calendar
from nightcast.series.columns import column
from nightcast.series.layout import Layout

LATEST = 13
LOW = 0.6  # of the lowest of the latest steps
FEWEST_SERIES = 3


def last_total_warning(
    rows: pl.LazyFrame, times: pl.Series, calendar: Calendar, layout: Layout
) -> str | None:
    """Only if the panel's last value is far under its latest ones, and those a season earlier."""
    if layout.aggregate or calendar.step.days < 1 or len(times) < 4:
        return None
    time, value = column(layout.index), column(layout.response)
    totals = (
        rows.filter(value.is_finite())
        .group_by(time=time)
        .agg(mean=value.mean(), series=pl.len())
        .collect(engine="streaming")
        .sort("time")
    )
    if totals.height < 4 or totals["series"][-1] < max(FEWEST_SERIES, totals["series"][-2] / 2):
        return None
    ticks, means = calendar.ticks(totals["time"]), totals["mean"].to_numpy()
    cycles = [round(calendar.periods[-1]), round(calendar.periods[-1] / 7) * 7]
    earlier = (ticks >= ticks[-1] - LATEST) | np.isin(ticks[-1] - ticks, cycles)
    lowest = means[:-1][earlier[:-1]].min(initial=np.inf)
    if not 0 <= means[-1] < LOW * lowest < np.inf:
        return None
    return (
        f"Across the panel, the last step ({show_time(totals['time'], -1)}) has "
        f"{means[-1] / lowest:.0%} of the lowest recent one. If it is unfinished, leave it out of "
        "the table, or the forecasts will follow it down."
    )
