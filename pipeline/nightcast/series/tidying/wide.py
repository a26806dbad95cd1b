"""Wide tables made long."""

import re

import polars as pl

from nightcast.errors import InputError
from nightcast.series.columns import (
    FILE_ORDER,
    column,
    find_column,
    refuse_faulty_cells,
    refuse_if_a_file_lacks,
    require_column,
    table_columns,
)
from nightcast.series.layout import Layout
from nightcast.series.reading.header import unnamed
from nightcast.series.tidying.text_times import MONTHS, look_like_times


def lengthen(
    table: pl.LazyFrame, layout: Layout, regressors: tuple[str, ...]
) -> tuple[pl.LazyFrame, Layout]:
    """The long table. The names in the layout that the wide table lacks become its columns."""
    columns = table_columns(table)
    kept = [require_column(name, columns, "a regressor") for name in regressors]
    parts = layout.index_parts
    if layout.wide == "series":
        layout = layout.model_copy(update={"key": layout.series_key})
        *outer_keys, heading = layout.key
        kept += [require_column(name, columns, "index") for name in parts or [layout.index]]
    else:
        *outer_parts, heading = parts or [layout.index]
        outer_keys = list(layout.key)
        kept += [require_column(name, columns, "index") for name in outer_parts]
    kept += [require_column(name, columns, "key") for name in outer_keys]
    for name in kept:
        refuse_if_a_file_lacks(name, table)
    kept += [require_column(name, columns, "an attribute") for name in layout.attributes]
    if layout.price and (price := require_column(layout.price, columns, "price")) not in kept:
        kept.append(price)
    stacked = [name for at, name in enumerate(columns) if name not in (*kept, unnamed(at))]
    months = month_columns(stacked) if layout.wide == "periods" else {}
    if parts and max(months.values(), default=0) > 12:
        raise InputError(
            "The months run on past December, so their year is in doubt. Head each column by its "
            "month and year, such as Jan 2025."
        )
    if layout.wide == "periods":
        stacked = list(months) or _require_periods(stacked)
    for name in (heading, layout.response):
        if find_column(name, kept) or not stacked:
            raise InputError(
                f'With wide = "{layout.wide}", {heading!r} and {layout.response!r} name new '
                "columns, made from the table's other columns. Give them names of their own."
            )

    refuse_faulty_cells([*kept, *stacked], table)
    schema = table.collect_schema()
    kept += [FILE_ORDER] if FILE_ORDER in schema else []
    has_text = any(not schema[name].is_numeric() and schema[name] != pl.Null for name in stacked)
    values = (column(name).cast(pl.String if has_text else pl.Float64) for name in stacked)
    long = table.select(*map(column, kept), *values).unpivot(
        index=pl.selectors.by_name(kept), variable_name="__nc_heading", value_name="__nc_value"
    )
    if months:
        long = long.with_columns(pl.col("__nc_heading").replace_strict(months))
    return long.rename({"__nc_heading": heading, "__nc_value": layout.response}), layout


def period_columns(columns: list[str]) -> list[str]:
    """The columns that are headed by a time or a whole number."""
    names = pl.Series(columns, dtype=pl.String)
    return names.filter(look_like_times(names) | names.str.contains(r"^\s*\d+\s*$")).to_list()


def month_columns(columns: list[str]) -> dict[str, int]:
    """The columns headed by a month with no year, numbered so that January follows December."""
    numbers: dict[str, int] = {}
    last = 0
    for name in [] if period_columns(columns) else columns:
        if month := MONTHS.get(name.strip(" .").lower()):
            last = numbers[name] = last + (month - last - 1) % 12 + 1
    return numbers


def _require_periods(columns: list[str]) -> list[str]:
    periods = period_columns(columns)
    if not periods:
        raise InputError(
            'wide = "periods" needs columns headed by times, such as 2023 or 2023-01. '
            'For one column per series, set wide = "series".'
        )
    for name in columns:
        if name not in periods and re.search(r"\d\d", name):
            raise InputError(
                f"Cannot read the heading {name!r} as a time. "
                "Correct it, add it to key, or remove the column."
            )
    return periods
