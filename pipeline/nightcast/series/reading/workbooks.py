"""Excel workbooks."""

from pathlib import Path
from typing import Any

import polars as pl

from nightcast.errors import InputError
from nightcast.hints import suggest
from nightcast.series.reading.header import HEAD_ROWS, column_names, find_header, trim_cells
from nightcast.series.reading.unreadable import unreadable


def read_workbook(path: Path, sheet: str | None, numbered: bool = False) -> pl.LazyFrame:
    try:
        import fastexcel
    except ImportError:
        raise InputError(
            f"Reading {path} needs the excel extra: pip install 'nightcast[excel]'."
        ) from None
    try:
        book = fastexcel.read_excel(path.read_bytes())
        sheet = _choose_sheet(book, sheet, path)
        head = _head(book, sheet)
        header = find_header(head, str(path))
        body = book.load_sheet(
            sheet, header_row=None, skip_rows=header + 1, schema_sample_rows=None
        ).to_polars()
    except fastexcel.FastExcelError as error:
        raise unreadable(str(path), error) from error
    names = column_names(head[header], str(path))
    columns = [_narrow(cells).alias(name) for cells, name in zip(body, names, strict=True)]
    return trim_cells(pl.LazyFrame(columns), header + 2 if numbered else None)


def _head(book: Any, sheet: str) -> list[list[str]]:
    cells = book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=HEAD_ROWS, dtypes="string")
    return [[cell or "" for cell in row] for row in cells.to_polars().iter_rows()]


def _choose_sheet(book: Any, sheet: str | None, path: Path) -> str:
    if sheet is not None:
        if sheet not in book.sheet_names:
            raise InputError(f"{path} has no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}")
        return sheet
    tables = [name for name in book.sheet_names if _holds_table(_head(book, name))]
    if len(tables) > 1:
        raise InputError(
            f"{path} has tables on several sheets: {', '.join(tables)}. "
            f'Name one in the path: "{path.name}#{tables[0]}".'
        )
    return (tables or book.sheet_names or [""])[0]


def _holds_table(rows: list[list[str]]) -> bool:
    return sum(sum(map(bool, row)) > 1 for row in rows) > 1


def _narrow(cells: pl.Series) -> pl.Series:
    """Excel has only floats and datetimes: give whole numbers and dates their own types."""
    if cells.dtype.is_float():
        whole = cells.cast(pl.Int64, strict=False)
        return whole if whole.eq_missing(cells).all() else cells
    if cells.dtype == pl.Datetime:
        # A time is stored as a fraction of a day, and comes back up to a millisecond off.
        cells = cells.dt.round("10ms").dt.cast_time_unit("us")
        return cells.dt.date() if (cells == cells.dt.truncate("1d")).all() else cells
    return cells
