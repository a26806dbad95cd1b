"""What zeros, returns and slumps say of a series' life, and which points are not its usual self."""

from typing import NamedTuple

import numpy as np

from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.numerics.windows import moving_mean

CHANCE = 1e-3  # of so long a run of zeros, given how often the series is zero otherwise
RETURNS, RETURNED = 0.03, 0.05  # the most that returns are of the points, and of what was sold
STEADY_ZEROS, STEADY_SALES = 0.25, 4  # the most zeros, as a share, and the fewest sales
FIRST_SALES = 5  # units, and as many for each zero since, make a launch of a few sales
SLUMP, DEEP_SLUMP, RECOVERED = 0.5, 0.3, 0.85  # against the level before


class Spans(NamedTuple):
    """In steps."""

    short: int  # the week of daily data, or 1
    year: int  # the longest season, or 1
    stock_out: int  # the shortest run of zeros that is one
    ending: int


class Life(NamedTuple):
    values: Floats  # NaN before a launch and in a break that is over; returns count as zero
    launched: Ints  # steps since the launch, or 0
    ended: Ints  # steps since the last sale, or 0
    seasonal: Mask  # it sells at the same times each year, and at no others
    breaks: Ints  # points left out as a stock-out or a slump


def holds_whole_numbers(values: Floats, ragged: Ragged) -> Mask:
    return ragged.tally(values > np.floor(values)) == 0


def never_negative(values: Floats, ragged: Ragged) -> Mask:
    """Apart from the odd return, in a series that is sometimes zero or counts whole things."""
    returns, count = ragged.tally(values < 0), ragged.tally(~np.isnan(values))
    returned, sold = -ragged.total(np.minimum(values, 0)), ragged.total(np.maximum(values, 0))
    is_sales = (ragged.tally(values == 0) > 0) | holds_whole_numbers(values, ragged)
    few = (returns <= np.maximum(RETURNS * count, 1)) & (
        (returned <= RETURNED * sold) | ((returned <= 1) & (sold > returned))
    )
    return (returns == 0) | (few & is_sales)


def life_of(values: Floats, ragged: Ragged, spans: Spans) -> Life:
    sells = never_negative(values, ragged)
    values = np.where(ragged.repeat(sells), np.maximum(values, 0), values)
    sold, zero = values > 0, values == 0
    sells &= ragged.tally(sold) > 0
    first = ragged.minimum(np.where(sold, ragged.positions, ragged.longest))
    last = ragged.maximum(np.where(sold, ragged.positions, -1))
    before, after = ragged.positions < ragged.repeat(first), ragged.positions > ragged.repeat(last)
    idle, sales = zero & ~before & ~after, ragged.tally(sold)
    seasonal = sells & _sells_in_season(values, ragged, spans.year)

    def surprises(zeros: Ints, other_zeros: Ints) -> Mask:
        return zeros * np.log((other_zeros + 0.5) / (other_zeros + sales + 1)) < np.log(CHANCE)

    leading, trailing = ragged.tally(zero & before), ragged.tally(zero & after)
    runs, run_zeros = _runs_of(idle, sold, ragged)
    longest_run, idles = ragged.maximum(run_zeros), ragged.tally(idle)
    usual_zeros = (idles - longest_run + 0.5) / (idles - longest_run + sales + 1)
    # Demand that comes in bursts has long lulls by nature, and they are part of its mean.
    steady = sells & ~seasonal & (usual_zeros < STEADY_ZEROS) & (sales >= STEADY_SALES)

    is_ending = steady & surprises(trailing, idles) & (trailing > longest_run)
    is_ending &= ragged.lengths - 1 - last >= spans.ending
    is_launch = sells & ~seasonal & surprises(leading, idles + trailing * ~is_ending)
    is_launch &= steady | (ragged.total(values) >= FIRST_SALES * (1 + idles + trailing))

    out = idle & ragged.repeat(steady) & (runs >= spans.stock_out)
    out &= run_zeros * np.log(ragged.repeat(usual_zeros)) < np.log(CHANCE / 10)
    out &= ~_recurs(out, zero, ragged, spans)
    cleaned = np.where(out | (before & ragged.repeat(is_launch)), np.nan, values)
    slumps = _slumps(np.where(ragged.repeat(sells & ~seasonal), cleaned, np.nan), ragged, spans)
    return Life(
        np.where(slumps, np.nan, cleaned),
        np.where(is_launch, ragged.lengths - first, 0),
        np.where(is_ending, ragged.lengths - 1 - last, 0),
        seasonal,
        ragged.tally(out | slumps),
    )


def _runs_of(idle: Mask, sold: Mask, ragged: Ragged) -> tuple[Ints, Ints]:
    """For each idle point, the steps between the sales on its two sides, and the zeros there."""
    run = np.cumsum(sold | (ragged.positions == 0))
    return np.bincount(run, ~sold)[run] * idle, np.bincount(run, idle)[run] * idle


def _recurs(out: Mask, zero: Mask, ragged: Ragged, spans: Spans) -> Mask:
    """Whether a series' long runs of zeros mostly come back with the season, as a winter does."""
    if spans.year == 1:
        return np.zeros_like(out)
    echoes = out & (ragged.lag(zero.astype(np.float64), spans.year) == 1)
    return ragged.repeat(ragged.tally(echoes) > 0.25 * ragged.tally(out))


def _sells_in_season(values: Floats, ragged: Ragged, year: int) -> Mask:
    earlier = ragged.lag(values, year)
    again = ragged.tally((values > 0) & (earlier > 0))
    once = ragged.tally(((values > 0) & (earlier == 0)) | ((values == 0) & (earlier > 0)))
    off_season = ragged.tally((values == 0) & (earlier == 0))
    # Two single units a year apart are a coincidence.
    telling = (again > 2) | (
        ragged.total(np.where(earlier > 0, np.minimum(values, earlier), 0)) > 2
    )
    runs = ragged.tally((values == 0) & (ragged.lag(values, 1) == 0))
    long_off = runs > ragged.tally(values == 0) * (1 - 8 / max(year, 16))
    return (year > 1) & telling & (again > 2 * once) & (off_season > again / 2) & long_off


def _slumps(values: Floats, ragged: Ragged, spans: Spans) -> Mask:
    """Sudden falls to under half of the usual level, from which the series has recovered."""
    smooth, span = moving_mean(values, ragged, spans.short), max(spans.year, 12)
    usual = moving_mean(values, ragged, min(span, 12 * spans.short), lead=-spans.short)
    noise = ragged.mean(np.abs(smooth - ragged.lag(smooth, spans.short))) / ragged.mean(smooth)
    fell = (smooth < SLUMP * usual) & (ragged.positions >= min(span, 12 * spans.short))
    found = np.zeros(len(values), dtype=bool)
    for row in np.flatnonzero((ragged.tally(fell) >= spans.stock_out) & (noise < 0.4)).tolist():
        own = ragged.span(row)
        found[own] = _slumps_of(smooth[own], usual[own], fell[own], spans)
    return found & ~np.isnan(values)


def _slumps_of(smooth: Floats, usual: Floats, fell: Mask, spans: Spans) -> Mask:
    found, lead = np.zeros(len(smooth), dtype=bool), 2 * spans.short
    for start in np.flatnonzero(fell & ~np.roll(fell, 1)):
        if found[start]:
            continue
        base, later = start - lead, np.arange(start - lead, len(smooth))
        if 1 < spans.year <= base:  # against the last whole season, so that a trough is no slump
            ratios, limit = (
                smooth[later] / smooth[base - spans.year + (later - base) % spans.year],
                SLUMP,
            )
        else:
            ratios, limit = smooth[later] / usual[start], DEEP_SLUMP
        back = np.convolve(~(ratios < RECOVERED), np.ones(lead), "valid") == lead
        back[: lead + 1] = False
        stop = int(back.argmax())
        seen_again = (
            1 < spans.year < len(smooth) - start - spans.stock_out
            and limit == DEEP_SLUMP
            and smooth[start + spans.year] < SLUMP * usual[start]
        )
        if (
            back.any()
            and ratios[0] > 0.7
            and (ratios[:stop] < limit).sum() >= spans.stock_out + 1
            and not seen_again
        ):
            found[base + int((ratios < RECOVERED).argmax()) : base + stop] = True
    return found
