"""Choosing the sheet that holds the table."""

from collections.abc import Callable, Mapping
from pathlib import Path

from nightcast.errors import InputError
from nightcast.hints import suggest

Head = list[list[str]]  # a sheet's first rows


def choose_sheet(
    is_shown: Mapping[str, bool],
    head_of: Callable[[str], Head],
    asked: str | None,
    role: str | None,
    path: Path,
) -> str:
    """The one asked for, the one named for its role, or the only one shown that has a table."""
    if asked is not None:
        if asked not in is_shown:
            raise InputError(f"{path} has no sheet {asked!r}. {suggest(asked, list(is_shown))}")
        return asked
    shown = [name for name in is_shown if is_shown[name]] or list(is_shown)
    words = set((role or "").split()) - {"the", "table"}
    if named := [name for name in shown if name.strip().casefold() in words]:
        return named[0]
    rows = {name: _full_rows(head_of(name)) for name in shown} if len(shown) > 1 else {}
    tables = [name for name in rows if len(rows[name]) > 1]
    if role:
        # A sheet with headings alone may be tonight's table, and the full one an archive.
        seen = [row for name in tables for row in rows[name]]
        empty = [name for name in rows if len(rows[name]) == 1]
        tables += [name for name in empty if any(len(rows[name][0] & row) > 1 for row in seen)]
    if len(tables) > 1:
        raise InputError(
            f"{path} has tables on several sheets: {', '.join(tables)}. "
            f'Name one in the path: "{path.name}#{tables[0]}".'
        )
    return (tables or [name for name in rows if rows[name]] or shown or [""])[0]


def _full_rows(head: Head) -> list[set[str]]:
    """The texts of each row that has several."""
    return [{x.casefold() for x in row if x} for row in head if sum(map(bool, row)) > 1]
