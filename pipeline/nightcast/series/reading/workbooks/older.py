"""Workbooks other than .xlsx, such as .xls. Their reader gives the values alone."""

from pathlib import Path
from typing import Any

import polars as pl

from nightcast.series.reading.header import HEAD_ROWS, column_names, find_header, trim_cells
from nightcast.series.reading.unreadable import unreadable
from nightcast.series.reading.workbooks.choosing import choose_sheet
from nightcast.series.reading.workbooks.column_types import narrowed


def read_older(path: Path, sheet: str | None, role: str | None) -> pl.LazyFrame:
    import fastexcel

    try:
        book = fastexcel.read_excel(path.read_bytes())
        shown = {x: book.load_sheet(x, n_rows=0).visible == "visible" for x in book.sheet_names}
        sheet = choose_sheet(shown, lambda name: _head(book, name), sheet, role, path)
        head = _head(book, sheet)
        header = find_header(head, str(path))
        body = book.load_sheet(
            sheet, header_row=None, skip_rows=header + 1, schema_sample_rows=None
        ).to_polars()
    except fastexcel.FastExcelError as error:
        raise unreadable(str(path), error) from error
    names = column_names(head[header], str(path))
    columns = [narrowed(cells).alias(name) for cells, name in zip(body, names, strict=True)]
    return trim_cells(pl.LazyFrame(columns), header + 2 if role else None)


def _head(book: Any, sheet: str) -> list[list[str]]:
    cells = book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=HEAD_ROWS, dtypes="string")
    return [[cell or "" for cell in row] for row in cells.to_polars().iter_rows()]
