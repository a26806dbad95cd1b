"""One series' order, chosen on its paths of demand. Demand that stock cannot meet is lost."""

import math
from typing import NamedTuple

import numpy as np

from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.workflow.orders.kernels import cheapest_order, project
from nightcast.workflow.orders.paths import demand_paths
from nightcast.workflow.orders.terms import Terms

GROUPS = 8  # of paths, by their demand until the next review
ROUNDING = 1e-9
MOST_PACKS = 2.0**50  # a float cannot count many more


class Order(NamedTuple):
    """Both are NaN where no order can be worked out."""

    quantity: float = math.nan
    risk: float = math.nan  # that some demand is lost between its arrival and the next order's


class Outlook(NamedTuple):
    """One series' forecast."""

    quantiles: Matrix  # step x score
    memory: Floats
    week: int  # steps in one, or zero
    passed: int = 0  # steps that lie before tonight, for a series that ended before the table

    @property
    def reach(self) -> int:
        """How many steps after tonight have a forecast with a spread."""
        is_known = np.isfinite(self.quantiles.sum(axis=1) + self.memory)
        return int(np.append(is_known, False).argmin()) - self.passed

    def paths(self, steps: int) -> Matrix:
        """From tonight. Past its reach, its last week or step is repeated."""
        known, wanted = self.passed + self.reach, np.arange(self.passed + steps)
        cycle = self.week if 0 < self.week <= known else 1
        wanted[known:] = known - cycle + (wanted[known:] - known) % cycle
        return demand_paths(self.quantiles[wanted], self.memory[wanted])[self.passed :]


def order_for(outlook: Outlook, arrivals: Floats, terms: Terms) -> Order:
    """`arrivals` has the stock that can first be sold at each step, with that on hand in the first.

    Costs are weighed over the whole forecast, and at least until the next order's cycle is over.
    """
    if (reach := outlook.reach) < terms.cover:
        return Order()
    steps = max(reach, terms.cover + terms.review) if terms.service is None else terms.cover
    return order_on(outlook.paths(steps), arrivals, terms)


def order_on(paths: Matrix, arrivals: Floats, terms: Terms) -> Order:
    (steps, count), review, pack = paths.shape, terms.review, terms.pack
    groups, by_step = np.array([0, count]), np.zeros(steps)
    if terms.service is None:
        paths, groups = _grouped(paths, review)
    by_step[: len(arrivals)] = arrivals[:steps]
    needs, work = np.empty((steps - terms.lead_time, count)), np.empty((2, count))
    project(paths, by_step, terms.lead_time, review, work[0], needs)
    if not needs.max() / pack < MOST_PACKS:
        return Order()
    need = needs[review - 1] - ROUNDING * max(needs[review - 1].max(), pack)
    fewest, order = max(math.ceil(terms.minimum / pack - ROUNDING), 1), np.zeros(1)
    if terms.service is None:
        figures = np.array([pack, fewest, terms.holding_cost, terms.shortage_cost], np.float64)
        cheapest_order(
            needs, groups, review, figures, np.empty(-(-len(needs) // review)), work, order
        )
    else:
        rank = max(math.ceil(terms.service * count - ROUNDING) - 1, 0)
        packs = math.ceil(np.partition(need, rank)[rank] / pack)
        order[0] = pack * max(packs, fewest) if packs > 0 else 0
    return Order(float(f"{order[0]:.15g}"), int(np.count_nonzero(need > order[0])) / count)


def _grouped(paths: Matrix, review: int) -> tuple[Matrix, Ints]:
    """The next order can follow only what has been seen by then, so equal paths stay together."""
    seen = paths[:review].sum(axis=0)
    ranked = np.argsort(seen, kind="stable")
    seen = seen[ranked]
    cuts = seen[(np.arange(1, GROUPS + 1) * len(seen) - 1) // GROUPS]
    edges = np.searchsorted(seen, cuts, side="right")
    return paths.take(ranked, axis=1), np.unique([0, *edges])
