"""A crowd's path, taken apart into the factors of its seasons and the move that they leave."""

import math

from nightcast.models.pretrained.inputs.layout import (
    LEVEL,
    MOVE,
    OF_CYCLES,
    OF_DATES,
    OF_YEAR,
    Contexts,
    Series,
)
from nightcast.models.pretrained.inputs.studying.seasons import MULTIPLICATIVE_VIEW, Views, take_out
from nightcast.models.pretrained.inputs.studying.slots import RECENT_SHORT, SEASONS, SMOOTH_YEAR
from nightcast.models.pretrained.inputs.studying.study import Study, read_series
from nightcast.numerics.jit import WIDTH, Matrix, lane, routine, splat, view_lanes
from nightcast.numerics.linear import fill

RATES = (1.0, 0.7, 0.45, 0.25, 0.12, 0.05)  # of the smoothers that compete to be the level
LOWEST = 0.01  # of the path's mean


@routine
def write_guides(paths: Contexts, row: int, study: Study, guides: Matrix) -> None:
    series, group = read_series(paths, row), MULTIPLICATIVE_VIEW // WIDTH
    views, size = Views(view_lanes(study.shifts), view_lanes(study.factors)), series.values.size
    trust, work, first = study.repeats.trust, view_lanes(study.work), series.first
    fill(trust, 1.0)
    for t in range(size):
        views.shifts[t], views.factors[t] = splat(0.0), splat(1.0)
    for season in range(SEASONS):
        take_out(series, season, trust, group, views, study.slots, work)
        if season in (RECENT_SHORT, SMOOTH_YEAR, SEASONS - 1):
            part = OF_CYCLES + (season >= SMOOTH_YEAR) + (season > SMOOTH_YEAR)
            for t in range(size):
                guides[part, first + t] = lane(views.factors[t], MULTIPLICATIVE_VIEW % WIDTH)
    for t in range(size):
        at, value = first + t, series.values[t]
        factor = guides[OF_DATES, at]
        guides[MOVE, at] = math.nan
        if factor > 5 * LOWEST and not math.isnan(value):
            guides[MOVE, at] = max(value / factor / series.mean, LOWEST)
        guides[OF_DATES, at] = math.log(factor / guides[OF_YEAR, at])
        guides[OF_YEAR, at] = math.log(guides[OF_YEAR, at] / guides[OF_CYCLES, at])
        guides[OF_CYCLES, at] = math.log(guides[OF_CYCLES, at])
    best, least = 1.0, math.inf
    for rate in RATES:
        error = _smooth_moves(series, rate, guides)
        if error < least * (1 - 1e-6):
            best, least = rate, error
    _smooth_moves(series, best, guides)


@routine
def _smooth_moves(series: Series, rate: float, guides: Matrix) -> float:
    """Writes the levels, and returns the sum of their errors one step ahead."""
    level, seen, errors = 1.0, 0.0, 0.0
    for at in range(series.first, series.first + series.values.size):
        if not math.isnan(guides[MOVE, at]):
            error, seen = guides[MOVE, at] - level, seen + 1
            level, errors = level + error * max(rate, 1 / seen), errors + abs(error)
        guides[LEVEL, at] = level
    return errors
