"""Giving a new item the history of the item that it resembles or replaces."""

from typing import Any, NamedTuple

import polars as pl

from nightcast.series.columns import (
    FILE_ORDER,
    PRICE,
    SEEN_AT,
    STOCKOUT,
    by_name,
    column,
    near_names,
    table_columns,
)
from nightcast.series.keys import label
from nightcast.series.layout import Layout
from nightcast.series.tidying.links import (
    FACTOR,
    REPLACES,
    generations,
    like_column,
    pairs_of,
    read_links,
)
from nightcast.series.tidying.pool import Pool

OWN_START, NOTE, LENDER = "__nc_own_start", "__nc_note", "__nc_lender"
LAUNCH = "__nc_launch"  # an heir's first row, if all its rows are a plan
_FIRST_SALE, _LENT, _PAID = "__nc_first_sale", "__nc_lent", "__nc_paid"
BORROWED = "Before its first value, its history is that of {}."
TAKEN_OVER = "It replaces {}, whose sales are part of its history."


class Succession(NamedTuple):
    """Who borrows from whom."""

    pairs: pl.DataFrame  # an heir's keys, LENDER, REPLACES, FACTOR, OWN_START, LAUNCH and NOTE

    @property
    def renames(self) -> pl.DataFrame:
        return self.pairs.filter(REPLACES)


class Inheritance(NamedTuple):
    rows: pl.LazyFrame  # with those that were borrowed
    succession: Succession | None = None
    warnings: tuple[str, ...] = ()


def inherit(rows: pl.LazyFrame, layout: Layout, table: pl.LazyFrame) -> Inheritance:
    """Each heir gets its predecessor's tidy rows from before its own first value.

    One that replaces it gets them all, since the old code may sell on while its stock lasts.
    """
    time, value, key = column(layout.index), column(layout.response), by_name(layout.key)
    links, named = read_links(table, layout)
    last_time = rows.select(time.filter(value.is_finite()).max()).collect(engine="streaming").item()
    last_time = pl.lit(last_time)
    own = (
        column(x).sort_by(time).drop_nulls().first().alias(f"__nc_own_{x}")
        for x in layout.attributes
    )
    starts = {
        OWN_START: time.filter(value.is_finite()).min(),
        _FIRST_SALE: time.filter(value.is_finite() & (value != 0)).min(),
        LAUNCH: pl.when(time.min() > last_time).then(time.min()),
    }
    series = rows.group_by(key).agg(*own, **starts).collect(engine="streaming")
    pairs, warnings = pairs_of(links, named, series, layout.key)
    warnings += near_names(table_columns(table), ("replaces",), "predecessors")
    # A table with a row for every item and day has zeros under a new code before it is in use.
    pairs = pairs.with_columns(
        pl.when(REPLACES).then(_FIRST_SALE).otherwise(OWN_START).alias(OWN_START)
    )
    others = {*layout.key, *layout.attributes, layout.index, layout.response}
    planned = set(rows.collect_schema()) - others - {FILE_ORDER, SEEN_AT, STOCKOUT}
    has_plan = pl.any_horizontal(False, *(column(x).is_not_null() for x in sorted(planned)))

    # An heir's empty rows give way to the borrowed ones. A plan for its regressors stays.
    is_empty = ~value.is_finite().fill_null(False) | (pl.col(REPLACES) & (value == 0))
    gives_way = is_empty & pl.col(REPLACES).is_not_null()
    gives_way &= (time < pl.col(OWN_START)).fill_null((time <= last_time) | ~has_plan)
    if not (turns := generations(pairs, layout.key)):
        return Inheritance(rows, None, tuple(warnings))
    likes = [like_column(name).alias(name) for name in layout.key]
    pool = Pool(rows, [pl.concat([x.select(key), x.select(likes)]).unique() for x in turns])
    heirs: list[pl.DataFrame] = []
    seen: set[tuple[Any, ...]] = set()
    for turn, generation in enumerate(turns):
        rows, lenders = pool.take(turn).lazy(), generation.select(likes)
        borrowed = _borrowed(rows, generation, layout)
        texts = [
            (TAKEN_OVER if replaces else BORROWED).format(label(lenders, k))
            for k, replaces in enumerate(generation[REPLACES])
        ]
        facts = (
            REPLACES,
            FACTOR,
            OWN_START,
            LAUNCH,
            pl.Series(NOTE, texts),
            lenders.to_struct(LENDER),
        )
        heirs.append(generation.select(*key, *facts).join(borrowed, key, "semi", nulls_equal=True))
        names = heirs[-1].select(key).rows()
        firsts = heirs[-1].filter(pl.Series([name not in seen for name in names], dtype=pl.Boolean))
        seen.update(names)
        marks = firsts.lazy().select(*key, REPLACES, OWN_START)
        rows = rows.join(marks, on=key, how="left", nulls_equal=True)
        rows = rows.filter(~gives_way.fill_null(False)).drop(REPLACES, OWN_START)
        rows = (
            _added(rows, borrowed, layout)
            if generation[REPLACES].any()
            else pl.concat([rows, borrowed.lazy()])
        )
        pool.put(turn, rows.collect())
    return Inheritance(pool.all_rows(), Succession(pl.concat(heirs)), tuple(warnings))


def _borrowed(rows: pl.LazyFrame, pairs: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """An heir keeps the attributes that it has."""
    schema, likes = rows.collect_schema(), {name: f"__nc_like_{name}" for name in layout.key}
    on = list(map(like_column, layout.key))
    lent = rows.rename(likes).join(pairs.lazy(), on=on, nulls_equal=True)
    value, is_before = column(layout.response), column(layout.index) < pl.col(OWN_START)
    own = (column(f"__nc_own_{x}").fill_null(column(x)).alias(x) for x in layout.attributes)
    lent = lent.filter(value.is_finite(), is_before.fill_null(True) | pl.col(REPLACES))
    lent = lent.with_columns(value * pl.col(FACTOR), *own)
    if PRICE in schema:  # what was paid stays as it was
        lent = lent.with_columns(pl.col(PRICE) / pl.when(REPLACES).then(FACTOR).otherwise(1))
    return lent.select(by_name(schema.names())).collect(engine="streaming")


def _added(rows: pl.LazyFrame, borrowed: pl.DataFrame, layout: Layout) -> pl.LazyFrame:
    """Where two codes sold at one time, their sales are summed, whatever `duplicates` says."""
    if layout.combining == "sum":
        return pl.concat([rows, borrowed.lazy()])
    on, value = by_name([*layout.key, layout.index]), column(layout.response)
    how: dict[str, Any] = {"on": on, "nulls_equal": True}
    shared = borrowed.lazy().join(rows, how="semi", **how).group_by(on)
    lent, price = {_LENT: value.sort().mean()}, pl.col(PRICE)
    summed = {layout.response: pl.coalesce(value + pl.col(_LENT), value, _LENT)}
    if PRICE in borrowed:
        lent[_PAID] = (value * price).sort().mean()
        mean = ((value * price).fill_null(0) + pl.col(_PAID)) / summed[layout.response]
        summed[PRICE] = (
            pl.when(mean.is_finite(), price.is_not_null() | value.is_null())
            .then(mean)
            .otherwise(price)
        )
    sums = shared.agg(**lent).collect().lazy()
    rows = rows.join(sums, how="left", **how).with_columns(**summed).drop(*lent)
    return pl.concat([rows, borrowed.lazy().join(sums, how="anti", **how)])
