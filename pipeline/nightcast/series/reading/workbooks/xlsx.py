"""The cells of an .xlsx workbook, with their formats, errors and merges."""

import io
import re
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import iterparse

import polars as pl
from openpyxl import load_workbook
from openpyxl.utils import coordinate_to_tuple, range_boundaries

from nightcast.series.columns import with_fault
from nightcast.series.reading.header import HEAD_ROWS, column_names, find_header, trim_cells
from nightcast.series.reading.workbooks.choosing import Head, choose_sheet
from nightcast.series.reading.workbooks.column_types import as_text, typed
from nightcast.series.reading.workbooks.formats import as_shown

Rows = list[list[Any]]


def read_xlsx(path: Path, sheet: str | None, role: str | None) -> pl.LazyFrame | None:
    """None if it has no sheets of this format."""
    book = load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    if not (shown := {each.title: each.sheet_state == "visible" for each in book.worksheets}):
        return None
    sheet = choose_sheet(
        shown, lambda name: _head(_rows(book[name], False, HEAD_ROWS)), sheet, role, path
    )
    rows = _rows(book[sheet], role is not None)
    merges, formulas = _merges_and_empty_formulas(book[sheet])
    # A title that is merged across the columns must not come to look like the header.
    for left, top, _, bottom in merges:
        _fill(rows, left, top, left, bottom)
    header = find_header(_head(rows), str(path))
    for left, top, right, bottom in merges:
        if top > header + 1:
            _fill(rows, left, top, right, bottom)

    columns = list(zip_longest(*rows[header:]))
    while all(cell is None for cell in columns[-1]):
        columns.pop()
    names = column_names([as_text(cells[0]) for cells in columns], str(path))
    table = pl.LazyFrame(
        [typed(x[1:], role is not None).alias(name) for name, x in zip(names, columns, strict=True)]
    )
    table = trim_cells(table, header + 2 if role else None)
    firsts: dict[str, str] = {}
    for cell in formulas:
        line, place = coordinate_to_tuple(cell)
        if line > header + 1 and place <= len(names):
            firsts.setdefault(names[place - 1], cell)
    for name, cell in firsts.items():
        advice = "Open the workbook in a spreadsheet and save it first."
        table = with_fault(
            table, name, f"Cell {cell} of {path} is a formula with no value. {advice}"
        )
    return table


def _rows(sheet: Any, is_edited: bool, most: int | None = None) -> Rows:
    sheet.reset_dimensions()  # some writers state too small a size
    return [
        [x.value if x.value is None else as_shown(x.value, x.number_format, is_edited) for x in row]
        for row in islice(sheet.iter_rows(), most)
    ]


def _head(rows: Rows) -> Head:
    return [list(map(as_text, row)) for row in rows[:HEAD_ROWS]]


def _merges_and_empty_formulas(sheet: Any) -> tuple[list[tuple[int, int, int, int]], list[str]]:
    """openpyxl tells of these only by loading the workbook whole and twice, which takes minutes."""
    with sheet._get_source() as source:
        xml = source.read()
    merges, formulas = [], []
    if re.search(rb"mergeCell|[<:]f[ >/]", xml):
        for _, node in iterparse(io.BytesIO(xml)):
            tag = node.tag.rpartition("}")[2]
            if tag == "mergeCell":
                merges.append(range_boundaries(node.attrib["ref"]))
            elif tag == "c" and node.find("{*}f") is not None and node.get("t", "n") == "n":
                formulas += [] if node.findtext("{*}v") else [node.get("r", "")]
            elif tag == "row":
                node.clear()
    return merges, list(filter(None, formulas))


def _fill(rows: Rows, left: int, top: int, right: int, bottom: int) -> None:
    """A merged cell's value is stored in its first corner. The bounds count from 1."""
    if top > len(rows) or left > len(rows[top - 1]):
        return
    value = rows[top - 1][left - 1]
    for row in rows[top - 1 : bottom]:
        # A row that has nothing of its own is only the lower half of a tall one.
        if any(cell is not None for cell in row):
            row += [None] * (right - len(row))
            row[left - 1 : right] = [value] * (right - left + 1)
