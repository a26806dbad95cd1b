"""Reading the table of predecessors, and pairing the series that it names."""

from graphlib import CycleError, TopologicalSorter

import polars as pl

from nightcast.errors import InputError
from nightcast.hints import suggest
from nightcast.series.columns import (
    LINE,
    SEMICOLONS,
    as_text,
    by_name,
    column,
    find_column,
    refuse_faulty_cells,
    table_columns,
)
from nightcast.series.keys import label, with_key_types
from nightcast.series.layout import Layout
from nightcast.series.tidying.text_numbers import find_decimal_mark, to_numbers
from nightcast.series.tidying.truths import to_truths

FACTOR, REPLACES = "__nc_factor", "__nc_replaces"
LARGEST_FACTOR = 1e6


def like_column(name: str) -> pl.Expr:
    return column(f"__nc_like_{name}")


def read_links(table: pl.LazyFrame, layout: Layout) -> tuple[pl.DataFrame, list[str]]:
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
    read = (find_column(name, header) for name in (*named, "factor", "replaces"))
    refuse_faulty_cells([*read, *likes.values()], table)
    columns = {name: as_text(str(find_column(name, header))) for name in named}
    for name in named:  # an empty cell means the new item's own value
        like = as_text(likes[name]) if name in likes else columns[name]
        columns[f"__nc_like_{name}"] = like.fill_null(columns[name])
    lines = table if LINE in table.collect_schema() else table.with_row_index(LINE, offset=2)
    found = find_column("replaces", header)
    replaces = (
        to_truths(table, found, "the predecessors' column 'replaces'") if found else pl.lit(False)
    )
    lines = lines.select(
        LINE, _factor(table, layout).alias(FACTOR), replaces.alias(REPLACES), **columns
    )
    links = lines.filter(pl.any_horizontal(column(x).is_not_null() for x in columns)).collect()
    for line in links.filter(~pl.col(FACTOR).is_between(0, LARGEST_FACTOR, "right"))[LINE].head(1):
        raise InputError(
            f"Line {line} of the predecessors has a factor that is not above zero, or is above "
            f"{LARGEST_FACTOR:,.0f}. Correct it, or leave it empty for 1."
        )
    return links, named


def _factor(table: pl.LazyFrame, layout: Layout) -> pl.Expr:
    if not (name := find_column("factor", table_columns(table))):
        return pl.lit(1.0)
    if table.collect_schema()[name].is_numeric():
        return column(name).cast(pl.Float64).fill_nan(None).fill_null(1.0)
    texts, has_semicolons = column(name).cast(pl.String), SEMICOLONS in table.collect_schema()
    # A change such as +20% keeps its sign and is refused, since it would be read as a fifth.
    bare = texts.str.replace(r"^([^+]*)%$", "${1}")
    mark = find_decimal_mark(table, bare, name, None, "," if has_semicolons else ".")
    numbers = to_numbers(bare, mark)
    return pl.when(bare != texts).then(numbers / 100).otherwise(numbers).fill_null(1.0)


def pairs_of(
    links: pl.DataFrame, named: list[str], series: pl.DataFrame, key: tuple[str, ...]
) -> tuple[pl.DataFrame, list[str]]:
    """A row for each heir and predecessor. It may replace several; or else the last line wins."""
    on = tuple(named)
    heirs = with_key_types(links.select(LINE, FACTOR, REPLACES, *by_name(on)), series, on)
    heirs = heirs.join(series, on=by_name(on), nulls_equal=True)
    likes = with_key_types(
        links.select(LINE, *(like_column(name).alias(name) for name in on)), series, on
    )
    pairs = heirs.join(likes.rename({name: f"__nc_like_{name}" for name in on}), on=LINE)
    pairs = pairs.with_columns(
        column(name).alias(f"__nc_like_{name}") for name in key if name not in on
    )
    pairs = pairs.join(
        series,
        left_on=list(map(like_column, key)),
        right_on=by_name(key),
        how="semi",
        nulls_equal=True,
    )
    warnings, paired, with_heirs = [], set(pairs[LINE]), set(heirs[LINE])
    for k, line in enumerate(links[LINE]):
        if line not in paired:
            side = (
                links.select(like_column(name).alias(name) for name in on)
                if line in with_heirs
                else links.select(by_name(on))
            )
            warnings.append(
                f"Line {line} of the predecessors names {label(side, k)}, which is no series, so "
                "that line is ignored. Check its spelling."
            )
    both = [*by_name(key), *map(like_column, key)]
    pairs = pairs.sort(LINE).unique(both, keep="last", maintain_order=True)
    is_last = (pl.col(LINE) == pl.max(LINE)) & ~pl.col(REPLACES).any()
    return pairs.filter(pl.col(REPLACES) | is_last.over(by_name(key))), warnings


def generations(pairs: pl.DataFrame, key: tuple[str, ...]) -> list[pl.DataFrame]:
    """So that a predecessor has inherited before it lends, and no heir is twice in one."""
    places: dict[tuple[object, ...], list[int]] = {}
    earlier = {}
    for k, heir in enumerate(pairs.select(by_name(key)).rows()):
        earlier[k] = list(places.setdefault(heir, []))
        places[heir].append(k)
    lenders = pairs.select(map(like_column, key)).rows()
    order = TopologicalSorter({k: [*earlier[k], *places.get(x, ())] for k, x in enumerate(lenders)})
    try:
        order.prepare()
    except CycleError as error:
        lines = ", ".join(map(str, sorted(set(pairs[LINE].gather(error.args[1])))))
        raise InputError(
            f"The predecessors form a circle, on line {lines}: an item comes to resemble itself. "
            "Remove one of its links."
        ) from None
    found = []
    while ready := order.get_ready():
        found.append(pairs[sorted(ready)])
        order.done(*ready)
    return found
