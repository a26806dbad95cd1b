"""Making one row of all those that a series has in a step."""

from collections.abc import Collection

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.numerics.jit import Floats, Ints
from nightcast.series.calendar.clock import show_time
from nightcast.series.columns import FILE_ORDER, PRICE, SEEN_AT, STOCKOUT, column
from nightcast.series.keys import label
from nightcast.series.layout import Layout, TidyLayout
from nightcast.series.tidying.numbering import SERIES, TICK, repeats


def one_row_per_step(
    rows: pl.DataFrame,
    keys: pl.DataFrame,
    layout: Layout,
    regressors: tuple[str, ...],
    categorical: Collection[str],
) -> tuple[Ints, Ints, dict[str, Floats]]:
    """Series numbers, ticks and values by column, with duplicates resolved."""
    names = (layout.response, *regressors, *[STOCKOUT] * bool(layout.stockout))
    rule = layout.combining
    is_repeat = repeats(rows)
    if not is_repeat.any():
        columns = {name: rows[name].to_numpy() for name in names}
    elif rule == "error":
        raise duplicate_error(rows, is_repeat, keys, layout)
    elif rule == "last":
        is_last = np.append(~is_repeat[1:], True)
        has_value = column(layout.response).is_finite().fill_null(False)
        order = [has_value, pl.col(SEEN_AT)] if layout.aggregate else []
        last = rows.sort(SERIES, TICK, *order, FILE_ORDER).filter(is_last)
        columns = {name: last[name].to_numpy() for name in names}
    else:
        # Adding in the order of the values makes a sum's rounding independent of the rows' order.
        rows = rows.sort(SERIES, TICK, *map(column, names))
        groups = np.cumsum(~is_repeat) - 1
        columns = {
            name: _combine(rows[name].to_numpy(), groups, rule == "sum" and name == layout.response)
            for name in names
        }
        if PRICE in columns:
            paid = _paid(rows[PRICE].to_numpy(), rows[layout.response].to_numpy(), groups)
            columns[PRICE] = np.where(np.isfinite(paid), paid, columns[PRICE])
        # The rarest category speaks for its step, and so does any stock-out.
        for name in columns.keys() & {*categorical, STOCKOUT}:
            columns[name] = np.maximum.reduceat(rows[name].to_numpy(), np.flatnonzero(~is_repeat))
    series, ticks = (rows[name].to_numpy()[~is_repeat] for name in (SERIES, TICK))
    # Adding zero clears the sign of -0.0, as a sum does, whether or not any series needed one.
    return series, ticks, {name: values + 0.0 for name, values in columns.items()}


def _combine(values: Floats, groups: Ints, as_sum: bool) -> Floats:
    """Sums or means of the known values. An infinite value spoils its whole group."""
    known = ~np.isnan(values)
    counts = np.bincount(groups, weights=known)
    totals = np.bincount(groups, weights=np.where(known, values, 0.0))
    totals[np.isnan(totals)] = np.inf
    return np.where(counts > 0, totals if as_sum else totals / np.maximum(counts, 1), np.nan)


@np.errstate(all="ignore")
def _paid(prices: Floats, units: Floats, groups: Ints) -> Floats:
    """The mean price of the units that were sold. A return has no weight."""
    weights = np.where((units > 0) & np.isfinite(prices), units, 0)
    return np.bincount(groups, weights * np.nan_to_num(prices)) / np.bincount(groups, weights)


def duplicate_error(
    ordered: pl.DataFrame, is_repeat: np.ndarray, keys: pl.DataFrame, layout: Layout
) -> InputError:
    repeated, values = ordered.filter(is_repeat), ordered[layout.response]
    advice = "If another column tells them apart, add it to key. Otherwise set duplicates = "
    advice += '"sum", "mean" or "last".'
    if values.eq_missing(values.shift()).filter(is_repeat).all():
        advice = 'They repeat its value. Remove the copies, or set duplicates = "mean" or "last".'
    if isinstance(layout, TidyLayout) and layout.warnings:
        advice = " ".join(layout.warnings)
    return InputError(
        f"Duplicate rows: {label(keys, repeated[SERIES][0])} has more than one for "
        f"{layout.index} = {show_time(repeated[layout.index])}. {advice}"
    )
