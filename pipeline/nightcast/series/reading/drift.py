"""Stacking files that were written at different times, by different tools."""

import io
import json
import re
from collections.abc import Callable

import polars as pl

from nightcast.series.calendar.clock import zone_of
from nightcast.series.columns import INSTANTS, LACKING, column, table_columns
from nightcast.series.reading.odd_columns import can_stack, set_aside

_MONTHS = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_SECONDS = {"h": 3600, "H": 3600, "min": 60, "T": 60, "s": 1, "S": 1}
_MOST_DIGITS = 38  # of a decimal that polars can read
_WEEKDAYS = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"]


def stacked(tables: list[pl.LazyFrame], files: list[str]) -> pl.LazyFrame:
    """Each column takes a type that holds all its values. One that a file lacks is marked."""
    if len(tables) == 1:
        return tables[0]
    schemas = [table.collect_schema() for table in tables]
    names = dict.fromkeys(name for table in tables for name in table_columns(table))
    marks, casts = {}, {}
    for name in names:
        types = {schema[name] for schema in schemas if name in schema} - {pl.Null}
        if len(types) > 1 and _meet_only_as_text(types):
            casts[name] = pl.String
        elif len(types) > 1 and not can_stack(types):
            found = " and ".join(sorted(map(str, types)))
            reason = f"has the types {found} in different files. Give it one type in all."
            tables = [set_aside(table, name, reason) for table in tables]
        for file in [
            file for file, schema in zip(files, schemas, strict=True) if name not in schema
        ][:1]:
            marks[LACKING.join(["", name, file])] = pl.lit(None)
    alike = [
        table.with_columns(
            column(name).cast(dtype) for name, dtype in casts.items() if name in schema
        )
        for table, schema in zip(tables, schemas, strict=True)
    ]
    return pl.concat(alike, how="diagonal_relaxed").with_columns(**marks)


def _meet_only_as_text(types: set[pl.DataType]) -> bool:
    """Polars would take a date for a count of days, or for midnight in UTC and not in the zone."""
    if any(dtype in (pl.Categorical, pl.Enum) for dtype in types):
        return True
    times = [dtype for dtype in types if dtype in (pl.Date, pl.Datetime)]
    has_numbers = any(dtype.is_numeric() for dtype in types)
    return len(set(map(zone_of, times))) > 1 or (bool(times) and has_numbers)


def with_plain_times(table: pl.LazyFrame, tail: Callable[[int], bytes] | None) -> pl.LazyFrame:
    """pandas' periods as their starts, and Spark's INT96 in the microseconds that it means.

    `tail` reads the last bytes of a Parquet file.
    """
    schema = table.collect_schema()
    periods = []
    for name, dtype in schema.items():
        if isinstance(dtype, pl.Decimal) and (dtype.precision or 0) > _MOST_DIGITS:
            table = set_aside(table, name, f"has over {_MOST_DIGITS} digits. Save it as floats.")
        elif isinstance(dtype, pl.Extension) and dtype.ext_name() == "pandas.period":
            frequency = json.loads(dtype.ext_metadata() or "{}").get("freq", "")
            if (starts := _period_starts(name, frequency)) is not None:
                periods.append(starts)
            else:
                reason = f"holds pandas periods of {frequency!r}. Save it as timestamps."
                table = set_aside(table, name, reason)
    fine = [name for name, dtype in schema.items() if getattr(dtype, "time_unit", "") == "ns"]
    legacy = _int96_columns(tail) if fine and tail else []
    coarser = [column(name).dt.cast_time_unit("us") for name in fine if name in legacy]
    coarser += [pl.lit(True).alias(INSTANTS)] if coarser else []
    return table.with_columns(*periods, *coarser) if periods or coarser else table


def _int96_columns(tail: Callable[[int], bytes]) -> list[str]:
    import pyarrow.parquet as pq

    footer = tail(8 + int.from_bytes(tail(8)[:4], "little"))
    schema = pq.read_metadata(io.BytesIO(b"PAR1" + footer)).schema
    return [each.path for each in schema if each.physical_type == "INT96"]


def _period_starts(name: str, frequency: str) -> pl.Expr | None:
    """A period is stored as its number since 1970."""
    unit, _, end = re.sub(r"^\d+", "", frequency).partition("-")
    number = column(name).ext.storage()
    if unit in _MONTHS:
        ends = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
        months = number * _MONTHS[unit] + ends.index(end or "DEC") - 11
        return pl.date(1970 + months // 12, months % 12 + 1, 1).alias(name)
    if unit == "W":
        return (7 * number + _WEEKDAYS.index(end or "SUN") - 10).cast(pl.Date).alias(name)
    if unit == "D":
        return number.cast(pl.Date)
    if unit in _SECONDS:
        return (number * _SECONDS[unit] * 10**6).cast(pl.Datetime("us"))
    return None
