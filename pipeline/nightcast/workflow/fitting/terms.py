"""A model's regressors, built from the panel's columns and its calendar."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.models.base import Estimator, Model
from nightcast.models.batch import Batch, Future
from nightcast.models.regression import MAX_REGRESSORS, Regression
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series import PanelData


def regression_of(model: Model) -> Regression | None:
    inner = model.innermost if isinstance(model, Estimator) else None
    return inner if isinstance(inner, Regression) else None


def batch_for(model: Model, data: PanelData, values: Floats) -> Batch:
    ragged = Ragged(data.offsets)
    columns = dict(_terms(model, data, lambda: (ragged.rows, ragged.positions)))
    regressors = np.array(list(columns.values())).reshape(len(columns), len(values))
    periods = (float(model.period),) if model.period else data.calendar.periods
    return Batch(values, ragged, int(periods[0]), periods, regressors, tuple(columns))


def future_for(model: Model, data: PanelData, horizon: int) -> Future:
    """The terms over the horizon. Where a user's column is unknown, its last value holds."""

    def points() -> tuple[Ints, Ints]:
        rows = np.repeat(np.arange(data.count), horizon)
        return rows, (data.lengths[:, None] + np.arange(horizon)).ravel()

    columns = [values for _, values in _terms(model, data, points, hold=True)]
    return np.array(columns).reshape(len(columns), data.count, horizon).transpose(1, 0, 2)


def require_future(model: Model, data: PanelData, horizon: int, wanted: Mask) -> None:
    """Refuse to forecast a wanted series whose regressors are not known over the horizon."""
    regression = regression_of(model)
    rows = np.arange(data.count)[:, None]
    for name, lag in _lagged_columns(regression) if regression else ():
        positions = data.lengths[:, None] + np.arange(horizon) - lag
        unknown = np.isnan(_column_at(data, name, rows, positions)) & (
            positions >= data.lengths[rows]
        )
        for row, step in np.argwhere(unknown & wanted[:, None])[:1]:
            raise InputError(
                f"The regressor {name!r} has no value for {data.label(row)} at {data.index} = "
                f"{data.times([row], [positions[row, step]])[0]}, which its forecast needs. Give "
                "future values in input.future, or in trailing rows whose response is null. If the "
                "series has closed, set input.stale_after."
            )


def _terms(
    model: Model, data: PanelData, points: Any, hold: bool = False
) -> Iterator[tuple[str, Floats]]:
    regression = regression_of(model)
    if regression is None or not regression.has_terms:
        return
    rows, positions = points()
    periods = (float(model.period),) if model.period else data.calendar.periods
    for count, term in enumerate(_columns(regression, data, periods, rows, positions, hold)):
        if count == MAX_REGRESSORS:
            raise InputError(
                f"A model has more than {MAX_REGRESSORS} regression terms, which is the limit. "
                "Use fewer; for a long season, use fourier in place of season."
            )
        yield term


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
        yield "holidays()", _holidays(regression.holidays, data, rows, positions)
    for name, lag in _lagged_columns(regression):
        values = _column_at(data, name, rows, positions - lag)
        if hold:
            latest = np.clip(positions - lag, 0, data.lengths[rows] - 1) + data.offsets[rows]
            held = Ragged(data.offsets).carry_forward(data.regressors[name])[latest]
            values = np.where(np.isnan(values), held, values)
        yield f"lag({name}, {lag})" if lag else name, values


def _lagged_columns(regression: Regression) -> list[tuple[str, int]]:
    lagged = [(name, lag) for name, lags in regression.lags.items() for lag in lags]
    return list(dict.fromkeys([(name, 0) for name in regression.regressors] + lagged))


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


def _column_at(data: PanelData, name: str, rows: Ints, positions: Ints) -> Floats:
    """A column's values in the history or beyond it, NaN where unknown."""
    rows, ahead = np.broadcast_to(rows, positions.shape), positions - data.lengths[rows]
    values = np.full(positions.shape, np.nan)
    past = (positions >= 0) & (ahead < 0)
    values[past] = data.regressors[name][data.offsets[rows[past]] + positions[past]]
    known = (ahead >= 0) & (ahead < data.future[name].shape[1])
    values[known] = data.future[name][rows[known], ahead[known]]
    return values


def _holidays(place: str, data: PanelData, rows: Ints, positions: Ints) -> Floats:
    """How many public holidays a step holds; for a step within a day, whether the day is one."""
    try:
        import holidays
    except ImportError:
        raise InputError(
            "The holidays option needs the holidays extra: pip install 'nightcast[holidays]'."
        ) from None
    if not data.calendar.dtype.is_temporal():
        raise InputError("The holidays option needs an index of dates, not of integers.")
    starts, ends = (data.times(rows, positions + k).dt.date() for k in (0, 1))
    country, _, subdivision = place.partition("-")
    years = starts.dt.year().to_numpy()
    try:
        calendar = holidays.country_holidays(
            country, subdivision or None, range(years.min(), min(years.max() + 2, 10_000))
        )
    except NotImplementedError:
        raise InputError(
            f"No holidays are known for {place!r}. Give an ISO country code, with a subdivision "
            "if you like: 'DE', 'AU-VIC'."
        ) from None
    days = pl.Series(sorted(calendar), dtype=pl.Date).to_physical().to_numpy()
    first, last = starts.to_physical().to_numpy(), ends.to_physical().to_numpy()
    if data.calendar.interval == "bd":
        last = first
    counts = np.searchsorted(days, np.maximum(last, first + 1)) - np.searchsorted(days, first)
    return counts.astype(np.float64)
