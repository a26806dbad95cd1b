"""Orders, chosen on paths of demand. Demand that stock cannot meet is lost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Ragged
from nightcast.processes.threads import in_threads
from nightcast.workflow.orders.kernels import LEAD_TIME, PACK, REVIEW, SERVICE, choose_orders
from nightcast.workflow.orders.paths import demand_paths
from nightcast.workflow.orders.terms import Terms

STEPS_AT_ONCE = 400  # of all series, whose paths stay in the processor's cache
MOST_PACKS = 2.0**36  # in one step, so that a float can count those of any horizon


class Orders(NamedTuple):
    """Both are NaN for a series whose order cannot be worked out."""

    quantities: Floats
    risks: Floats  # that some demand is lost between its arrival and the next order's


class Outlooks(NamedTuple):
    """Some series' forecasts."""

    quantiles: np.ndarray  # series x step x score
    memory: Matrix
    passed: Ints  # steps that lie before tonight, for a series that ended before the table
    week: int  # steps in one, or zero

    def take(self, rows: Ints) -> "Outlooks":
        return Outlooks(self.quantiles[rows], self.memory[rows], self.passed[rows], self.week)

    @property
    def reach(self) -> Ints:
        """How many steps from tonight on have a forecast with a spread."""
        is_known = np.isfinite(self.quantiles.sum(axis=2) + self.memory)
        return np.where(self.passed < 0, 0, np.cumprod(is_known, axis=1).sum(axis=1) - self.passed)


def orders_for(
    outlooks: Outlooks, arrivals: Matrix, terms: Sequence[Terms], jobs: int = 1
) -> Orders:
    """`arrivals` has the stock that can first be sold at each step, with that on hand in the first.

    Costs are weighed over the whole forecast, and at least until the next order's cycle is over.
    """
    figures, reach = _as_matrix(terms), outlooks.reach
    lead_times, reviews = figures[:, [LEAD_TIME, REVIEW]].astype(np.int64).T
    cover = lead_times + reviews
    steps = np.where(np.isnan(figures[:, SERVICE]), np.maximum(reach, cover + reviews), cover)
    return orders_over(steps, outlooks, arrivals, terms, jobs)


def orders_over(
    steps: Ints, outlooks: Outlooks, arrivals: Matrix, terms: Sequence[Terms], jobs: int = 1
) -> Orders:
    """On paths of so many steps. Past a forecast's reach, its last week or step is repeated."""
    figures, reach, passed = _as_matrix(terms), outlooks.reach, outlooks.passed
    largest = np.fmax.reduce(np.abs(outlooks.quantiles[:, :, [0, -1]]), axis=(1, 2))
    is_possible = reach >= figures[:, LEAD_TIME] + figures[:, REVIEW]
    possible = np.flatnonzero(is_possible & (largest / figures[:, PACK] < MOST_PACKS))

    def of_block(rows: Ints) -> Matrix:
        ragged = Ragged.of_lengths(passed[rows] + steps[rows])
        known = ragged.repeat(passed[rows] + reach[rows])
        cycle = np.where((outlooks.week > 0) & (outlooks.week <= known), outlooks.week, 1)
        beyond = ragged.positions - known
        cells = (
            rows[ragged.rows],
            np.where(beyond < 0, ragged.positions, known - cycle + beyond % cycle),
        )
        paths = demand_paths(outlooks.quantiles[cells], outlooks.memory[cells], ragged)
        firsts, stops = ragged.offsets[:-1] + passed[rows], ragged.offsets[1:]
        return orders_on(paths, firsts, stops, arrivals[rows], figures[rows])

    found = np.full((len(terms), 2), np.nan)
    if len(possible):
        size = max(STEPS_AT_ONCE // int(steps[possible].max()), 1)
        blocks = np.split(possible, range(size, len(possible), size))
        found[possible] = np.vstack(in_threads(of_block, blocks, jobs))
    quantities, risks = found.T
    # Three packs of 0.1 are 0.3, though a float's product is not.
    return Orders(np.where(quantities % 1 == 0, quantities, quantities.round(12)), risks)


def orders_on(paths: Matrix, firsts: Ints, stops: Ints, arrivals: Matrix, terms: Matrix) -> Matrix:
    """Each series' order and risk, from its rows of these paths."""
    longest, found = int((stops - firsts).max()), np.empty((len(firsts), 2))
    room = np.empty((longest + 3, paths.shape[1]))
    choose_orders(paths, firsts, stops, arrivals, terms, room, np.empty(longest), found)
    return found


def _as_matrix(terms: Sequence[Terms]) -> Matrix:
    return np.array(terms, np.float64).reshape(-1, len(Terms._fields))
