"""Reading a table's columns by their roles, however a spreadsheet or a database wrote them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.numerics.jit import Ints
from nightcast.series.calendar.grid import Calendar
from nightcast.series.columns import (
    SEMICOLONS,
    as_text,
    column,
    find_column,
    refuse_faulty_cells,
    require_column,
    table_columns,
)
from nightcast.series.layout import DateOrder, DecimalMark
from nightcast.series.panel.data import PanelData
from nightcast.series.tidying.spans import tick_spans
from nightcast.series.tidying.text_numbers import find_decimal_mark, to_numbers
from nightcast.series.tidying.text_times import parse_times, unpack_dates

Result = TypeVar("Result")


@dataclass(frozen=True)
class Sheet:
    table: pl.LazyFrame
    name: str  # for messages, such as "stock table"
    calendar: Calendar
    date_order: DateOrder | None
    decimal_mark: DecimalMark | None

    @classmethod
    def beside(cls, data: PanelData, table: pl.LazyFrame, name: str) -> "Sheet":
        """Where its dates or numbers are in doubt, it is taken to be written as the panel was."""
        return cls(table, name, data.calendar, data.date_order, data.decimal_mark)

    def find(self, role: str, purpose: str) -> str:
        header = table_columns(self.table)
        spellings = (role, *(role.replace("_", x) for x in (" ", "-", "")))
        found = next(filter(None, (find_column(each, header) for each in spellings)), None)
        refuse_faulty_cells([found], self.table)
        return found or require_column(role, header, purpose, self.name)

    def find_key(self, name: str, purpose: str = "a key") -> str:
        """A run's own tables rename a key or an index whose name they need."""
        return self.find(find_column(f"key_{name}", table_columns(self.table)) or name, purpose)

    def time_cells(self, name: str) -> pl.Expr:
        """Null where a cell is empty."""
        return column(name) if self.table.collect_schema()[name].is_temporal() else as_text(name)

    def numbers(self, name: str) -> pl.Expr:
        """Null where a cell is empty."""
        schema = self.table.collect_schema()
        if schema[name].is_numeric():
            return column(name).cast(pl.Float64).fill_nan(None)
        texts = column(name).cast(pl.String)
        usual: DecimalMark = "," if SEMICOLONS in schema else "."
        find = partial(find_decimal_mark, self.table, texts, name, usual=usual)
        return to_numbers(texts, self._read(find, self.decimal_mark))

    def times(self, values: pl.Series) -> pl.Series:
        """Dates, datetimes or integers, from values that are not null."""
        if values.dtype.is_temporal() or values.is_empty():
            return values
        texts = values.cast(pl.String)
        by_custom: DateOrder | None = "dmy" if texts.str.contains(r"^\d\d?\.").all() else None
        times = self._read(lambda order: parse_times(texts, order)[0], self.date_order or by_custom)
        if times.dtype.is_integer() and self.calendar.dtype.is_temporal():
            return unpack_dates(times.alias(values.name), self.calendar.step)
        return times

    def ticks(self, times: pl.Series) -> Ints:
        """The step that each of `times` falls in."""
        if times.is_empty():
            return np.empty(0, np.int64)
        has_clock = pl.Series(np.ones(len(times), dtype=bool))
        return tick_spans(times, times, has_clock, self.calendar, f"The {self.name}")[0]

    def _read(self, read: Callable[[Any], Result], hint: str | None) -> Result:
        """By what the table itself shows, and only where that leaves a doubt by the hint."""
        with suppress(InputError):
            return read(None)
        try:
            return read(hint)
        except InputError as error:
            raise InputError(f"The {self.name} cannot be read. {error}") from None
