"""A model's regressors, built from the panel's columns and its calendar."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nightcast.errors import InputError
from nightcast.models.base import NO_PERIOD, Model
from nightcast.models.batch import Batch, Future, Openings, Role
from nightcast.models.regression import MAX_REGRESSORS, Regression
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Ragged
from nightcast.options import Inputs
from nightcast.series import PanelData
from nightcast.series.panel.holidays import DAY_OFF, Holidays, places_of, regular_holidays
from nightcast.series.panel.regressors import points_ahead, values_at
from nightcast.workflow.fitting.learner_terms import learner_terms, setting_of

HOLIDAY_PARTS = {"": (0, 1), "before ": (-3, 0), "after ": (1, 4)}  # in days from the holiday


def check_terms(model: Model, data: PanelData) -> None:
    """Refuse terms that cannot be built."""
    one = data.take([0])
    batch_for(model, one, one.values)
    for place in places_of(model.inputs, data):
        Holidays.around(place, one, *points_ahead(one, 1))


def batch_for(model: Model, data: PanelData, values: Floats) -> Batch:
    ragged, setting = data.ragged, None
    terms = list(_terms(model, data, lambda: (ragged.rows, ragged.positions)))
    regressors = np.array([column for _, _, column in terms]).reshape(len(terms), len(values))
    if model.reads_features:
        setting = setting_of(data, tuple(role for _, role, _ in terms))
    periods = (float(model.period),) if model.period else data.calendar.periods
    names = tuple(name for name, _, _ in terms)
    needs_real_time = setting or model.reads_plain_columns
    openings = None if needs_real_time else _openings(data, ragged, periods)
    return Batch(values, ragged, int(periods[0]), periods, regressors, names, setting, openings)


def _openings(data: PanelData, ragged: Ragged, periods: tuple[float, ...]) -> Openings | None:
    if data.closed is None:
        return None
    day, week = data.calendar.day, data.calendar.week
    by_day = (~data.closed).reshape(data.count, -1, day).sum(axis=2)
    open_week, open_day = by_day.sum(axis=1), by_day.max(axis=1)
    # Where open days differ in length, the shortest season is the week.
    open_day = np.where(
        ((by_day == 0) | (by_day == open_day[:, None])).all(axis=1), open_day, open_week
    )

    def counted(period: float) -> Floats:
        if period == day and day > 1:
            return open_day
        return (
            np.maximum(period * open_week / week, 1)
            if period >= week
            else np.full(data.count, period)
        )

    return Openings(
        ~data.is_closed(ragged.rows, ragged.positions),
        lambda horizon: ~data.closed_ahead(horizon),
        np.column_stack([counted(period) for period in periods]).astype(np.float64),
        max(week, int(periods[0])),
    )


def future_for(
    model: Model, data: PanelData, horizon: int, without_holidays: bool = False
) -> Future:
    """The terms over the horizon. Where a user's column is unknown, its last value holds."""
    terms = list(_terms(model, data, lambda: points_ahead(data, horizon), hold=True))
    columns = [
        _no_holiday(name, role, values) if without_holidays else values
        for name, role, values in terms
    ]
    return np.array(columns).reshape(len(columns), data.count, horizon).transpose(1, 0, 2)


def holiday_counts(inputs: Inputs, data: PanelData, rows: Ints, positions: Ints) -> Floats:
    """How many each point holds, in its series' own place."""
    counts = np.zeros(len(rows))
    for place, series in places_of(inputs, data).items():
        there = series[rows]
        counts[there] = Holidays.around(place, data, rows[there], positions[there]).counts()
    return counts


def unbuilt_terms(model: Model, data: PanelData) -> str | None:
    """Why options that ask for terms make none."""
    if (regression := model.regression) is None:
        return None
    if regression.follows_the_period and _term_periods(model, data)[0] < 2:
        return f"It lacks the seasonal terms that were asked for: {NO_PERIOD}."
    if regression.holiday_effects == "each" and not regression.holidays:
        return "It has no holiday effects. Set holidays to a place."
    return None


def _term_periods(model: Model, data: PanelData) -> tuple[float, ...]:
    """A `period` of 1 turns off the model's own seasons, and leaves its terms those of the data."""
    return data.calendar.periods if model.period in (None, 1) else (float(model.period),)


def _no_holiday(name: str, role: Role, values: Floats) -> Floats:
    if name.startswith("holidays()"):
        return np.zeros_like(values)
    return np.full_like(values, np.nan) if role is Role.HOLIDAY else values


def _terms(
    model: Model, data: PanelData, points: Any, hold: bool = False
) -> Iterator[tuple[str, Role, Floats]]:
    if model.reads_features:
        rows, positions = points()
        yield from learner_terms(model, data, rows, positions, are_ahead=hold)
    if model.reads_plain_columns:
        for name, _ in model.inputs.lagged_columns:
            rows, positions = points()
            yield name, Role.NUMBER, values_at(data, name, rows, positions, hold)
        if model.inputs.has_holidays:
            yield "holidays()", Role.NUMBER, holiday_counts(model.inputs, data, *points())
    regression = model.regression
    if regression is None or not regression.has_terms:
        return
    rows, positions = points()
    periods = _term_periods(model, data)
    for count, (name, values) in enumerate(
        _columns(regression, data, periods, rows, positions, hold)
    ):
        if count == MAX_REGRESSORS:
            raise InputError(
                f"A model has more than {MAX_REGRESSORS} regression terms, which is the limit. "
                "Use fewer; for a long season, use fourier in place of season."
            )
        yield name, Role.NUMBER, values


def _columns(
    regression: Regression,
    data: PanelData,
    periods: tuple[float, ...],
    rows: Ints,
    positions: Ints,
    hold: bool,
) -> Iterator[tuple[str, Floats]]:
    ticks = data.starts[rows] + positions
    if regression.trend:
        yield "trend()", positions.astype(np.float64) + 1
    for level in range(1, int(periods[0])) if regression.season else ():
        yield f"season(){level + 1}", (ticks % int(periods[0]) == level).astype(np.float64)
    for period, harmonic in _harmonics(regression, periods):
        angles = 2 * np.pi * harmonic * (ticks % period) / period
        yield f"fourier()C{harmonic}_{period:g}", np.cos(angles)
        if 2 * harmonic != period:
            yield f"fourier()S{harmonic}_{period:g}", np.sin(angles)
    if regression.holidays:
        holidays = Holidays.around(regression.holidays, data, rows, positions)
        if regression.holiday_effects == "shared":
            yield "holidays()", holidays.counts().astype(np.float64)
        has_each = regression.holiday_effects == "each"
        for name in regular_holidays(regression.holidays, data) if has_each else ():
            for part, days in HOLIDAY_PARTS.items() if name != DAY_OFF else [("", (0, 1))]:
                yield f"holidays(){part}{name}", holidays.share(name, *days) * (days[1] - days[0])
    for name, lag in regression.inputs.lagged_columns:
        values = values_at(data, name, rows, positions - lag, hold)
        term = f"lag({name}, {lag})" if lag else name
        if name not in data.categories:
            yield term, values
        for code, category in list(enumerate(data.categories.get(name, ())))[1:]:
            yield f"{term}={category}", np.where(np.isnan(values), np.nan, values == code)


def _harmonics(regression: Regression, periods: tuple[float, ...]) -> list[tuple[float, int]]:
    """Each period with each of its harmonics, less those whose frequency an earlier one has."""
    orders = regression.fourier or {}
    if isinstance(orders, int):
        orders = {period: min(orders, int(period // 2)) for period in periods}
    by_frequency: dict[float, tuple[float, int]] = {}
    for period, order in sorted(orders.items()):
        for harmonic in range(1, order + 1):
            by_frequency.setdefault(round(harmonic / period, 12), (period, harmonic))
    return list(by_frequency.values())
