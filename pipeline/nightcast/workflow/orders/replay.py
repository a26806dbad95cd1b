"""The table `order_replay`: what the policy would have done, on forecasts from past reviews."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl

from nightcast.numerics.jit import Floats, Matrix
from nightcast.processes.threads import in_threads
from nightcast.series import PanelData
from nightcast.workflow.fitting.context import Origin
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.forecasting.publishing import Forecasts
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.orders.kernels import ROUNDING
from nightcast.workflow.orders.paths import SCORES, memory_of
from nightcast.workflow.orders.policy import Orders, Outlooks, orders_for
from nightcast.workflow.orders.terms import Listing, Terms, terms_of
from nightcast.workflow.plan import Plan
from nightcast.workflow.tables.columns import block, table

Policy = Callable[[Outlooks, Matrix, Sequence[Terms]], Orders]
Published = tuple[Pooled, list[Fits], list[Forecasts]]  # from one origin; the lists are by chunk


@dataclass
class Shelf:
    """One series' stock over its last steps. It is empty until the first order arrives."""

    terms: Terms
    reviews: range  # each by the number of steps that follow it
    demand: Floats  # from the first review on. NaN where it is not known
    arrivals: Floats
    cycles: list[int] = field(default_factory=list)  # the steps at which orders arrived

    @classmethod
    def of(cls, data: PanelData, row: int, terms: Terms, replay: int) -> "Shelf":
        reviews = terms.past_reviews(replay)
        positions = data.lengths[row] - reviews[-1] + np.arange(reviews[-1])
        values, actuals = (
            x[data.ragged.span(row)][positions.clip(0)] for x in (data.values, data.actuals)
        )
        is_closed = data.is_closed(np.array(row), positions)
        demand = np.where(is_closed, np.nan_to_num(actuals), values).clip(0)
        return cls(terms, reviews, np.where(positions < 0, np.nan, demand), np.zeros(len(demand)))

    def ahead(self, cut: int, steps: int) -> Floats:
        """At a review: what can first be sold at each step, with the stock on hand in the first."""
        now, arrivals = len(self.demand) - cut, np.zeros(steps)
        arrivals[:cut] = self.arrivals[now : now + steps]
        arrivals[0] += self._stock_and_losses()[0][now - 1] if now else 0
        return arrivals

    def place(self, cut: int, quantity: float) -> None:
        if not np.isnan(quantity):
            self.cycles.append(len(self.demand) - cut + self.terms.lead_time)
            self.arrivals[self.cycles[-1]] += quantity

    def scores(self) -> dict[str, float]:
        """Of the cycles that had a forecast, and whose demand is all known."""
        steps = np.array(self.cycles, np.int64)[:, None] + np.arange(self.terms.review)
        steps = steps[~np.isnan(self.demand[steps]).any(axis=1)]
        if not len(steps):
            return {"cycles": 0}
        stock, lost = (each[steps] for each in self._stock_and_losses())
        holding, shortage = self.terms.holding_cost or np.nan, self.terms.shortage_cost or 0
        return {
            "cycles": len(steps),
            "service": (lost == 0).all(axis=1).mean(),
            "fill_rate": 1 - lost.sum() / self.demand[steps].sum(),
            "mean_stock": stock.mean(),
            "lost": lost.sum(),
            "cost": holding * stock.sum() + shortage * lost.sum(),
        }

    def _stock_and_losses(self) -> tuple[Floats, Floats]:
        """At the end of each step."""
        short = np.cumsum(np.nan_to_num(self.demand) - self.arrivals)
        lost_so_far = np.maximum.accumulate(short.clip(0))
        lost = np.diff(lost_so_far, prepend=0)
        return lost_so_far - short, np.where(lost > ROUNDING * self.demand, lost, 0)


def replay_table(
    chunks: Sequence[PanelData], plan: Plan, published: Callable[[Origin], Published], jobs: int
) -> pl.DataFrame:
    """The origins are taken in turn, so that only one's fits are in memory."""
    shelves = [{name: _shelves_of(data, plan) for name in plan.models} for data in chunks]
    every = (x for by_model in shelves for by_row in by_model.values() for x in by_row.values())
    for cut in sorted({cut for shelf in every for cut in shelf.reviews}, reverse=True):
        pooled, *parts = published(Origin(cut))
        in_threads(
            partial(_review_chunk, cut, pooled), list(zip(shelves, *parts, strict=True)), jobs
        )
    return pl.concat(_table(data, plan, own) for data, own in zip(chunks, shelves, strict=True))


def _shelves_of(data: PanelData, plan: Plan) -> dict[int, Shelf]:
    """By row, for the series that have terms."""
    assert plan.orders is not None
    wanted, replay = Listing.of(data, plan.hierarchy).wanted, plan.orders.replay
    terms = terms_of(plan.orders, data.attributes, wanted)
    pairs = zip(np.flatnonzero(wanted).tolist(), terms, strict=True)
    return {row: Shelf.of(data, row, own, replay) for row, own in pairs if isinstance(own, Terms)}


def outlooks_of(fits: Fits, forecasts: Forecasts, name: str, pooled: Pooled) -> Outlooks:
    quantiles = forecasts[name].at(SCORES[:, None, None]).transpose(1, 2, 0)
    memory, data = memory_of(fits.by_name[name], pooled), fits.data
    return Outlooks(quantiles, memory, np.zeros(data.count, np.int64), data.calendar.week)


def review(
    shelves: Sequence[Shelf], cut: int, outlooks: Outlooks, policy: Policy = orders_for
) -> None:
    arrivals = np.array([shelf.ahead(cut, outlooks.memory.shape[1]) for shelf in shelves])
    orders = policy(outlooks, arrivals, [shelf.terms for shelf in shelves])
    for shelf, quantity in zip(shelves, orders.quantities, strict=True):
        shelf.place(cut, quantity)


def _review_chunk(
    cut: int, pooled: Pooled, part: tuple[dict[str, dict[int, Shelf]], Fits, Forecasts]
) -> None:
    shelves, fits, forecasts = part
    for name, by_row in shelves.items():
        if due := {row: shelf for row, shelf in by_row.items() if cut in shelf.reviews}:
            outlooks = outlooks_of(fits, forecasts, name, pooled).take(np.array(list(due)))
            review(list(due.values()), cut, outlooks)


def _table(data: PanelData, plan: Plan, shelves: dict[str, dict[int, Shelf]]) -> pl.DataFrame:
    assert plan.orders is not None
    rows, blocks = np.flatnonzero(Listing.of(data, plan.hierarchy).wanted), []
    names = [
        "service",
        "fill_rate",
        "mean_stock",
        "lost",
        *["cost"] * (plan.orders.service is None),
    ]
    for name, by_row in shelves.items():
        scores = [by_row[row].scores() if row in by_row else {"cycles": 0} for row in rows.tolist()]
        cycles = np.array([each["cycles"] for each in scores], np.int64)
        figures = {x: np.array([each.get(x, np.nan) for each in scores], float) for x in names}
        blocks.append(block(rows, {"cycles": cycles, **figures}, name))
    return table(data, blocks)
