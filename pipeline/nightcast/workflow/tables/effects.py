"""How far each regressor and holiday moves each forecast."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series.panel.holidays import DAY_OFF, Holidays, places_of, regular_holidays
from nightcast.series.panel.regressors import as_usual, points_ahead
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.tables.columns import TIME, block, table

NEAR_DAYS = 30  # a step further than this from any holiday owes its effect to none


def effect_table(fits: Fits, with_costly: bool) -> pl.DataFrame:
    """The mean, less what it would be with a regressor at its usual value, or with no holiday.

    Each term takes a costly model as long as its forecast does, so its rows must be asked for.
    """
    data = fits.data
    blocks = [_block(fits, "", "", np.zeros((data.count, 1)), always=False)]
    for name, fit in fits.by_name.items():
        columns, places = terms_of(fits, name)
        is_costly = any(x.has_costly_effects for x in fits.within(name))
        if not (columns or places) or (is_costly and not with_costly):
            continue
        mean = fit.forecast.mean
        for column in columns:
            usual = as_usual(data, column, fits.horizon)
            moved = mean - fit.expected(fits.horizon, usual) if usual else 0 * mean
            blocks.append(_block(fits, name, column, moved, always=True))
        plain = fit.expected(fits.horizon, data, without_holidays=True) if places else mean
        for holiday, moved in by_holiday(fits, mean - plain, places):
            blocks.append(_block(fits, name, holiday, moved, always=False))
    return table(data, blocks)


def terms_of(fits: Fits, model: str) -> tuple[list[str], Mapping[str, Mask]]:
    """The regressors that are known ahead, and the series that keep each place's holidays."""
    inputs = [each.inputs for each in fits.within(model)]
    columns = dict.fromkeys(column for each in inputs for column, _ in each.lagged_columns)
    return list(columns), next((places_of(x, fits.data) for x in inputs if x.has_holidays), {})


def by_holiday(fits: Fits, moved: Matrix, places: Mapping[str, Mask]) -> list[tuple[str, Matrix]]:
    """What all the holidays moved, with each step's part put down to the nearest."""
    by_name: dict[str, Matrix] = {}
    for place, series in places.items():
        for name, part in _in_place(fits, moved * series[:, None], place):
            by_name[name] = by_name.get(name, 0.0) + part
    return sorted(by_name.items())


def _in_place(fits: Fits, moved: Matrix, place: str) -> Iterator[tuple[str, Matrix]]:
    holidays = Holidays.around(place, fits.data, *points_ahead(fits.data, fits.horizon))
    names = regular_holidays(place, fits.data)
    reaches = [0 if name == DAY_OFF else NEAR_DAYS for name in names]
    days = [
        holidays.days_after(name, reach, reach) for name, reach in zip(names, reaches, strict=True)
    ]
    distances = np.nan_to_num(np.abs([np.full(moved.size, NEAR_DAYS + 1), *days]), nan=np.inf)
    nearest = distances.argmin(axis=0).reshape(moved.shape) - 1
    for code in np.unique(nearest[nearest >= 0]):
        yield f"holiday: {names[code]}", np.where(nearest == code, moved, 0 * moved)


def _block(fits: Fits, model: str, term: str, moved: Matrix, always: bool) -> pl.DataFrame:
    data = fits.data
    moved = np.where(data.closed_ahead(moved.shape[1]), 0 * moved, moved)
    rows = np.flatnonzero(np.isfinite(moved).all(axis=1) & (always | moved.any(axis=1)))
    steps = np.abs(moved[rows]).argmax(axis=1)
    columns = {
        "term": np.full(len(rows), term, dtype=object),
        "total": moved[rows].sum(axis=1),
        "peak": moved[rows, steps],
        TIME: data.times(rows, data.lengths[rows] + steps),
    }
    return block(rows, columns, model)
