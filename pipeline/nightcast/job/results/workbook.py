"""plan.xlsx: the final forecast and the orders, for a planner who works in a spreadsheet."""

import logging
from datetime import date, datetime
from pathlib import Path
from typing import Any

import polars as pl

from nightcast.errors import JobError
from nightcast.job.storage.stored_run import StoredRun

log = logging.getLogger("nightcast")

WORKBOOK = "plan.xlsx"
SHEETS = ("final", "orders")
MOST_ROWS = 1_048_575  # below the header
MOST_DIGITS = 15  # Excel rounds a longer number, so such a code is written as text
FIRST_YEAR = 1901  # Excel has no dates before 1900, and counts that year wrongly


def write_workbook(run: StoredRun, scratch: Path) -> None:
    import xlsxwriter

    options = {"constant_memory": True, "tmpdir": str(scratch)}
    options |= {"remove_timezone": True, "use_zip64": True}
    try:
        with xlsxwriter.Workbook(run.folder.address(WORKBOOK), options) as book:
            for name in filter(run.has, SHEETS):
                _write_sheet(book, name, run.scan(name))
    except xlsxwriter.exceptions.FileCreateError as error:
        raise JobError(f"Cannot write {WORKBOOK}: {error}") from error


def _write_sheet(book: Any, name: str, table: pl.LazyFrame) -> None:
    sheet, schema = book.add_worksheet(name), table.collect_schema()
    if (height := table.select(pl.len()).collect().item()) > MOST_ROWS:
        message = (
            f"The table {name} has {height:,} rows, and a sheet of Excel holds {MOST_ROWS:,}. So "
            f"{WORKBOOK} has none of them. Read {name}.parquet, or shorten the horizon."
        )
        log.warning(message)
        sheet.write_string(0, 0, message)
        return
    days, instants = (
        book.add_format({"num_format": x}) for x in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm")
    )
    bold = book.add_format({"bold": True})
    for place, (title, dtype) in enumerate(schema.items()):
        sheet.set_column(place, place, max(len(title) + 3, 17 if dtype == pl.Datetime else 12))
        _write_text(sheet, 0, place, title, bold)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, height, len(schema) - 1)
    rows = (row for batch in table.collect_batches() for row in batch.iter_rows())
    for line, row in enumerate(rows, 1):
        for place, value in enumerate(row):
            if type(value) is float or (type(value) is int and abs(value) < 10**MOST_DIGITS):
                sheet.write_number(line, place, value)
            elif isinstance(value, date) and value.year >= FIRST_YEAR:
                style = instants if isinstance(value, datetime) else days
                sheet.write_datetime(line, place, value, style)
            elif value is not None:
                _write_text(sheet, line, place, str(value))


def _write_text(sheet: Any, line: int, place: int, text: str, *style: Any) -> None:
    """Never as a formula, a link or a number."""
    if text.startswith("<r>") and text.endswith("</r>"):  # the library would take it for markup
        sheet.write_rich_string(line, place, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(line, place, text, *style)
