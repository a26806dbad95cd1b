"""Series that usually report, and have sent nothing for the table's last time."""

from dataclasses import replace

import numpy as np

from nightcast.numerics.ragged import Mask, Ragged
from nightcast.options import MAX_HORIZON
from nightcast.series.calendar.grid import Calendar
from nightcast.series.panel.data import PanelData, trimmed
from nightcast.series.surveying.extent import Timeline

PATIENCE = 4  # weeks, or steps if they are longer than a day. After that a series has ended
HABIT = 26  # so many weeks, or longer steps, show whether a series usually reports
MOST_LAPSES = 0.1  # the share of its reports that a silence follows
MOST_LULLS = 0.02  # the same where no row means no sale, and a silence is easily explained
FEWEST_REPORTS = 3


def patience(calendar: Calendar) -> int:
    """The steps of silence after which a series has ended."""
    return min(PATIENCE * max(calendar.week, 1), MAX_HORIZON)


def live_series(data: PanelData, last_tick: int) -> Mask:
    """The series that are forecast, and have not ended."""
    silence = last_tick - data.starts - data.last_reports
    return data.is_forecast & (silence <= patience(data.calendar))


def with_late_series(data: PanelData, timeline: Timeline) -> PanelData:
    """A late series is marked, and its silence is missing values even where gaps are zeros."""
    if not (late := _late_series(data, timeline)).any():
        return data
    ragged = data.ragged
    is_awaited = ragged.repeat(late) & (ragged.positions > ragged.repeat(data.last_reports))
    return replace(data, late=late, values=np.where(is_awaited, np.nan, data.values))


def caught_up(data: PanelData, last_tick: int) -> PanelData:
    """Late series with missing values up to the table's last time, to be forecast from there."""
    added = np.where(data.late, last_tick + 1 - data.ends, 0)
    if not added.any():
        return data
    longer = Ragged.of_lengths(data.lengths + added)
    is_added = longer.positions >= longer.repeat(data.lengths)

    def extended(values: np.ndarray, more: object) -> np.ndarray:
        whole = np.empty(len(is_added), values.dtype)
        whole[~is_added], whole[is_added] = values, more
        return whole

    regressors, future = {}, {}
    for name, planned in data.future.items():
        known = data.known_ahead(name, planned.shape[1] + added.max())
        passed = known[np.arange(known.shape[1]) < added[:, None]]
        regressors[name] = extended(data.regressors[name], passed)
        future[name] = np.take_along_axis(known, added[:, None] + np.arange(planned.shape[1]), 1)
    return replace(
        data,
        values=extended(data.values, np.nan),
        as_read=extended(data.actuals, np.nan),
        filled=None if data.filled is None else extended(data.filled, True),
        offsets=longer.offsets,
        regressors=regressors,
        future=trimmed(future),
    )


def _late_series(data: PanelData, timeline: Timeline) -> Mask:
    ragged, last, due = data.ragged, data.last_reports, timeline.last_tick - data.starts
    if not (late := last < due).any():
        return late
    rows = np.arange(data.count)
    late &= live_series(data, timeline.last_tick)
    late &= ~data.is_closed(rows, due) & ~data.is_ignored(rows, due)
    # Weekly series on different weekdays share a step, and some may not be due yet.
    late &= (data.times(rows, due).alias("") <= timeline.last_time).to_numpy()
    if not late.any():
        return late
    age = ragged.repeat(last) - ragged.positions
    is_recent = (age >= 0) & (age < HABIT * max(data.calendar.week, 1))
    points = np.flatnonzero(is_recent & ~data.is_closed(ragged.rows, ragged.positions))
    # A silence counts once however long it was, so that one refit does not undo a habit.
    owners, present = ragged.rows[points], data.present[points]
    is_lapse = present[:-1] & ~present[1:] & (owners[:-1] == owners[1:])
    reports = np.bincount(owners[present], minlength=data.count)
    lapses = np.bincount(owners[:-1][is_lapse], minlength=data.count)
    most = MOST_LULLS if data.gaps_are_zero else MOST_LAPSES
    return late & (reports >= FEWEST_REPORTS) & (lapses <= most * reports)
