"""The table `orders`, which is made from `final` and from what each chunk knew of its errors."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Ragged
from nightcast.processes.threads import in_threads
from nightcast.series.panel.data import as_lists, from_lists
from nightcast.workflow.final.roster import SERIES
from nightcast.workflow.final.tables import Final
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.orders.paths import memory_of
from nightcast.workflow.orders.policy import Order, Outlook, order_for
from nightcast.workflow.orders.stocktake import STOCK, no_order_warnings, refusal
from nightcast.workflow.orders.terms import Terms, are_ordered_for, terms_of
from nightcast.workflow.plan import Plan
from nightcast.workflow.tables.columns import block, column, table

MEMORY = "state/memory"
MOST_CELLS = 500_000  # of series by step, in memory at once
TASK_SERIES = 64
NO_FORECAST = "It has no forecast with intervals until the next order arrives. See the mable."
TOO_MANY = "Its demand is more packs than can be counted. Check its pack and its forecast."
ENDED = (
    "It ends before the table does, so its forecast stops before the next order arrives. Raise "
    "the horizon, or see input.common_end and stale_after."
)


class Position(NamedTuple):
    """What one series has, and on what terms it orders."""

    terms: Terms | str
    on_hand: float
    steps: list[float]  # of its deliveries, from 1
    quantities: list[float]


class Decision(NamedTuple):
    order: Order
    demand: float = np.nan
    note: str | None = None


def memory_table(fits: Fits, plan: Plan, pooled: Pooled) -> pl.DataFrame:
    """For each series that is ordered for and each model: its first step, and its memory."""
    data, blocks = fits.data, []
    rows = np.flatnonzero(are_ordered_for(data, plan.hierarchy))
    for name in plan.finalists:
        memory = memory_of(fits.by_name[name], pooled)[rows]
        lists = as_lists(memory.ravel(), Ragged.of_rows(memory).offsets)
        columns = {"tick": data.ends[rows], "phase": data.phases[rows], "memory": lists}
        blocks.append(block(rows, columns, name))
    return table(data, blocks)


def order_table(final: Final, last_tick: int, jobs: int) -> pl.LazyFrame:
    """A series that gets no order has a row too, with a note that says why."""
    roster, options, calendar = final.roster, final.plan.orders, final.specimen.calendar
    assert options is not None
    series, phases = final.of_chosen_models(MEMORY).select(SERIES, "phase").collect().to_numpy().T
    wanted = np.isin(np.arange(roster.keys.height), series)
    terms = terms_of(options, roster.attributes if options.attributes else {}, wanted)
    stock = roster.scan(STOCK).collect()[series]
    positions = (Position(own, *row) for own, row in zip(terms, stock.iter_rows(), strict=True))
    decisions = []
    for outlooks in _outlooks(final, series, last_tick):
        cases = [(next(positions), *each) for each in outlooks]
        tasks = [cases[k : k + TASK_SERIES] for k in range(0, len(cases), TASK_SERIES)]
        for found in in_threads(lambda task: [_decide(*case) for case in task], tasks, jobs):
            decisions += found
    orders, risks = np.array([each.order for each in decisions]).reshape(-1, 2).T
    lead_times = np.array([x.lead_time if isinstance(x, Terms) else 0 for x in terms], np.int64)
    arrives = pl.lit(calendar.times(last_tick + 1 + lead_times, phases))
    quantities, counts = from_lists(stock["quantities"])
    columns = {
        "order": orders,
        "arrives": pl.select(pl.when(pl.Series(~np.isnan(orders))).then(arrives)).to_series(),
        "on_hand": stock["on_hand"].to_numpy(),
        "incoming": np.bincount(Ragged.of_lengths(counts).rows, quantities, len(series)) + 0.0,
        "demand": np.array([each.demand for each in decisions]),
        "stockout_risk": risks,
        "note": pl.Series([each.note for each in decisions], dtype=pl.String),
    }
    rows = roster.keys[series].with_columns(column(*each) for each in columns.items())
    return final.public(rows.lazy(), list(columns))


def order_warnings(orders: pl.DataFrame) -> list[str]:
    keys = orders[:, : orders.columns.index("order")]
    return no_order_warnings(keys, orders["note"].to_list())


def _decide(position: Position, outlook: Outlook, values: Floats) -> Decision:
    terms, note = position.terms, refusal(position.terms, position.on_hand)
    if isinstance(terms, str):
        return Decision(Order(), note=note)
    if outlook.reach < terms.cover:
        has_ended = outlook.passed + terms.cover > len(values)
        return Decision(Order(), note=note or (ENDED if has_ended else NO_FORECAST))
    demand = float(values[outlook.passed :][: terms.cover].clip(0).sum())
    if note:
        return Decision(Order(), demand, note)
    arrivals = np.zeros(2 * len(values))  # no path is longer
    arrivals[0] = position.on_hand
    for step, quantity in zip(position.steps, position.quantities, strict=True):
        arrivals[int(step) - 1 : int(step)] += quantity
    order = order_for(outlook, arrivals, terms)
    return Decision(order, demand, TOO_MANY if np.isnan(order.quantity) else None)


def _outlooks(final: Final, series: Ints, last_tick: int) -> Iterator[list[tuple[Outlook, Floats]]]:
    """For these series, some at a time: each one's outlook, and its final values."""
    calendar = final.specimen.calendar
    horizon = final.plan.forecast.steps(calendar)
    for first in range(0, len(series), size := MOST_CELLS // horizon):
        some = series[first : first + size]
        is_wanted = pl.col(SERIES).is_in(pl.Series(some).implode())
        known = final.of_chosen_models(MEMORY).filter(is_wanted).select("tick", "memory")
        ticks, lists = known.collect(engine="streaming")
        memory = from_lists(lists)[0].reshape(len(some), horizon)
        rows = final.quantiles().filter(is_wanted).collect(engine="streaming")
        # A closed step has no row, and so no demand.
        figures = np.zeros((len(some), horizon, rows.width - 2))
        cells = np.searchsorted(some, rows[SERIES].to_numpy()), rows["h"].to_numpy() - 1
        figures[cells] = rows.drop(SERIES, "h").to_numpy()
        outlook = partial(Outlook, week=calendar.week)
        yield [
            (outlook(own[:, 1:], memory[k], passed=last_tick + 1 - ticks[k]), own[:, 0])
            for k, own in enumerate(figures)
        ]
