"""One type for a column whose cells each have their own."""

import re
from collections.abc import Sequence
from datetime import datetime, time
from decimal import Decimal
from typing import Any

import polars as pl

from nightcast.series.reading.faulty_cells import ERROR

_MISSING = re.compile(rf"{ERROR}|(?i:n/?a|<na>|nan|null|none|)")
_NUMBER = re.compile(r"\W*\d+([.,'\s]\d{3})*([.,]\d+)?\W*")


def typed(cells: Sequence[Any], keeps_errors: bool) -> pl.Series:
    """Numbers, times or truths if all the cells are, and otherwise text."""
    texts = {cell.strip() for cell in cells if isinstance(cell, str)}
    words = {text for text in texts if not _MISSING.fullmatch(text)}
    types = set(map(type, cells)) - {str, type(None)}
    if types and not (any(texts) if keeps_errors else words):
        values = [None if isinstance(cell, str) else cell for cell in cells]
        if types <= {int, float}:
            return narrowed(pl.Series(values, dtype=pl.Float64))
        if types in ({datetime}, {bool}):
            return narrowed(pl.Series(values))
    are_numbers = all(map(_NUMBER.fullmatch, words))
    has_commas = any("," in word for word in words)
    write = (lambda cell: _without_doubt(cell, has_commas)) if are_numbers else as_text
    written = pl.Series(list(map(write, cells)), dtype=pl.String).replace("", None)
    # pandas shows a clock with every date, and a column of midnights still means whole days.
    days = written.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "${1}")
    return written if days.str.contains(":").any() else days


def narrowed(cells: pl.Series) -> pl.Series:
    """Excel has only floats and datetimes: give whole numbers and dates their own types."""
    if cells.dtype.is_float():
        whole = cells.cast(pl.Int64, strict=False)
        return whole if whole.eq_missing(cells).all() else cells
    if cells.dtype == pl.Datetime:
        # A time is stored as a fraction of a day, and comes back up to a millisecond off.
        cells = cells.dt.round("10ms").dt.cast_time_unit("us")
        return cells.dt.date() if (cells == cells.dt.truncate("1d")).all() else cells
    return cells


def as_text(cell: Any) -> str:
    if isinstance(cell, datetime) and cell.time() == time():
        return str(cell.date())
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).lower() if isinstance(cell, bool) else str(cell)


def _without_doubt(cell: Any, has_commas: bool) -> str:
    """Where its point could be taken to mark thousands, 1.234 is written 1234e-3."""
    text = as_text(cell)
    if not isinstance(cell, float) or "." not in text:
        return text
    places = -int(Decimal(text).as_tuple().exponent)
    return f"{Decimal(text).scaleb(places):f}e{-places}" if has_commas or places == 3 else text
