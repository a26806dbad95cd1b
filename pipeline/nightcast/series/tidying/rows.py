"""From a user's table to long, typed rows."""

from collections.abc import Collection, Mapping

import polars as pl

from nightcast.errors import InputError
from nightcast.series.calendar.aggregation import start_of_step
from nightcast.series.calendar.grid import step_for_type
from nightcast.series.calendar.interval import Interval
from nightcast.series.columns import (
    FILE_ORDER,
    INSTANTS,
    PRICE,
    SEEN_AT,
    SEMICOLONS,
    STOCKOUT,
    by_name,
    column,
    find_column,
    refuse_faulty_cells,
    refuse_if_a_file_lacks,
    require_column,
    table_columns,
)
from nightcast.series.layout import DateOrder, DecimalMark, Layout, TidyLayout
from nightcast.series.tidying.categories import as_categories, category_text
from nightcast.series.tidying.index.time_parts import with_joined_time
from nightcast.series.tidying.index.zones import in_local_time, zone_warnings
from nightcast.series.tidying.text_numbers import find_decimal_mark, to_numbers
from nightcast.series.tidying.text_times import parse_times, unpack_dates
from nightcast.series.tidying.truths import to_truths
from nightcast.series.tidying.unfinished import describe_unfinished, unfinished_steps
from nightcast.series.tidying.wide import lengthen

TEXT_TYPES = (pl.String, pl.Categorical, pl.Enum)


def tidy(
    table: pl.LazyFrame, layout: Layout, regressors: tuple[str, ...] = ()
) -> tuple[pl.LazyFrame, TidyLayout]:
    """Rows of keys, index, response, regressors and attributes, and the layout that describes them.

    Columns are spelt as the layout spells them. Text columns cost a streaming pass each.
    """
    usual_mark, are_instants = _usual_mark(table), INSTANTS in table.collect_schema()
    if layout.combining == "last":
        table = table.with_row_index(FILE_ORDER)
    if layout.wide:
        table, layout = lengthen(table, layout, regressors)
    if layout.index_parts:
        table = with_joined_time(table, layout.index_parts, layout.index)
    roles = [
        *((name, "key") for name in layout.key),
        (layout.index, "index"),
        (layout.response, "response"),
        *((name, "a regressor") for name in regressors),
        *((name, "an attribute") for name in layout.attributes),
    ]
    extras = {PRICE: (layout.price, "price"), STOCKOUT: (layout.stockout, "stockout")}
    rows = _select(table, roles, "table", extras)
    times, order = read_times(rows, layout.index, layout.date_order, layout.interval)
    rows = rows.with_columns(
        times,
        _ones(rows, layout.response)
        if layout.aggregate == "count"
        else _numbers(rows, layout.response, layout, usual_mark),
        *([_price(rows, layout, usual_mark)] if layout.price else []),
        *(
            [to_truths(rows, STOCKOUT, f"the stockout column {layout.stockout!r}")]
            if layout.stockout
            else []
        ),
        *(_regressor(rows, name, layout, usual_mark) for name in regressors),
        *(_attribute(rows, name) for name in layout.attributes),
    )
    rows = in_local_time(rows, layout, are_instants)
    warnings = zone_warnings(rows, layout)
    notes: list[str] = []
    if layout.aggregate and layout.interval:
        rows, notes = _aggregated(rows, layout, regressors)
    is_blank = column(layout.index).is_null() & column(layout.response).fill_nan(None).is_null()
    found = layout.model_dump() | {"date_order": order}
    return rows.filter(~is_blank), TidyLayout(**found, notes=notes, warnings=warnings)


def _aggregated(
    rows: pl.LazyFrame, layout: Layout, regressors: tuple[str, ...]
) -> tuple[pl.LazyFrame, list[str]]:
    """Each row at the start of its step, without the steps that are unfinished."""
    time, dtype = column(layout.index), rows.collect_schema()[layout.index]
    step = step_for_type(dtype, Interval.parse(str(layout.interval)), layout.index)
    unfinished = unfinished_steps(rows, layout, step) if layout.unfinished == "drop" else {}
    if layout.aggregate == "last":
        rows = rows.with_columns(time.alias(SEEN_AT))
    rows = rows.with_columns(start_of_step(time, dtype, step).alias(layout.index))
    if "first" in unfinished:
        rows = rows.filter(time.is_null() | (time > pl.lit(unfinished["first"]).first()))
    if "last" in unfinished:
        is_over = time.is_null() | (time < pl.lit(unfinished["last"]).first())
        # Its regressors are the first of the future.
        rows = rows.with_columns(pl.when(is_over).then(column(layout.response)))
        is_known = (column(name).to_physical().is_finite() for name in regressors)
        rows = rows.filter(pl.any_horizontal(is_over, *is_known))
    return rows, [describe_unfinished(*each) for each in unfinished.items()]


def tidy_future(
    table: pl.LazyFrame,
    layout: Layout,
    regressors: tuple[str, ...],
    categorical: Collection[str] = (),
) -> pl.LazyFrame:
    """Rows of future regressors, with whichever of the keys and regressors the table has."""
    columns = table_columns(table)
    if layout.index_parts and all(find_column(part, columns) for part in layout.index_parts):
        table = with_joined_time(table, layout.index_parts, layout.index, "future table")
    present = [name for name in regressors if find_column(name, columns)]
    price = layout.price if layout.price and find_column(layout.price, columns) else None
    if not present and not price and (wanted := regressors[0] if regressors else layout.price):
        require_column(wanted, columns, "a regressor", "future table")
    roles = [
        *((name, "key") for name in layout.key if find_column(name, columns)),
        (layout.index, "index"),
        *((name, "a regressor") for name in present),
    ]
    rows = _select(table, roles, "future table", {PRICE: (price, "price")})
    times, _ = read_times(rows, layout.index, layout.date_order, layout.interval)
    mark = _usual_mark(table)
    values = [
        category_text(name) if name in categorical else _numbers(rows, name, layout, mark)
        for name in present
    ]
    rows = rows.with_columns(times, *values, *([_price(rows, layout, mark)] if price else []))
    return in_local_time(rows, layout, INSTANTS in table.collect_schema())


def read_times(
    rows: pl.LazyFrame, name: str, order: DateOrder | None, interval: str | None
) -> tuple[pl.Expr, DateOrder | None]:
    """The index as integers, dates or datetimes, and the order that its dates were read in."""
    dtype, index = rows.collect_schema()[name], column(name)
    step = Interval.parse(interval or 1)
    if dtype in (pl.Date, pl.Datetime) or (dtype.is_integer() and step.unit == "integer"):
        return index, order
    if not (dtype.is_numeric() or dtype in (*TEXT_TYPES, pl.Null)):
        raise InputError(
            f"The index {name!r} has type {dtype}. Use dates, datetimes, integers or text."
        )
    if dtype.is_float():
        index = index.fill_nan(None)
    elif not dtype.is_integer():
        index = index.cast(pl.String)
    # Times repeat from series to series, so each distinct one is read once.
    written = rows.select(index).unique().drop_nulls().collect(engine="streaming").to_series()
    if written.is_empty():
        return index.cast(pl.Int64), order
    times = written = written.sort()
    if dtype.is_numeric() and not dtype.is_integer():
        times = _whole_numbers(written)
    elif not dtype.is_integer():
        times, order = parse_times(written, order)
    if times.dtype.is_integer() and step.unit != "integer":
        times = unpack_dates(times.alias(name), step)
    return index.replace_strict(written, times, default=None, return_dtype=times.dtype), order


def _whole_numbers(written: pl.Series) -> pl.Series:
    numbers = written.cast(pl.Float64)
    whole = numbers.cast(pl.Int64, strict=False)
    if len(odd := written.filter(whole.ne_missing(numbers))):
        raise InputError(
            f"The index {written.name!r} holds {odd[0]}, which is not a whole number. "
            "Use dates, or count the steps with integers."
        )
    return whole


def _select(
    table: pl.LazyFrame,
    roles: list[tuple[str, str]],
    table_name: str,
    extras: Mapping[str, tuple[str | None, str]],
) -> pl.LazyFrame:
    """`extras` gives, by a fixed name, a column that may have another role too, and its own."""
    columns, schema = table_columns(table), table.collect_schema()
    role_of: dict[str, str] = {}
    selection = by_name([FILE_ORDER] if FILE_ORDER in schema else [])
    for name, role in roles:
        found = require_column(name, columns, role, table_name)
        if found in role_of:
            raise InputError(f"{name!r} is named as {role_of[found]} and as {role}. Keep one.")
        if schema[found] == pl.Object:
            raise InputError(f"{name!r} holds Python objects. Convert it to text or numbers.")
        if role != "an attribute":
            refuse_if_a_file_lacks(found, table)
        refuse_faulty_cells([found], table)
        role_of[found] = role
        selection.append(column(found).alias(name))
    for fixed, (extra, role) in extras.items():
        if extra:
            found = require_column(extra, columns, role, table_name)
            if role_of.get(found) in ("key", "index", "response"):
                raise InputError(f"{extra!r} is named as {role_of[found]} and as {role}. Keep one.")
            refuse_faulty_cells([found], table)
            selection.append(column(found).alias(fixed))
    return table.select(selection)


def _usual_mark(table: pl.LazyFrame) -> DecimalMark:
    return "," if SEMICOLONS in table.collect_schema() else "."


def _regressor(rows: pl.LazyFrame, name: str, layout: Layout, usual_mark: DecimalMark) -> pl.Expr:
    categories = as_categories(rows, name) if rows.collect_schema()[name] in TEXT_TYPES else None
    return _numbers(rows, name, layout, usual_mark) if categories is None else categories


def _attribute(rows: pl.LazyFrame, name: str) -> pl.Expr:
    dtype = rows.collect_schema()[name]
    if dtype.is_nested() or dtype in (pl.Binary, pl.Duration):
        raise InputError(f"The attribute {name!r} has type {dtype}. Use text or numbers.")
    if dtype.is_numeric():
        return column(name).cast(pl.Float64).fill_nan(None)
    return column(name).cast(pl.String)


def _ones(rows: pl.LazyFrame, name: str) -> pl.Expr:
    """A row is counted if it has anything in this column, such as an order's number."""
    dtype, cell = rows.collect_schema()[name], column(name)
    if dtype in TEXT_TYPES:
        cell = cell.cast(pl.String).str.strip_chars().replace("", None)
    cell = cell.fill_nan(None) if dtype.is_float() else cell
    return pl.when(cell.is_not_null()).then(1.0).alias(name)


def _price(rows: pl.LazyFrame, layout: Layout, usual_mark: DecimalMark) -> pl.Expr:
    return _numbers(rows, PRICE, layout, usual_mark, layout.price).alias(PRICE)


def _numbers(
    rows: pl.LazyFrame, name: str, layout: Layout, usual_mark: DecimalMark, title: str | None = None
) -> pl.Expr:
    """`title` is the user's name for a column that has a fixed one here."""
    dtype, title = rows.collect_schema()[name], title or name
    if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
        return column(name).cast(pl.Float64)
    if dtype not in TEXT_TYPES:
        raise InputError(f"{title!r} has type {dtype}, not numbers. Name a numeric column.")
    texts = column(name).cast(pl.String)
    return to_numbers(texts, find_decimal_mark(rows, texts, title, layout.decimal_mark, usual_mark))
