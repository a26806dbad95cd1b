"""The times of the year at which a whole panel is harder to forecast, as shops are at Christmas.

Backtest errors are divided by this, and forecasts widened by it, so that it does not matter whether
a backtest happens to cover such a time.
"""

import numpy as np

from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.learner_terms import YEAR_DAYS

NOTABLE, MOST = 1.4, 4.0  # times the usual surprise
LARGEST_SURPRISE = 10.0  # of one series, in its usual ones
FEWEST_SERIES = 10


def seasonal_volatility(sample: PanelData) -> Floats:
    """For each place in the year, how much the panel's changes differed from last year's."""
    days, ragged = sample.calendar.step.days, sample.ragged
    if not 1 <= days <= 31:
        return np.ones(1)
    short = sample.calendar.period if len(sample.calendar.periods) > 1 else 1
    changes = sample.values - ragged.lag(sample.values, short)
    year = round(YEAR_DAYS / days / short) * short
    # Both years must be restless, or a one-off shock would count, and again on its anniversary.
    earlier = ragged.lag(changes, year)
    again = np.abs([changes - earlier, changes, earlier]).min(axis=0)
    ticks = ragged.repeat(sample.starts) + ragged.positions
    ticks -= (first := ticks.min())
    surprises = np.minimum(again / ragged.repeat(ragged.mean(again)), LARGEST_SURPRISE)
    known = np.isfinite(surprises)
    counts = np.bincount(ticks, known)
    by_time = np.bincount(ticks, np.where(known, surprises, 0)) / counts
    times = np.flatnonzero(counts >= FEWEST_SERIES)
    if not len(times):
        return np.ones(1)
    # Less what chance gives so few series, and only what every year but the worst has shown
    by_time = by_time[times] / np.median(by_time[times]) / (1 + 1 / np.sqrt(counts[times]))
    places = _places(times + first, days)
    factors = np.ones(round(YEAR_DAYS / days))
    for place in np.unique(places):
        factors[place] = np.quantile(by_time[places == place], 0.5, method="lower")
    return np.where(factors > NOTABLE, np.minimum(factors, MOST), 1.0)


def volatility_ahead(data: PanelData, factors: Floats, horizon: int) -> Matrix:
    """By series and step."""
    if (factors == 1).all():
        return np.ones((data.count, 1))
    return factors[_places(data.ends[:, None] + np.arange(horizon), data.calendar.step.days)]


def widened(forecast: Forecast, volatility: Matrix) -> Forecast:
    """By as much of the volatility as the model's own spread does not show already."""
    if (volatility == 1).all():
        return forecast
    shown = np.fmax(forecast.sd / np.median(forecast.sd, axis=1, keepdims=True), 1)
    return forecast.widened(np.maximum(volatility / shown, 1))


def _places(ticks: Ints, days: float) -> Ints:
    count = round(YEAR_DAYS / days)
    year = count if abs(YEAR_DAYS / days - count) < 0.01 else YEAR_DAYS / days
    return np.minimum(((ticks + 0.5) % year).astype(np.int64), count - 1)
