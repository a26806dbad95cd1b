"""A spreadsheet's errors, in a table where an empty cell has a meaning such as "all series"."""

from string import ascii_uppercase

import polars as pl

from nightcast.series.columns import LINE, column, table_columns, with_fault

# As Excel and LibreOffice write them, in English and German.
ERROR = (
    r"#N/A|#NV|#NAME\?|Err:\d{3}|Fehler:\d{3}|"
    r"#(?:DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC|ERROR|FIELD|WERT|BEZUG|ZAHL|ÜBERLAUF|KALK)!"
)


def with_errors_marked(table: pl.LazyFrame, path: str) -> pl.LazyFrame:
    """Only a column that is read will be refused. The table has LINE."""
    rows = table.collect()
    for place, name in enumerate(table_columns(table)):
        if rows[name].dtype != pl.String:
            continue
        errors = rows.filter(column(name).str.contains(f"^(?:{ERROR})$"))
        for line, error in errors.select(LINE, column(name)).head(1).rows():
            cell = f"Cell {_letters(place)}{line} of {path}, under {name!r},"
            table = with_fault(table, name, f"{cell} holds {error}. Correct it, or remove its row.")
    return table


def _letters(place: int) -> str:
    before, last = divmod(place, len(ascii_uppercase))
    return (_letters(before - 1) if before else "") + ascii_uppercase[last]
