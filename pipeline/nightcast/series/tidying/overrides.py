"""Reading a planner's overrides, however a spreadsheet saved them."""

import math
from contextlib import suppress
from typing import NamedTuple

import polars as pl

from nightcast.errors import InputError
from nightcast.series.calendar.grid import Calendar
from nightcast.series.columns import (
    LINE,
    SEMICOLONS,
    column,
    find_column,
    refuse_faulty_cells,
    refuse_near_names,
    require_column,
    table_columns,
)
from nightcast.series.layout import DateOrder, DecimalMark, Layout
from nightcast.series.tidying.links import LARGEST_FACTOR
from nightcast.series.tidying.spans import Reach, read_reaches, tick_span
from nightcast.series.tidying.text_numbers import is_number, to_numbers

ROLES = ("start", "end", "value", "factor", "comment")
ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")
LARGEST_VALUE = 1e30  # so that its square, and its product with a price, stay finite
Row = dict[str, str | None]
Reaches = dict[str, Reach]  # by text


class Override(NamedTuple):
    line: int
    labels: dict[str, str]  # by key or attribute
    first: int  # ticks, both included
    last: int
    value: float | None
    factor: float | None
    comment: str | None


def read_overrides(
    table: pl.LazyFrame, layout: Layout, calendar: Calendar, ahead: range
) -> tuple[list[Override], list[str]]:
    """With any warnings. `ahead` has the ticks that are forecast. A bad row is refused by line."""
    header, labels = table_columns(table), (*layout.key, *layout.attributes)
    found, warnings = _columns(header, layout, table)
    refuse_faulty_cells([name for role, name in found.items() if role != "comment"], table)
    cells = table.select(
        column(name).cast(pl.String).str.strip_chars().replace("", None).alias(f"{k}")
        for k, name in enumerate(found.values())
    )
    lines = table.select(LINE).collect().to_series()
    rows = [dict(zip(found, each, strict=True)) for each in cells.collect().rows()]
    rows = [dict.fromkeys(ROLES) | row for row in rows]
    by_line = {
        line: row
        for line, row in zip(lines, rows, strict=True)
        if any(cell for name, cell in row.items() if name != "comment")
    }
    is_typed = "value" in found and table.collect_schema()[found["value"]].is_numeric()
    mark = "." if is_typed else _decimal_mark(rows, SEMICOLONS in table.collect_schema())
    texts = {text for row in by_line.values() for text in (row["start"], row["end"]) if text}
    readings = {order: read_reaches(texts, order, calendar) for order in ORDERS}
    order, doubt = _date_order(list(by_line.values()), layout, readings, ahead)
    values = pl.lit(pl.Series([row["value"] for row in by_line.values()], dtype=pl.String))
    numbers = pl.select(pl.when(is_number(values, mark)).then(to_numbers(values, mark))).to_series()
    overrides = []
    for (line, row), number in zip(by_line.items(), numbers, strict=True):
        try:
            named = {name: text for name in labels if (text := row.get(f"label {name}"))}
            span = _span(row, readings[order]) or _span_alone(row, order, calendar)
            amount = _amount(row, number)
        except InputError as error:
            raise InputError(f"Line {line} of the overrides cannot be read. {error}") from None
        overrides.append(Override(line, named, *span, *amount, row["comment"]))
        if _covers_part_of_a_step(row, readings[order], calendar):
            warnings.append(
                f"Line {line} of the overrides covers part of a step, and counts for it all."
            )
    return overrides, warnings + doubt


def _columns(
    header: list[str], layout: Layout, table: pl.LazyFrame
) -> tuple[dict[str, str], list[str]]:
    """By role. A column that was meant to name series must not leave its rows to all of them."""
    labels = (*layout.key, *layout.attributes)
    require_column("start", header, "an override", "overrides table")
    if not find_column("factor", header):
        require_column("value", header, "an override", "overrides table")
    refuse_near_names(header, (*ROLES[:4], *labels), "overrides")
    found = {role: name for role in ROLES if (name := find_column(role, header))}
    named = {f"label {x}": name for x in labels if (name := find_column(x, header))}
    named = {role: name for role, name in named.items() if name not in found.values()}
    others = [name for name in header if name not in (found | named).values()]
    others = [name for name in others if table.select(column(name).count()).collect().item()]
    if others and (lacking := [name for name in layout.key if f"label {name}" not in named]):
        raise InputError(
            f"The overrides table has a column {others[0]!r}, which is no key or attribute. If it "
            "names series, rename it or add it to input.attributes. If it is only a note, add an "
            f"empty column {lacking[0]!r}."
        )
    doubt = "The overrides' column {!r} is no key or attribute, so it is not read."
    return found | named, list(map(doubt.format, others))


def _decimal_mark(rows: list[Row], has_semicolons: bool) -> DecimalMark:
    """A value such as 1.200 is read as the other numbers show, or else as the file's custom is."""
    values = pl.lit(pl.Series([row["value"] for row in rows], dtype=pl.String))
    point, comma = pl.select(a=is_number(values, "."), b=is_number(values, ",")).get_columns()
    factors = "".join(row["factor"] or "" for row in rows)
    if (point & ~comma).any() or "." in factors:
        return "."
    if (comma & ~point).any() or "," in factors:
        return ","
    has_dotted_dates = any((row["start"] or "").count(".") == 2 for row in rows)
    return "," if has_semicolons or has_dotted_dates else "."


def _amount(row: Row, number: float | None) -> tuple[float | None, float | None]:
    """`number` is the row's value, if that could be read."""
    value, factor = row["value"], row["factor"]
    if (value is None) == (factor is None):
        raise InputError("It needs either a value or a factor. Fill in one of the two.")
    text = str(value or factor)
    if factor and not text.startswith("+"):  # +20% would be read as a fifth
        with suppress(ValueError):
            number = float(text.rstrip("% ").replace(",", ".")) / (100 if "%" in text else 1)
    if number is None or not math.isfinite(number) or (factor and number < 0):
        wanted = "a number" if value else "a number from 0 up, such as 1.2 for a fifth more"
        raise InputError(f"{text!r} is not {wanted}. Correct it.")
    if abs(number) > (most := LARGEST_VALUE if value else LARGEST_FACTOR):
        raise InputError(f"{text!r} is too large, as the limit is {most:g}. Correct it.")
    return (number, None) if value else (None, number)


def _span(row: Row, reaches: Reaches) -> tuple[int, int] | None:
    start, end = reaches.get(row["start"] or ""), reaches.get(row["end"] or row["start"] or "")
    return (start.first, end.last) if start and end and start.first <= end.last else None


def _span_alone(row: Row, order: DateOrder, calendar: Calendar) -> tuple[int, int]:
    """It is slow, but says what is wrong with a row."""
    if not (start := row["start"]):
        raise InputError("It has no start. Fill in the first time that it covers.")
    return tick_span(start, row["end"] or start, order, calendar, "Its span")


def _covers_part_of_a_step(row: Row, reaches: Reaches, calendar: Calendar) -> bool:
    """As a weekend does of a week. One date alone is taken to name its step."""
    start, end = (reaches.get(row[name] or "") for name in ("start", "end"))
    if not start or not end or start.first_day is None or end.last_day is None:
        return False
    return 1 < end.last_day - start.first_day + 1 < 0.8 * calendar.step.days


def _date_order(
    rows: list[Row], layout: Layout, readings: dict[DateOrder, Reaches], ahead: range
) -> tuple[DateOrder, list[str]]:
    """Whichever reads most rows; then the input's; then whichever puts most in the horizon."""
    spans = {x: [span for row in rows if (span := _span(row, readings[x]))] for x in ORDERS}
    if spans["dmy"] == spans["mdy"] or len(spans["dmy"]) != len(spans["mdy"]):
        return max(spans, key=lambda order: len(spans[order])), []
    if layout.date_order in spans or any("." in str(row["start"])[:3] for row in rows):
        return layout.date_order if layout.date_order in spans else "dmy", []
    inside = {x: sum((a in ahead) + (b in ahead) for a, b in each) for x, each in spans.items()}
    order = max(spans, key=inside.__getitem__)
    advice = "Write them as 2026-03-31, or set input.date_order."
    if inside["dmy"] == inside["mdy"] > 0:
        raise InputError(f"The overrides' dates could have the day or the month first. {advice}")
    first = "day" if order == "dmy" else "month"
    return order, [f"The overrides' dates were read with the {first} first. {advice}"]
