"""Metrics of servers and machines: plateaus, bursts, jobs, sessions, queues and counters."""

import numpy as np

from nightcast.numerics.jit import Floats
from pretraining.generator import activity, patterns
from pretraining.generator.clock import Clock
from pretraining.generator.dice import Dice, lagged
from pretraining.generator.made import Made


def metric(dice: Dice, clock: Clock) -> Made:
    size, pace = clock.size, min(max(clock.per_day, 7), 300)
    values = np.ones(size)
    if clock.per_day >= 1 and dice.chance(0.5):
        values = activity.routine(dice, clock, dice.size(0.02, 1.5), dice.size(0.03, 0.95)).values
    if dice.chance(0.5):
        values *= np.exp(dice.size(0.05, 0.8) * dice.plateaus(size, pace * dice.size(0.3, 30)))
    values *= np.exp(
        dice.size(0.01, 0.5) * dice.pink(size, dice.size(0.5, 5), pace * dice.size(0.3, 9))
    )
    if dice.chance(0.5):
        gap = dice.size(8, 20 * pace)
        values += dice.size(0.2, 10) * dice.bursts(size, gap, dice.size(0.3, gap / 10))
    if dice.chance(0.35):
        every = _schedule(dice, clock)
        is_running = (np.arange(size) + dice.whole(0, every)) % every < dice.size(1, every / 3 + 1)
        values += dice.size(0.2, 8) * is_running * np.exp(dice.size(0.02, 0.5) * dice.white(size))
    if dice.chance(0.3):
        return Made(patterns.counted(dice, values * dice.size(0.05, 300)))
    values *= np.exp(dice.size(0.003, 0.5) * dice.apart.shocks(size))
    return Made(np.minimum(values, np.quantile(values, dice.pick((1, 1, 1, 1, 0.9, 0.6)))))


def sessions(dice: Dice, clock: Clock) -> Made:
    """Work that ramps up, runs and winds down, with idle times between; often by a timetable."""
    size, pace = clock.size, min(max(clock.per_day, 7), 300)
    on, off = pace * dice.size(0.2, 6), pace * dice.size(0.2, 4)
    busy = dice.spells(size, off, on) * np.exp(dice.size(0.1, 0.8) * dice.plateaus(size, on))
    if dice.chance(0.5):
        every = dice.pick((int(clock.interval.periods[-1]), clock.period, int(on + off) + 2))
        timetable = dice.spells(every, min(off, every / 3), min(on, every / 2))
        timetable *= np.exp(dice.size(0.1, 0.6) * dice.smooth(every, every / 10))
        late = dice.size(0.002, 0.08) * every * dice.smooth(size, 2 * every)
        kept = dice.spells(size, every * dice.size(0.3, 2), every * dice.size(2, 40))
        busy = np.where(
            kept > 0, timetable[(np.arange(size) + late).astype(np.int64) % every], busy
        )
    ramp = max(int(on * dice.size(0.01, 0.5)), 1)
    sums = np.cumsum(np.concatenate([np.full(ramp, busy[0]), busy]))
    busy = np.maximum(sums[ramp:] - sums[:-ramp], 0) / ramp
    busy[busy < 1e-9] = 0
    values = busy * np.exp(dice.size(0.03, 0.4) * dice.pink(size, 1, on))
    values += dice.chance(0.4) * dice.size(0.01, 1) * (1 + 0.1 * dice.red(size, dice.size(0.5, 50)))
    return Made(np.round(values * dice.size(5, 500)) if dice.chance(0.3) else values)


def counter(dice: Dice, clock: Clock) -> Made:
    """A running total, or a disk that fills: reset by a timetable, at random or never."""
    size = clock.size
    rates = metric(dice, clock).values if dice.chance(0.6) else 1 + 0.3 * dice.white(size)
    rule = dice.pick(("never", "timetable", "random", "month"), (3, 4, 2, clock.per_day == 1))
    resets = np.zeros(size, bool)
    if rule == "timetable":
        resets[dice.whole(0, 20) :: _schedule(dice, clock)] = True
    elif rule == "random":
        resets = np.diff(dice.spells(size, dice.size(10, size / 2 + 11), 1), prepend=0) > 0
    elif rule == "month":
        resets = clock.months[1][:size] == 0
    values = _since_reset(rates, resets) + dice.pick((0, 0, 0.03)) * np.cumsum(rates)
    noise = dice.chance(0.4) * dice.size(0.05, 1) * dice.white(size)
    return Made(values + rates.mean() * (noise + dice.chance(0.5) * dice.size(5, 1000)))


def held(dice: Dice, clock: Clock) -> Made:
    """A list price, a policy rate or a setting: it stays until somebody changes it."""
    size, gap = clock.size, dice.size(2, 100)
    moves = dice.arrivals(size, gap) * (
        dice.white(size) + dice.between(0, 2) * dice.smooth(size, 8 * gap)
    )
    values = dice.size(3, 100) + np.cumsum(moves)
    if dice.chance(0.3):
        values -= dice.size(1, 5) * dice.spells(size, dice.size(5, 60), dice.size(1, 8))
    return Made(lagged(values, dice.size(0.5, 5)) if dice.chance(0.2) else values)


def _schedule(dice: Dice, clock: Clock) -> int:
    hourly = max(int(clock.per_day / 24), 1)
    choices = (clock.period, clock.period, 2 * clock.period, hourly, int(dice.size(3, 120)))
    return max(dice.pick(choices), 2)


def _since_reset(rates: Floats, resets: np.ndarray) -> Floats:
    totals = np.cumsum(rates)
    return totals - totals[np.maximum.accumulate(np.where(resets, np.arange(len(rates)), 0))]
