"""What the network is told about a series' crowd."""

import math

from nightcast.models.pretrained.inputs.arithmetic import append, squash
from nightcast.models.pretrained.inputs.layout import FACTORS, LEVEL, MOVE, OF_DATES, TINY, Series
from nightcast.models.pretrained.inputs.studying.following import level_at, move_at
from nightcast.numerics.jit import Floats, Matrix, routine

LATEST, SPANS = 6, 4


@routine
def describe_crowd(
    series: Series,
    guides: Matrix,
    loadings: Floats,
    adjusted: Floats,
    unit: float,
    out: Floats,
    at: int,
) -> int:
    """`adjusted` is the series' latest part without its seasons, and `unit` its usual change."""
    count = 3 + 2 * FACTORS + 2 * SPANS + LATEST
    if not series.crowd:
        for k in range(count):
            out[at + k] = 0.0
        return at + count
    origin, first = series.length - 1, series.length - adjusted.size
    now, level = level_at(series, guides, origin), 0.0
    for t in range(adjusted.size):
        level += (abs(adjusted[t]) - level) * max(1 / (t + 1), 1 / series.pace)
    figures = (
        math.log(series.crowd) / 2 + 0.5,
        math.log(1 + series.lead),
        1.0 if math.isnan(guides[MOVE, series.first + origin]) else 0.0,
    )
    at = append(figures, out, at)
    for k in range(FACTORS):
        size = 0.0
        for t in range(first, series.length):
            size += abs(guides[k, series.first + t]) / adjusted.size
        out[at], out[at + 1], at = 2 * (loadings[k] - 1), squash(2 * size * level / unit), at + 2
    for k in range(SPANS):
        lag = 3**k
        out[at] = 2 * _agreement(series, guides, adjusted, lag)
        then = level_at(series, guides, origin - 2 * lag)
        out[at + 1], at = squash(math.log(now / then) * level / unit), at + 2
    for k in range(LATEST):
        t = origin + series.lead - k
        change = move_at(series, guides, t) / move_at(series, guides, t - 1) if t > 0 else 1.0
        out[at + k] = squash(math.log(change) * level / unit)
    return at + LATEST


@routine
def _agreement(series: Series, guides: Matrix, adjusted: Floats, lag: int) -> float:
    """The correlation of the series' changes over a lag with its crowd's, shrunk if few."""
    first, products, own, crowds = series.length - adjusted.size, 0.0, TINY**2, TINY**2
    for t in range(lag, adjusted.size, lag // 3 + 1):
        change = adjusted[t] - adjusted[t - lag]
        moved = move_at(series, guides, first + t) - move_at(series, guides, first + t - lag)
        products, own, crowds = products + change * moved, own + change**2, crowds + moved**2
    return products / math.sqrt(own * crowds) * adjusted.size / (adjusted.size + 3 * lag)


@routine
def describe_crowd_ahead(
    series: Series, guides: Matrix, step: int, level: float, out: Floats
) -> None:
    """The last inputs: how the crowd sets the target apart. `level` is the blend, in its units."""
    origin, at = series.length - 1, out.size - FACTORS - 3
    for k in range(FACTORS):
        apart = 0.0
        if series.crowd:
            apart = guides[k, series.first + origin + step]
            apart -= 0.0 if k == OF_DATES else guides[k, series.first + origin]
        out[at + k] = squash(apart * (level + 1))
    since = 1.0
    if series.crowd:
        since = level_at(series, guides, origin) / guides[LEVEL, series.first + origin]
    out[at + FACTORS] = squash(math.log(since) * level)
    # What the crowd's seasons missed a year ago: at the target, and on the way there.
    day, odd, moved = series.cycles.day, 1.0, 1.0
    year = int(364 * day + 0.5) if day > 0.1 else series.cycles.short
    if series.crowd and step <= year <= origin:
        then, before = origin + step - year, series.first + origin - year
        odd = move_at(series, guides, then) / guides[LEVEL, before + step - 1]
        moved = guides[LEVEL, before + step] / guides[LEVEL, before]
    out[at + FACTORS + 1] = squash(math.log(odd) * level)
    out[at + FACTORS + 2] = squash(math.log(moved) * level)
