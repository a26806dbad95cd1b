"""Opening a workbook with the library that knows its format."""

import warnings
import zlib
from importlib.util import find_spec
from pathlib import Path
from zipfile import BadZipFile

import polars as pl

from nightcast.errors import InputError, warn
from nightcast.series.reading.workbooks.older import read_older

# openpyxl has no error of its own for a file that it cannot parse.
_NOT_XLSX = (BadZipFile, zlib.error, OSError, LookupError, SyntaxError, TypeError, ValueError)


def read_workbook(path: Path, sheet: str | None, role: str | None = None) -> pl.LazyFrame:
    """A table with a `role`, such as "overrides", is one that people edit. It has LINE."""
    if not (find_spec("openpyxl") and find_spec("fastexcel")):
        raise InputError(f"Reading {path} needs the excel extra: pip install 'nightcast[excel]'.")
    from nightcast.series.reading.workbooks.xlsx import read_xlsx

    try:
        # It warns of the parts that it would lose in writing, such as drop-down lists.
        with warnings.catch_warnings(action="ignore"):
            table = read_xlsx(path, sheet, role)
    except InputError:
        raise
    except _NOT_XLSX:
        table = None
    if table is None:
        table = read_older(path, sheet, role)
        if role:
            warn(
                f"{path} is no ordinary .xlsx file, so its formats are not read, and its errors "
                "and merged cells are taken to be empty. Save it as .xlsx or CSV."
            )
    return table
