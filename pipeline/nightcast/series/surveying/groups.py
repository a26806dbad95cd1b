"""The silences and closed times of whole groups, such as a store, which no slow seller shows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series.calendar.grid import Calendar
from nightcast.series.columns import by_name, column
from nightcast.series.keys import match_rows
from nightcast.series.layout import Layout
from nightcast.series.surveying import habits
from nightcast.series.surveying.extent import Absences, Timeline

MOST_CELLS = 3_000_000  # groups times steps, of one column: the groups with most series are kept
BUSY = 5  # rows a step. With so many, a step with none is no lull
LOOKS_BACK = (1, 2, 4, 8, 16, 32, 48)  # weeks, to find since when a backtest may know a closure
_BATCH_ROWS = 500_000


class Grouping(NamedTuple):
    name: str | None
    values: pl.Series
    members: pl.DataFrame  # `series` and `group`. One whose attribute changed is in two groups


def find_absences(
    rows: pl.LazyFrame, keys: pl.DataFrame, times: pl.Series, layout: Layout, timeline: Timeline
) -> tuple[Absences, ...]:
    """In one pass over the latest rows. `times` are the table's distinct ones, in order."""
    calendar, ticks = timeline.calendar, timeline.calendar.ticks(times)
    span = (habits.LATEST_CYCLES + habits.RECENT_CYCLES) * max(calendar.week, 1)
    first = max(timeline.last_tick + 1 - span, int(ticks[0]))
    width, time, value = timeline.last_tick + 1 - first, column(layout.index), layout.response
    earliest = pl.lit(times.filter(ticks >= first).head(1)).first()
    recent = rows.filter(column(value).is_finite(), time >= earliest)
    groupings = list(_groupings(recent, keys, layout, max(MOST_CELLS // width, 1)))
    counts = [np.zeros((2, len(each.values) * width)) for each in groupings]
    recent = recent.select(*by_name(layout.key), time, column(value))
    for batch in recent.collect_batches(chunk_size=_BATCH_ROWS, maintain_order=False):
        found = pl.DataFrame(
            {
                "series": match_rows(batch, keys, layout.key)[1],
                "step": calendar.ticks(batch[layout.index]) - first,
                # Where gaps are zeros, a zero that is written out says the same as an absent row.
                "trades": (batch[value].to_numpy() != 0) | (layout.gaps != "zero"),
            }
        )
        for grouping, (reports, trades) in zip(groupings, counts, strict=True):
            placed = found.join(grouping.members, on="series")
            cells = (placed["group"] * width + placed["step"]).to_numpy()
            reports += np.bincount(cells, minlength=len(reports))
            trades += np.bincount(cells[placed["trades"].to_numpy()], minlength=len(trades))
    is_trading = counts[0][0] > 0  # a holiday of the whole business is no group's lapse
    absences = []
    for (name, values, _), each in zip(groupings, counts, strict=True):
        reports, trades = each.reshape(2, len(values), width)
        shut_since = first + _shut_since(trades > 0, first, calendar)
        last = first + _last_reports(reports, np.isfinite(shut_since), is_trading, first, calendar)
        if (has_any := np.isfinite(last) | np.isfinite(shut_since).any(axis=1)).any():
            absences.append(
                Absences(name, values.filter(has_any), last[has_any], shut_since[has_any])
            )
    return tuple(absences)


def _groupings(
    rows: pl.LazyFrame, keys: pl.DataFrame, layout: Layout, most: int
) -> Iterator[Grouping]:
    """The whole table first. A series by itself is no group."""
    series = np.arange(keys.height)
    yield Grouping(None, pl.Series([None]), pl.DataFrame({"series": series, "group": 0 * series}))
    labels = {name: pl.DataFrame({"series": series, "value": keys[name]}) for name in layout.key}
    if layout.attributes:
        seen = rows.select(by_name([*layout.key, *layout.attributes])).unique()
        written = seen.collect(engine="streaming")
        owners = match_rows(written, keys, layout.key)[1]
        for name in layout.attributes:
            pairs = pl.DataFrame({"series": owners, "value": written[name]})
            labels[name] = pairs.drop_nulls().unique()
    for name, pairs in labels.items():
        sizes = pairs.group_by("value").len().filter(pl.col("len") > 1)
        groups = sizes.sort("len", "value", descending=[True, False]).head(most)
        groups = groups.select("value", group=pl.int_range(pl.len()))
        if groups.height:
            members = pairs.join(groups, on="value", nulls_equal=True).drop("value")
            yield Grouping(name, groups["value"], members)


def _places(first: int, width: int, calendar: Calendar) -> Ints:
    ticks = first + np.arange(width)
    return calendar.places_in_week(calendar.times(ticks, 0 * ticks))


def _shut_since(trades: Mask, first: int, calendar: Calendar) -> Matrix:
    """Group x place in the week: the step from which the rows before it showed the closure."""
    count, width = trades.shape
    since = np.full((count, calendar.week), np.inf)
    if not calendar.week:
        return since
    places, holds = _places(first, width, calendar), np.ones(since.shape, dtype=bool)
    for end in (width - weeks * calendar.week for weeks in (0, *LOOKS_BACK)):
        can_tell = holds.any(axis=1) & trades[:, : max(end, 0)].any(axis=1)
        holds[~can_tell] = False
        if not can_tell.any():
            break
        known = trades[can_tell, :end]
        begun = np.logical_or.accumulate(known, axis=1)
        points = Ragged.of_lengths(begun.sum(axis=1)), places[np.nonzero(begun)[1]]
        holds[can_tell] &= habits.find_closures(known[begun], *points, calendar)
        since[holds] = end
    return since


def _last_reports(
    reports: Matrix, closed: Mask, is_trading: Mask, first: int, calendar: Calendar
) -> Floats:
    """The step at which each late group last had a row, or infinity."""
    present, width = reports > 0, reports.shape[1]
    is_open = np.broadcast_to(is_trading, present.shape)
    if calendar.week:
        is_open = is_open & ~closed[:, _places(first, width, calendar)]
    silence = present[:, ::-1].argmax(axis=1)
    is_late = (silence > 0) & (silence <= habits.patience(calendar)) & is_open[:, -1]
    if is_late.any():
        is_busy = reports.sum(axis=1) >= BUSY * present.sum(axis=1)
        most = np.where(is_busy, habits.MOST_LAPSES, habits.MOST_LULLS)
        points = present.ravel(), is_open.ravel(), Ragged.of_rows(present)
        is_late &= habits.usually_reports(*points, calendar, most)
    return np.where(is_late, width - 1 - silence, np.inf)


def absences_of(
    labels: dict[str, pl.Series], count: int, timeline: Timeline
) -> tuple[Floats, Matrix | None]:
    """For series with these keys and attributes: the earliest figures of the groups of each."""
    last = np.full(count, np.inf)
    shut_since = np.full((count, timeline.calendar.week), np.inf)
    for name, values, last_reports, closures in timeline.absences:
        rows, groups = np.arange(count), np.zeros(count, np.int64)
        if name is not None:
            rows, groups = match_rows(labels[name].to_frame("x"), values.to_frame("x"), ("x",))
        last[rows] = np.minimum(last[rows], last_reports[groups])
        shut_since[rows] = np.minimum(shut_since[rows], closures[groups])
    has_closures = any(np.isfinite(each.shut_since).any() for each in timeline.absences)
    return last, shut_since if has_closures else None
