"""Giving a new item the history of the item that it resembles or replaces."""

from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import polars as pl

from nightcast.errors import InputError
from nightcast.hints import suggest
from nightcast.series.columns import (
    FILE_ORDER,
    LINE,
    SEMICOLONS,
    by_name,
    column,
    find_column,
    table_columns,
)
from nightcast.series.keys import label, with_key_types
from nightcast.series.layout import Layout
from nightcast.series.tidying.text_numbers import find_decimal_mark, to_numbers

FACTOR, OWN_START, NOTE, LENDER = "__nc_factor", "__nc_own_start", "__nc_note", "__nc_lender"
BORROWED = "Before its first value, its history is that of {}."
NO_HIERARCHY = (
    "predecessors cannot be used with a hierarchy, whose sums would count a borrowed history "
    "twice. Remove one of the two."
)


class Inheritance(NamedTuple):
    rows: pl.LazyFrame  # with those that were borrowed
    heirs: pl.DataFrame | None = None  # their keys, and for each a note and its predecessor's
    warnings: tuple[str, ...] = ()


def inherit(rows: pl.LazyFrame, layout: Layout, table: pl.LazyFrame) -> Inheritance:
    """Each heir gets its predecessor's tidy rows from before its own first value."""
    time, value, key = column(layout.index), column(layout.response), by_name(layout.key)
    links, named = _read_links(table, layout)
    first_value = time.filter(value.is_finite()).min().alias(OWN_START)
    own = (
        column(x).sort_by(time).drop_nulls().first().alias(f"__nc_own_{x}")
        for x in layout.attributes
    )
    series = rows.group_by(key).agg(first_value, *own).collect(engine="streaming")
    pairs, warnings = _pairs(links, named, series, layout.key)
    last_time = rows.select(time.filter(value.is_finite()).max()).collect(engine="streaming").item()
    others = {*layout.key, *layout.attributes, layout.index, layout.response, FILE_ORDER}
    has_regressors = bool(set(rows.collect_schema()) - others)

    # An heir's empty rows give way to the borrowed ones. A plan for its regressors stays.
    is_replaced = ~value.is_finite().fill_null(False) & pl.col(NOTE).is_not_null()
    is_replaced &= (time < pl.col(OWN_START)).fill_null((time <= last_time) | (not has_regressors))
    heirs = []
    for generation in _generations(pairs, layout.key):
        borrowed = _borrowed(rows, generation, layout)
        lenders = generation.select(_like(name).alias(name) for name in layout.key)
        texts = [BORROWED.format(label(lenders, k)) for k in range(lenders.height)]
        noted = generation.select(
            *key, OWN_START, pl.Series(NOTE, texts), lenders.to_struct(LENDER)
        )
        heirs.append(noted.join(borrowed, on=key, how="semi", nulls_equal=True))
        marked = rows.join(heirs[-1].drop(LENDER).lazy(), on=key, how="left", nulls_equal=True)
        rows = pl.concat([marked.filter(~is_replaced).drop(OWN_START, NOTE), borrowed.lazy()])
    return Inheritance(rows, pl.concat(heirs) if heirs else None, tuple(warnings))


def _like(name: str) -> pl.Expr:
    return column(f"__nc_like_{name}")


def _read_links(table: pl.LazyFrame, layout: Layout) -> tuple[pl.DataFrame, list[str]]:
    """Its rows, and the keys that it names. A key that it leaves out is the same for both items."""
    header = table_columns(table)
    likes = {name: found for name in layout.key if (found := find_column(f"like_{name}", header))}
    named = [name for name in layout.key if find_column(name, header)]
    if not likes or not likes.keys() <= set(named):
        name = next((each for each in likes if each not in named), (*named, *layout.key, "key")[0])
        lacking = f"like_{name}" if name in named or not likes else name
        raise InputError(
            f"The predecessors table has no column {lacking!r}. It needs a new item's keys, and "
            f"like_<key> for those of the item that it resembles. {suggest(lacking, header)}"
        )
    columns = {name: _as_text(column(str(find_column(name, header)))) for name in named}
    for name in named:  # an empty cell means the new item's own value
        like = _as_text(column(likes[name])) if name in likes else columns[name]
        columns[f"__nc_like_{name}"] = like.fill_null(columns[name])
    lines = table if LINE in table.collect_schema() else table.with_row_index(LINE, offset=2)
    lines = lines.select(LINE, _factor(table, layout).alias(FACTOR), **columns)
    links = lines.filter(pl.any_horizontal(column(x).is_not_null() for x in columns)).collect()
    for line in links.filter(~(pl.col(FACTOR).is_finite() & (pl.col(FACTOR) > 0)))[LINE].head(1):
        raise InputError(
            f"Line {line} of the predecessors has a factor that is not above zero. Correct it, or "
            "leave it empty for 1."
        )
    return links, named


def _as_text(values: pl.Expr) -> pl.Expr:
    return values.cast(pl.String).str.strip_chars().replace("", None)


def _factor(table: pl.LazyFrame, layout: Layout) -> pl.Expr:
    if not (name := find_column("factor", table_columns(table))):
        return pl.lit(1.0)
    if table.collect_schema()[name].is_numeric():
        return column(name).cast(pl.Float64).fill_nan(None).fill_null(1.0)
    texts, has_semicolons = column(name).cast(pl.String), SEMICOLONS in table.collect_schema()
    mark = find_decimal_mark(table, texts, name, None, "," if has_semicolons else ".")
    return to_numbers(texts, mark).fill_null(1.0)


def _pairs(
    links: pl.DataFrame, named: list[str], series: pl.DataFrame, key: tuple[str, ...]
) -> tuple[pl.DataFrame, list[str]]:
    """A row for each heir, with its predecessor's keys. Of two lines for one, the later wins."""
    on = tuple(named)
    heirs = with_key_types(links.select(LINE, FACTOR, *by_name(on)), series, on)
    heirs = heirs.join(series, on=by_name(on), nulls_equal=True)
    likes = with_key_types(
        links.select(LINE, *(_like(name).alias(name) for name in on)), series, on
    )
    pairs = heirs.join(likes.rename({name: f"__nc_like_{name}" for name in on}), on=LINE)
    pairs = pairs.with_columns(
        column(name).alias(f"__nc_like_{name}") for name in key if name not in on
    )
    pairs = pairs.join(
        series, left_on=list(map(_like, key)), right_on=by_name(key), how="semi", nulls_equal=True
    )
    warnings = []
    for k, line in enumerate(links[LINE]):
        if line not in pairs[LINE]:
            side = (
                links.select(_like(name).alias(name) for name in on)
                if line in heirs[LINE]
                else links.select(by_name(on))
            )
            warnings.append(
                f"Line {line} of the predecessors names {label(side, k)}, which is no series, so "
                "that line is ignored. Check its spelling."
            )
    return pairs.sort(LINE).unique(by_name(key), keep="last", maintain_order=True), warnings


def _generations(pairs: pl.DataFrame, key: tuple[str, ...]) -> list[pl.DataFrame]:
    """So that a predecessor has inherited before it lends."""
    places = {heir: k for k, heir in enumerate(pairs.select(by_name(key)).rows())}
    lenders = pairs.select(map(_like, key)).rows()
    order = TopologicalSorter(
        {k: [places[x]] if x in places else [] for k, x in enumerate(lenders)}
    )
    try:
        order.prepare()
    except CycleError as error:
        lines = ", ".join(map(str, sorted(set(pairs[LINE].gather(error.args[1])))))
        raise InputError(
            f"The predecessors form a circle, on line {lines}: an item comes to resemble itself. "
            "Remove one of its links."
        ) from None
    generations = []
    while ready := order.get_ready():
        generations.append(pairs[sorted(ready)])
        order.done(*ready)
    return generations


def _borrowed(rows: pl.LazyFrame, pairs: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """An heir keeps the attributes that it has."""
    schema, likes = rows.collect_schema(), {name: f"__nc_like_{name}" for name in layout.key}
    lent = rows.rename(likes).join(pairs.lazy(), on=list(map(_like, layout.key)), nulls_equal=True)
    value, is_before = column(layout.response), column(layout.index) < pl.col(OWN_START)
    own = (column(f"__nc_own_{x}").fill_null(column(x)).alias(x) for x in layout.attributes)
    lent = lent.filter(value.is_finite(), is_before.fill_null(True))
    lent = lent.with_columns(value * pl.col(FACTOR), *own)
    return lent.select(by_name(schema.names())).collect(engine="streaming")
