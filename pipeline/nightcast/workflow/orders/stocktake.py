"""All that ordering needs from the user, read and checked before anything is fitted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from nightcast.numerics.ragged import Ragged
from nightcast.series import Calendar, refusing_unreadable
from nightcast.series.keys import label
from nightcast.series.panel.data import as_lists
from nightcast.series.sheets.cells import Sheet
from nightcast.series.sheets.stock import Catalogue, read_incoming, read_stock
from nightcast.workflow.orders.terms import Listing, Terms, check_terms
from nightcast.workflow.plan import Plan

STOCK = "state/stock"  # a row for each series of the panel, in order and with no keys
SHEET_NAMES = ("stock table", "incoming table")
NO_STOCK = "The stock table has no figure for it. Add one, which may be 0."


class Stocktake(NamedTuple):
    stock: pl.DataFrame | None = None  # `on_hand`, and the deliveries' `steps` and `quantities`
    cuts: tuple[int, ...] = ()  # of the origins that a replay forecasts from
    doubts: tuple[str, ...] = ()  # about the tables' rows
    gaps: tuple[str, ...] = ()  # about the series that will get no order


def take_stock(
    listing: Listing,
    plan: Plan,
    calendar: Calendar,
    last_tick: int,
    stock: Sheet | None = None,
    incoming: Sheet | None = None,
) -> Stocktake:
    """Of the whole panel. Both tables have each row's line."""
    options = plan.orders
    assert options is not None
    terms = check_terms(listing, options, plan.forecast.steps(calendar))
    distinct = {each for each in terms if isinstance(each, Terms)}
    cuts = tuple(sorted({cut for each in distinct for cut in each.past_reviews(options.replay)}))
    if stock is None:
        return Stocktake(cuts=cuts)
    keys, wanted = listing.keys, listing.wanted
    catalogue = Catalogue.of(keys, wanted, listing.is_leaf, listing.formerly)
    with refusing_unreadable(f"the {stock.name}"):
        on_hand, doubts = read_stock(stock, catalogue, len(wanted))
    due = pl.DataFrame(schema=dict.fromkeys(["series", "step", "quantity"], pl.Int64))
    if incoming is not None:
        with refusing_unreadable(f"the {incoming.name}"):
            due, more = read_incoming(incoming, catalogue, last_tick)
        doubts += more
    series, *figures = (each.to_numpy() for each in due)
    offsets = Ragged.of_lengths(np.bincount(series, minlength=len(wanted))).offsets
    steps, quantities = (as_lists(each.astype(np.float64), offsets) for each in figures)
    table = pl.DataFrame({"on_hand": on_hand, "steps": steps, "quantities": quantities})
    notes = [refusal(*each) for each in zip(terms, on_hand[wanted], strict=True)]
    gaps = no_order_warnings(keys.filter(wanted) if keys.width else keys, notes)
    return Stocktake(table, cuts, tuple(doubts), tuple(gaps))


def refusal(terms: Terms | str, on_hand: float) -> str | None:
    """Why a series can get no order, whatever its forecast."""
    return NO_STOCK if np.isnan(on_hand) else terms if isinstance(terms, str) else None


def no_order_warnings(keys: pl.DataFrame, notes: Sequence[str | None]) -> list[str]:
    """One for each reason."""
    rows = pl.DataFrame({"note": pl.Series(notes, dtype=pl.String)}).with_row_index("row")
    reasons = rows.drop_nulls().group_by("note", maintain_order=True).agg(pl.first("row"), pl.len())
    return [
        f"{count:,} series get no order, such as {label(keys, row)}. {note}"
        for note, row, count in reasons.rows()
    ]
