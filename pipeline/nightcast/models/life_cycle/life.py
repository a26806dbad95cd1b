"""Launches, endings and stock-outs: the points that are not a series' usual self."""

from typing import NamedTuple

import numpy as np

from nightcast.judgement import FEWEST_SALES, INTERMITTENT_ZEROS, SURPRISE
from nightcast.models.life_cycle.units import never_negative
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask, Ragged


class Durations(NamedTuple):
    """In steps."""

    year: int  # the longest season, or 1
    stock_out: int  # the shortest run of zeros that is one
    ending: int


class Life(NamedTuple):
    values: Floats  # NaN before a launch and in a break that is over; returns count as zero
    launched: Ints  # steps since the launch, or 0
    ended: Ints  # steps since the last sale, or 0
    seasonal: Mask  # it sells at the same times each year, and at no others
    breaks: Ints  # points left out as a stock-out
    closed: Mask  # the points whose zeros a regressor explains, which are NaN too
    first_sales: Ints  # the sales since a long run of zeros, while too few to show a level; or 0
    woken: Ints  # steps since a first sale that followed a long run of zeros, or 0


def life_of(values: Floats, closed: Mask, ragged: Ragged, durations: Durations) -> Life:
    sells, values = never_negative(values, ragged), np.where(closed, np.nan, values)
    values = np.where(ragged.repeat(sells), np.maximum(values, 0), values)
    sold, zero = values > 0, values == 0
    sells &= ragged.tally(sold) > 0
    first = ragged.minimum(np.where(sold, ragged.positions, ragged.longest))
    last = ragged.maximum(np.where(sold, ragged.positions, -1))
    before, after = ragged.positions < ragged.repeat(first), ragged.positions > ragged.repeat(last)
    idle, sales = zero & ~before & ~after, ragged.tally(sold)
    seasonal = sells & _sells_in_season(values, ragged, durations.year)

    def surprises(zeros: Ints, other_zeros: Ints) -> Mask:
        return zeros * np.log((other_zeros + 0.5) / (other_zeros + sales + 1)) < np.log(SURPRISE)

    leading, trailing = ragged.tally(zero & before), ragged.tally(zero & after)
    runs, run_zeros = _runs_of(idle, sold, ragged)
    longest_run, idles = ragged.maximum(run_zeros), ragged.tally(idle)
    usual_zeros = (idles - longest_run + 0.5) / (idles - longest_run + sales + 1)
    # Demand that comes in bursts has long lulls by nature, and they are part of its mean.
    steady = sells & ~seasonal & (usual_zeros < INTERMITTENT_ZEROS) & (sales >= FEWEST_SALES)

    is_ending = steady & surprises(trailing, idles) & (trailing > longest_run)
    is_ending &= ragged.tally(after & ~closed) >= durations.ending
    has_woken = sells & ~seasonal & surprises(leading, idles + trailing * ~is_ending)
    is_large = ragged.total(values) >= FEWEST_SALES * (1 + idles + trailing)
    is_launch = has_woken & (steady | is_large) & (sales > 1)  # one sale may be the only one

    out = idle & ragged.repeat(steady) & (runs >= durations.stock_out)
    if out.any():
        out &= run_zeros * ragged.repeat(np.log(usual_zeros)) < np.log(SURPRISE / 10)
        out &= ~_recurs(out, zero, ragged, durations)
    return Life(
        np.where(out | (before & ragged.repeat(is_launch)), np.nan, values),
        np.where(is_launch, ragged.lengths - first, 0),
        np.where(is_ending, ragged.lengths - 1 - last, 0),
        seasonal,
        ragged.tally(out),
        closed & ~(before & ragged.repeat(is_launch)),
        np.where(has_woken & (sales < FEWEST_SALES), sales, 0),
        np.where(has_woken, ragged.lengths - first, 0),
    )


def _runs_of(idle: Mask, sold: Mask, ragged: Ragged) -> tuple[Ints, Ints]:
    """For each idle point, the steps between the sales on its two sides, and the zeros there."""
    run = np.cumsum(sold | (ragged.positions == 0))
    return np.bincount(run, ~sold)[run] * idle, np.bincount(run, idle)[run] * idle


def _recurs(out: Mask, zero: Mask, ragged: Ragged, durations: Durations) -> Mask:
    """Whether a series' long runs of zeros mostly come back with the season, as a winter does."""
    if durations.year == 1:
        return np.zeros_like(out)
    echoes = out & (ragged.lag(zero.astype(np.float64), durations.year) == 1)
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
