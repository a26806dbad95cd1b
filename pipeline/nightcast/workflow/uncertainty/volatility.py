"""The times of the year at which a whole panel is harder to forecast, as shops are at Christmas.

Backtest errors are divided by this, and forecasts widened by it, so that it does not matter whether
a backtest happens to cover such a time. Near a holiday that moves, time is counted from it.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from nightcast.judgement import DAYS_AFTER, DAYS_BEFORE
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Ragged
from nightcast.options import Inputs
from nightcast.series import PanelData
from nightcast.series.panel.holidays import Holidays, moving_holidays, places_of
from nightcast.series.panel.regressors import points_ahead
from nightcast.workflow.distributions.forecast import Forecast

NOTABLE, MOST = 1.4, 4.0  # times the usual surprise
LARGEST_SURPRISE = 10.0  # of one series, in its usual ones
FEWEST_SERIES = 10
YEAR, YEAR_DAYS = "year()", 365.25

# By the holidays that a model keeps, and then by the year or a moving holiday: each place's factor
Volatility = Mapping[str, Mapping[str, Floats]]


class Anchors(NamedTuple):
    """What each point's time is counted from."""

    names: list[str]  # the year, and then the moving holidays
    which: Ints
    places: Ints  # in the year, or in the steps around the holiday
    lags: Ints  # the steps back to the like point of the year before


def seasonal_volatility(sample: PanelData, of_models: Iterable[Inputs]) -> Volatility:
    if not 1 <= sample.calendar.step.days <= 31:
        return {}
    distinct = {_name(inputs): inputs for inputs in (Inputs(), *of_models)}
    return {name: _factors(sample, inputs) for name, inputs in distinct.items()}


def volatility_ahead(
    data: PanelData, inputs: Inputs, volatility: Volatility, horizon: int
) -> Matrix:
    """By series and step."""
    if not (factors := volatility.get(_name(inputs))):
        return np.ones((data.count, 1))
    rows, positions = points_ahead(data, horizon)
    found, anchors = np.ones(len(rows)), _anchors(data, inputs, rows, positions)
    if YEAR in factors:
        found = factors[YEAR][_places(data.starts[rows] + positions, data.calendar.step.days)]
    for k, name in enumerate(anchors.names):
        if name in factors:
            near = anchors.which == k
            found[near] = np.maximum(found[near], factors[name][anchors.places[near]])
    return found.reshape(-1, horizon)


def widened(forecast: Forecast, volatility: Matrix) -> Forecast:
    """By as much of the volatility as the model's own spread does not show already."""
    if (volatility == 1).all():
        return forecast
    shown = np.fmax(forecast.sd / np.median(forecast.sd, axis=1, keepdims=True), 1)
    return forecast.widened(np.maximum(volatility / shown, 1))


def _factors(sample: PanelData, inputs: Inputs) -> dict[str, Floats]:
    """For each place, how much the panel's changes differed from those of the year before."""
    ragged, values, days = sample.ragged, sample.values, sample.calendar.step.days
    anchors, short = _anchors(sample, inputs, ragged.rows, ragged.positions), _short(sample)

    def back(figures: Floats, lags: Ints) -> Floats:
        earlier = figures.take(np.arange(len(figures)) - lags, mode="clip")
        return np.where(lags <= ragged.positions, earlier, np.nan)

    ticks = ragged.repeat(sample.starts) + ragged.positions
    cells = (ticks - ticks.min()) * len(anchors.names) + anchors.which
    changes = values - ragged.lag(values, short)
    # Both years must be restless, or a one-off shock would count, and again on its anniversary.
    earlier = back(changes, anchors.lags)
    surprises = _shared(np.abs([changes - earlier, changes, earlier]).min(axis=0), ragged, cells)
    # The return from a peak is no surprise, and nor is a date that last year's peak did not keep.
    novel = np.fmin(np.abs(changes), np.abs(values - ragged.lag(values, 2 * short)))
    on_the_date = back(novel, np.where(anchors.which > 0, anchors.lags, round(YEAR_DAYS / days)))
    for each in (novel, on_the_date):
        surprises = np.minimum(surprises, _shared(each, ragged, cells))
    places = np.zeros(len(surprises), np.int64)
    places[cells] = anchors.places
    times, found = np.flatnonzero(np.isfinite(surprises)), {}
    for k, name in enumerate(anchors.names):
        factors, own = np.ones(round(YEAR_DAYS / days)), times[times % len(anchors.names) == k]
        for place in np.unique(places[own[surprises[own] > NOTABLE]]):
            # Only what every year but the worst has shown
            factors[place] = np.quantile(surprises[own[places[own] == place]], 0.5, method="lower")
        if (factors > NOTABLE).any():
            found[name] = np.where(factors > NOTABLE, np.minimum(factors, MOST), 1.0)
    return found


def _shared(sizes: Floats, ragged: Ragged, cells: Ints) -> Floats:
    """Each cell's mean in its series' usual sizes, less what chance gives so few series."""
    sizes = np.minimum(sizes / ragged.repeat(ragged.mean(sizes)), LARGEST_SURPRISE)
    known = np.isfinite(sizes)
    counts = np.bincount(cells, known)
    means = np.bincount(cells, np.where(known, sizes, 0)) / counts
    told = counts >= FEWEST_SERIES
    usual = np.median(means[told]) if told.any() else np.nan
    return np.where(told, means / usual / (1 + 1 / np.sqrt(counts)), np.nan)


def _anchors(data: PanelData, inputs: Inputs, rows: Ints, positions: Ints) -> Anchors:
    """The nearest moving holiday, if one is within the days that the regression gives it."""
    days, short = data.calendar.step.days, _short(data)
    kept = places_of(inputs, data)
    moving = {place: moving_holidays(place, data) for place in kept}
    names = [YEAR, *sorted({name for each in moving.values() for name in each})]
    which, places = np.zeros(len(rows), np.int64), _places(data.starts[rows] + positions, days)
    lags = np.full(len(rows), round(YEAR_DAYS / days / short) * short)
    nearest = np.full(len(rows), np.inf)
    for place, series in kept.items():
        points = np.flatnonzero(series[rows])
        holidays = Holidays.around(place, data, rows[points], positions[points])
        for name in moving[place]:
            after = holidays.days_after(name, DAYS_BEFORE, DAYS_AFTER)
            near, occasions = np.abs(after) < nearest[points], holidays.occasions(name)
            now = np.searchsorted(occasions, holidays.first[near] - DAYS_AFTER)
            gaps = np.diff(occasions, prepend=occasions[:1] - round(YEAR_DAYS))[now]
            steps, some = np.sign(after[near]) * np.ceil(np.abs(after[near]) / days), points[near]
            which[some], nearest[some] = names.index(name), np.abs(after[near])
            places[some], lags[some] = steps + np.ceil(DAYS_BEFORE / days), np.rint(gaps / days)
    return Anchors(names, which, places, lags)


def _name(inputs: Inputs) -> str:
    return f"{inputs.holidays} by {inputs.holidays_by}"


def _short(data: PanelData) -> int:
    return data.calendar.period if len(data.calendar.periods) > 1 else 1


def _places(ticks: Ints, days: float) -> Ints:
    count = round(YEAR_DAYS / days)
    year = count if abs(YEAR_DAYS / days - count) < 0.01 else YEAR_DAYS / days
    return np.minimum(((ticks + 0.5) % year).astype(np.int64), count - 1)
