"""Series that usually report, and have sent nothing for the table's last time."""

from dataclasses import replace

import numpy as np

from nightcast.numerics.jit import Ints
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series.panel.data import Floats, PanelData, trimmed
from nightcast.series.surveying.extent import Timeline
from nightcast.series.surveying.habits import MOST_LAPSES, MOST_LULLS, patience, usually_reports


def live_series(data: PanelData, last_tick: int) -> Mask:
    """The series that are forecast, and have not ended."""
    silence = last_tick - data.starts - data.last_reports
    return data.is_forecast & (silence <= patience(data.calendar))


def with_late_series(data: PanelData, timeline: Timeline, groups_last: Floats) -> PanelData:
    """A late series is marked, and its silence is missing values even where gaps are zeros.

    `groups_last` has the tick at which a late group of each series last reported, or infinity.
    """
    ragged, last, due = data.ragged, data.last_reports, timeline.last_tick - data.starts
    if not (is_owed := last < due).any():
        return data
    rows = np.arange(data.count)
    is_owed &= data.is_forecast & ~data.is_closed(rows, due) & ~data.is_ignored(rows, due)
    # Weekly series on different weekdays share a step, and some may not be due yet.
    is_owed &= (data.times(rows, due).alias("") <= timeline.last_time).to_numpy()
    if not is_owed.any():
        return data
    is_live = live_series(data, timeline.last_tick)
    is_open = ~data.is_closed(ragged.rows, ragged.positions)
    most = MOST_LULLS if data.gaps_are_zero else MOST_LAPSES
    is_missed = is_live & usually_reports(data.present, is_open, ragged, data.calendar, most)
    # A slow seller's silence before its group's was a lull like any other.
    heard = np.where(is_missed, last, np.maximum(groups_last - data.starts, last))
    heard[~is_owed] = np.inf
    values = np.where(ragged.positions > ragged.repeat(heard), np.nan, data.values)
    return replace(data, late=is_live & np.isfinite(heard), values=values)


def steps_behind(data: PanelData, last_tick: int) -> Ints:
    """To the table's end, for a series that is late or has been closed since its last row."""
    lags = (last_tick + 1 - data.ends).clip(0)
    steps = np.arange(min(lags.max(initial=0), data.calendar.week))
    is_closed = data.is_closed(np.arange(data.count)[:, None], data.lengths[:, None] + steps)
    has_been_closed = np.cumprod(is_closed, axis=1).sum(axis=1) >= lags
    return np.where(data.late | (has_been_closed & data.is_forecast), lags, 0)


def caught_up(data: PanelData, last_tick: int) -> PanelData:
    """The series that are behind run to the table's last time, to be forecast from there."""
    if not (added := steps_behind(data, last_tick)).any():
        return data
    longer = Ragged.of_lengths(data.lengths + added)
    is_added = longer.positions >= longer.repeat(data.lengths)

    def extended(values: np.ndarray, more: object) -> np.ndarray:
        whole = np.empty(len(is_added), values.dtype)
        whole[~is_added], whole[is_added] = values, more
        return whole

    gaps = np.repeat(np.where(data.late | (not data.gaps_are_zero), np.nan, 0.0), added)
    regressors, future = {}, {}
    for name, planned in data.future.items():
        known = data.known_ahead(name, planned.shape[1] + added.max())
        passed = known[np.arange(known.shape[1]) < added[:, None]]
        regressors[name] = extended(data.regressors[name], passed)
        future[name] = np.take_along_axis(known, added[:, None] + np.arange(planned.shape[1]), 1)
    return replace(
        data,
        values=extended(data.values, np.nan),
        as_read=extended(data.actuals, gaps),
        filled=None if data.filled is None else extended(data.filled, True),
        stockouts=None if data.stockouts is None else extended(data.stockouts, False),
        offsets=longer.offsets,
        regressors=regressors,
        future=trimmed(future),
    )
