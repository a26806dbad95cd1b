"""A series as orders with gaps between them: a renewal process."""

import math
from typing import NamedTuple

from nightcast.models.pretrained.inputs.layout import TINY
from nightcast.numerics.jit import Floats, routine

FADING = 0.93  # an order's weight, beside that of the next


class Orders(NamedTuple):
    """The values that are above zero."""

    size: float
    size_spread: float  # these two are relative to the means
    gap: float
    gap_spread: float
    since: int  # the steps from the last to the origin
    support: float


@routine
def orders_in(values: Floats) -> Orders:
    mass = sizes = size_squares = gap_mass = gaps = gap_squares = 0.0
    last = -1
    for t in range(values.size):
        if values[t] > TINY:
            mass, sizes = FADING * mass + 1, FADING * sizes + values[t]
            size_squares = FADING * size_squares + values[t] ** 2
            if last >= 0:
                gap_mass, gaps = FADING * gap_mass + 1, FADING * gaps + (t - last)
                gap_squares = FADING * gap_squares + (t - last) ** 2
            last = t
    size, gap = sizes / (mass + TINY), gaps / gap_mass if gap_mass else float(values.size)
    size_spread = math.sqrt(max(size_squares / (mass + TINY) / (size + TINY) ** 2 - 1, 0.0))
    # Half a gap of a Poisson process is added, since one or two gaps prove no rhythm.
    excess = max(gap_squares / gap**2 - gap_mass, 0.0) + 0.5 / (1 + gap_mass) ** 2
    gap_spread = math.sqrt(excess / max(gap_mass - 1, 0.5))
    return Orders(size, size_spread, gap, gap_spread, values.size - 1 - last, gap_mass)


@routine
def chance_of_order(orders: Orders, step: int) -> float:
    """At this step, were the gaps logistic, and given that none has come since the last."""
    scale = 0.55 * orders.gap * orders.gap_spread + 0.05
    waited = 1 - _logistic((orders.since + 0.5 - orders.gap) / scale)
    first = _share(orders.since + step - orders.gap, scale) / (waited + 1e-4)
    # The later ones count from when the first is now due.
    ahead = step - max(orders.gap - orders.since, 1.0)
    later, nearest = 0.0, int(ahead / orders.gap + 0.5)
    for k in range(max(nearest - 2, 1), nearest + 3):
        later += _share(ahead - k * orders.gap, scale * math.sqrt(k + 1.0))
    return min(first + later, 1.0)


@routine
def _share(distance: float, scale: float) -> float:
    return _logistic((distance + 0.5) / scale) - _logistic((distance - 0.5) / scale)


@routine
def _logistic(value: float) -> float:
    return 1 / (1 + math.exp(-min(max(value, -30.0), 30.0)))
