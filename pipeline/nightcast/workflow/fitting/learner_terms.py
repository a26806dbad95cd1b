"""What a kind that is trained across the panel is told: regressors, calendar and labels."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from nightcast.models.base import Model, Texts, count_texts, text_where
from nightcast.models.batch import Role, Setting
from nightcast.models.pretrained.inputs.studying.design import MOST_CATEGORIES
from nightcast.numerics.jit import Floats, Ints
from nightcast.series import PanelData
from nightcast.series.calendar import month_days
from nightcast.series.keys import key_hashes
from nightcast.series.panel.holidays import FAR, Holidays, kinds_in, places_of
from nightcast.series.panel.regressors import values_at

HOLIDAY_REACH = 15  # days beyond which a holiday is simply far
HOLIDAY_ROWS = 5


def learner_terms(
    model: Model, data: PanelData, rows: Ints, positions: Ints, are_ahead: bool
) -> Iterator[tuple[str, Role, Floats]]:
    """At the series' next steps, or else at all their points."""
    for name in model.inputs.known:
        before, now, after = (
            _around_ahead(data, name, len(rows) // data.count) if are_ahead else _around(data, name)
        )
        if name in data.categories:
            before, now, after = (np.maximum(codes, 0) for codes in (before, now, after))
        yield name, Role.CATEGORY if name in data.categories else Role.NUMBER, now
        yield name, Role.PREVIOUS, now - before
        yield name, Role.NEXT, after - now
    for name, values in _calendar(model, data, rows, positions):
        yield name, Role.CALENDAR, values.astype(np.float64)
    holidays = np.full((HOLIDAY_ROWS * model.inputs.has_holidays, len(rows)), np.nan)
    for place, series in places_of(model.inputs, data).items():
        there = series[rows]
        holidays[:, there] = _holidays(place, data, rows[there], positions[there])
    for values in holidays:
        yield "holidays", Role.HOLIDAY, values


def unread_notes(model: Model, data: PanelData) -> Iterator[Texts]:
    """On the regressors and categories for which a model with `most_columns` has no room."""
    if (most := model.most_columns) is None:
        return
    ragged, terms = (
        data.ragged,
        np.full(data.count, 2 * model.inputs.has_holidays),
    )  # a day and its eve
    for name in model.inputs.known:
        values = _around(data, name)[1]
        if categories := data.categories.get(name):
            seen = sum(ragged.tally(values == code) > 0 for code in range(1, len(categories) + 1))
            terms += np.minimum(seen, MOST_CATEGORIES)
            what = f"It reads the {MOST_CATEGORIES} categories of {name} that were seen last."
            unread = np.maximum(seen - MOST_CATEGORIES, 0)
            yield count_texts(unread, f"{what} Others, which count as {categories[0]}")
        else:
            terms += ragged.maximum(values) > ragged.minimum(values)
    text = f"It has over {most - 1} regressors and categories, and leaves some out."
    yield text_where(terms >= most, text)


def _around(data: PanelData, name: str) -> tuple[Floats, Floats, Floats]:
    """A regressor a step before each point, at it, and a step after."""
    values, is_event = data.regressors[name], name in data.events
    now = np.nan_to_num(values) if is_event else data.ragged.carry_forward(values)
    before, after = np.roll(now, 1), np.roll(now, -1)
    firsts, lasts = data.offsets[:-1], data.offsets[1:] - 1
    before[firsts] = np.nan if is_event else now[firsts]
    after[lasts] = now[lasts]  # it does not see the future, which may be given later
    return before, now, after


def _around_ahead(data: PanelData, name: str, horizon: int) -> tuple[Floats, Floats, Floats]:
    given = data.known_ahead(name, horizon + 1)
    last = values_at(data, name, np.arange(data.count), data.lengths - 1, hold=True)[:, None]
    held, beyond = np.hstack([last, np.where(np.isnan(given), last, given)[:, :-1]]), given[:, -1:]
    after = np.hstack([held[:, 2:], np.where(np.isnan(beyond), held[:, -1:], beyond)])
    return held[:, :-1].ravel(), held[:, 1:].ravel(), after.ravel()


def setting_of(data: PanelData, roles: tuple[Role, ...]) -> Setting:
    numbers = {
        name: col.to_numpy() for name, col in data.attributes.items() if col.dtype.is_float()
    }
    labels = {key.name: key for key in data.keys.get_columns()} | {
        name: col for name, col in data.attributes.items() if name not in numbers
    }
    hashes = np.array([_hashed(col) for col in labels.values()]).reshape(len(labels), data.count)
    days = data.calendar.step.days
    steps_per_day = round(1 / days, 9) if days else 0.0
    return Setting(data.starts, hashes, tuple(labels), numbers, roles, steps_per_day)


def _hashed(values: pl.Series) -> Floats:
    return (key_hashes(values.to_frame()) >> 11).astype(np.float64)  # a float holds 52 bits


def _calendar(
    model: Model, data: PanelData, rows: Ints, positions: Ints
) -> Iterator[tuple[str, np.ndarray]]:
    step, period = data.calendar.step, model.period or data.calendar.period
    if period > 1:
        yield "place in the season", (data.starts[rows] + positions) % period
    if step.unit not in ("integer", "month"):
        days = data.days(rows, positions)
        span = np.arange(first := days.min(), days.max() + 1)
        span, places = (span, days - first) if len(span) < len(days) else (days, slice(None))
        yield "weekday", month_days.weekday(span)[places]
        if step.days <= 1:
            yield "day of the year", month_days.day_of_year(span)[places]
        if step.days >= 1:
            yield "day of the month", month_days.day_in_month(span)[0][places]


def _holidays(place: str, data: PanelData, rows: Ints, positions: Ints) -> list[np.ndarray]:
    """How many a step holds; then the days to the next and from the last, and which they are."""
    holidays = Holidays.around(place, data, rows, positions)
    days = np.concatenate([[-FAR], holidays.days, [FAR]])
    kinds = pl.Series([kinds_in(name)[0] for name in holidays.names], dtype=pl.String)
    codes = np.pad(_hashed(kinds) // 2**32, 1)
    following = np.searchsorted(days, holidays.first)
    counts = holidays.counts()
    columns = [np.where(counts > 0, counts, np.nan)]
    for which in (following, following - 1):
        distance = np.abs(days[which] - holidays.first)
        near = distance < np.maximum(holidays.stop - holidays.first, 0) + HOLIDAY_REACH
        columns += [np.where(near, distance, np.nan), np.where(near, codes[which], np.nan)]
    return columns
