"""Made-up series of many families, at every interval."""

from collections.abc import Callable

from pretraining.generator import (
    activity,
    economy,
    machines,
    nature,
    orders,
    responses,
    sales,
    textbook,
)
from pretraining.generator.clock import Clock
from pretraining.generator.dice import Dice
from pretraining.generator.made import Made
from pretraining.generator.mishaps import with_mishaps, with_shared_mishap

Shares = dict[Callable[[Dice, Clock], Made], tuple[int, ...]]

# fmt: off
SHARES: Shares = {  # of the series within a day, daily, weekly, monthly or quarterly, and yearly
    activity.visits:      (24, 25, 14,  3,  0),
    responses.usage:      (15,  7,  4,  1,  0),
    responses.response:   (14,  3,  2,  1,  0),
    nature.weather:       (16, 10,  3,  2,  1),
    nature.sunlit:        ( 3,  1,  0,  0,  0),
    machines.metric:      ( 9,  3,  1,  0,  0),
    machines.sessions:    ( 6,  1,  1,  0,  0),
    machines.counter:     ( 2,  2,  1,  1,  1),
    machines.held:        ( 1,  1,  1,  1,  1),
    sales.sales:          ( 3, 30, 32, 13,  2),
    orders.orders:        ( 1,  4,  7,  6,  1),
    economy.aggregate:    ( 0,  1,  3, 22, 36),
    economy.firm:         ( 0,  0,  1,  6, 22),
    economy.rate:         ( 1,  2,  3, 11,  9),
    economy.market:       ( 1,  2,  3,  3,  3),
    economy.business:     ( 0,  2, 14, 26, 15),
    economy.adoption:     ( 0,  2,  2,  2,  5),
    economy.fading:       ( 0,  1,  2,  2,  1),
    economy.epidemic:     ( 0,  2,  5,  1,  0),
    textbook.arima:       ( 2,  2,  2,  3,  3),
    textbook.ets:         ( 1,  2,  2,  3,  4),
    textbook.composition: ( 4,  3,  3,  2,  2),
    textbook.exact:       ( 1,  1,  1,  1,  1),
}

# The network learns these only if it meets them often, so the end of its training dwells on them.
RARE: Shares = {
    machines.counter:     ( 5,  8,  5,  5,  1),
    orders.reorders:      ( 1,  6, 14, 11,  0),
    orders.scarce:        ( 1,  9, 11,  6,  0),
    economy.adoption:     ( 0,  5,  7,  7,  6),
    economy.fading:       ( 0,  4,  7,  7,  2),
}
# fmt: on


def make_series(dice: Dice, clock: Clock, table: Shares) -> Made:
    """A crowd is spared the mishaps of one series, which its many members would average away."""
    column = sum(clock.per_day < bound for bound in (2, 0.5, 0.1, 0.005))
    families, shares = list(table), [each[column] for each in table.values()]
    made = dice.pick(families, shares)(dice, clock)
    if dice.chance(0.1):  # a total of unlike parts, which no one family would give
        other = dice.pick(families, shares)(dice, clock).values
        weight = dice.size(0.2, 1.5) * made.values.std() / (other.std() + 1e-9)
        made.values = made.values + weight * (other - other.min())
    if dice is not dice.alone:
        made.values = with_shared_mishap(dice.alike, made.values)
    return made if dice.is_crowd else with_mishaps(dice.alone, clock, made)
