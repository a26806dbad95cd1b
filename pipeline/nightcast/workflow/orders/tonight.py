"""The table `orders`, which is made from `final` and from what each chunk knew of its errors."""

import numpy as np
import polars as pl

from nightcast.models.base import first_text, text_where
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Ragged
from nightcast.series.panel.data import as_lists, from_lists
from nightcast.workflow.final.roster import SERIES
from nightcast.workflow.final.tables import Final
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.orders.paths import memory_of
from nightcast.workflow.orders.policy import Outlooks, orders_for
from nightcast.workflow.orders.stocktake import STOCK, no_order_warnings, refusal
from nightcast.workflow.orders.terms import Listing, Terms, terms_of
from nightcast.workflow.plan import Plan
from nightcast.workflow.tables.columns import block, column, table

MEMORY = "state/memory"
MOST_CELLS = 250_000  # of series by step, in memory at once
NO_FORECAST = "It has no forecast with intervals until the next order arrives. See the mable."
TOO_MANY = "Its demand is more packs than can be counted. Check its pack and its forecast."
ENDED = (
    "It ends before the table does, so its forecast stops before the next order arrives. Raise "
    "the horizon, or see input.common_end and stale_after."
)


def memory_table(fits: Fits, plan: Plan, pooled: Pooled) -> pl.DataFrame:
    """For each series that is ordered for and each model: its first step, and its memory."""
    data, blocks = fits.data, []
    rows = np.flatnonzero(Listing.of(data, plan.hierarchy).wanted)
    for name in plan.finalists:
        memory = memory_of(fits.by_name[name], pooled)[rows]
        lists = as_lists(memory.ravel(), Ragged.of_rows(memory).offsets)
        columns = {"tick": data.ends[rows], "phase": data.phases[rows], "memory": lists}
        blocks.append(block(rows, columns, name))
    return table(data, blocks)


def order_table(final: Final, last_tick: int, jobs: int) -> pl.LazyFrame:
    """A series that gets no order has a row too, with a note that says why."""
    roster, options = final.roster, final.plan.orders
    assert options is not None
    series = final.of_chosen_models(MEMORY).select(SERIES).collect().to_series().to_numpy()
    wanted = np.isin(np.arange(roster.keys.height), series)
    terms = terms_of(options, roster.attributes if options.attributes else {}, wanted)
    stock = roster.scan(STOCK).collect()[series]
    size = MOST_CELLS // final.plan.forecast.steps(final.specimen.calendar)
    parts = [slice(first, first + size) for first in range(0, len(series), size)]
    rows = pl.concat(_rows(final, series[x], terms[x], stock[x], last_tick, jobs) for x in parts)
    return final.public(roster.keys[series].hstack(rows).lazy(), rows.columns)


def order_warnings(orders: pl.DataFrame) -> list[str]:
    keys = orders[:, : orders.columns.index("order")]
    return no_order_warnings(keys, orders["note"].to_list())


def _rows(
    final: Final,
    series: Ints,
    terms: list[Terms | str],
    stock: pl.DataFrame,
    last_tick: int,
    jobs: int,
) -> pl.DataFrame:
    outlooks, values, phases = _outlooks(final, series, last_tick)
    on_hand, (count, horizon) = stock["on_hand"].to_numpy(), values.shape
    notes = np.array(list(map(refusal, terms, on_hand)), dtype=object)
    lead_times, cover = np.array(
        [(x.lead_time, x.cover) if isinstance(x, Terms) else (0, 0) for x in terms]
    ).T
    arrivals, incoming = _deliveries(stock, 2 * horizon)  # no path is longer
    arrivals[:, 0] += on_hand

    rows, (orders, risks) = np.flatnonzero(~notes.astype(bool)), np.full((2, count), np.nan)
    own = [
        each
        for each, note in zip(terms, notes, strict=True)
        if isinstance(each, Terms) and not note
    ]
    orders[rows], risks[rows] = orders_for(outlooks.take(rows), arrivals[rows], own, jobs)

    ahead, is_reached = np.arange(horizon) - outlooks.passed[:, None], outlooks.reach >= cover
    demand = np.where((ahead >= 0) & (ahead < cover[:, None]), values.clip(0), 0).cumsum(axis=1)
    reasons = {
        ENDED: outlooks.passed + cover > horizon,
        NO_FORECAST: ~is_reached,
        TOO_MANY: np.isnan(orders),
    }
    notes = first_text(notes, *(text_where(where, text) for text, where in reasons.items()))
    arrives = pl.lit(final.specimen.calendar.times(last_tick + 1 + lead_times, phases))
    columns = {
        "order": orders,
        "arrives": pl.select(pl.when(pl.Series(~np.isnan(orders))).then(arrives)).to_series(),
        "on_hand": on_hand,
        "incoming": incoming,
        "demand": np.where(is_reached & (cover > 0), demand[:, -1], np.nan),
        "stockout_risk": risks,
        "note": notes,
    }
    return pl.DataFrame([column(*each) for each in columns.items()])


def _deliveries(stock: pl.DataFrame, steps: int) -> tuple[Matrix, Floats]:
    """By series and step over so many steps, and each series' sum over all."""
    (due, counts), (quantities, _) = from_lists(stock["steps"]), from_lists(stock["quantities"])
    rows, by_step = Ragged.of_lengths(counts).rows, np.zeros((stock.height, steps))
    is_near = due <= steps
    np.add.at(by_step, (rows[is_near], due[is_near].astype(np.int64) - 1), quantities[is_near])
    return by_step, np.bincount(rows, quantities, stock.height).astype(np.float64)


def _outlooks(final: Final, series: Ints, last_tick: int) -> tuple[Outlooks, Matrix, Ints]:
    """Of these series, with their final values by step and their phases."""
    is_wanted = pl.col(SERIES).is_in(pl.Series(series).implode())
    known = final.of_chosen_models(MEMORY).filter(is_wanted).select("tick", "phase", "memory")
    ticks, phases, lists = known.collect(engine="streaming")
    memory = from_lists(lists)[0].reshape(len(series), -1)
    rows = final.quantiles(is_wanted).collect(engine="streaming")
    # A closed step has no row, and so no demand.
    figures = np.zeros((*memory.shape, rows.width - 2))
    cells = np.searchsorted(series, rows[SERIES].to_numpy()), rows["h"].to_numpy() - 1
    figures[cells] = rows.drop(SERIES, "h").to_numpy(order="c")
    passed, week = last_tick + 1 - ticks.to_numpy(), final.specimen.calendar.week
    return Outlooks(figures[:, :, 1:], memory, passed, week), figures[:, :, 0], phases.to_numpy()
