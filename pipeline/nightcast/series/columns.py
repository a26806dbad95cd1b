"""Finding a table's columns by the names that a user gave."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from difflib import SequenceMatcher

import polars as pl

from nightcast.errors import InputError
from nightcast.hints import suggest

# A column of this name marks a table from a semicolon file, where commas are decimal by custom.
SEMICOLONS = "__nc_semicolons"
# Tidy rows carry their place in the file under this name when duplicates = "last" needs it.
FILE_ORDER = "__nc_file_order"
# With aggregate = "last", they also carry the time that they had before it was rounded down.
SEEN_AT = "__nc_seen_at"
# They carry these two under fixed names, since a price may be a regressor or an attribute as well.
PRICE, STOCKOUT = "__nc_price", "__nc_stockout"
# A hierarchy's sums carry these among their regressors, where they are not simply the sales: the
# demand on all their leaves, and on those that the sum's own model is to forecast.
DEMAND, MODELLED = "__nc_demand", "__nc_modelled"
OWN_REGRESSORS = PRICE, DEMAND, MODELLED  # no user's column or model names these
# This one marks a table whose times are Spark's INT96: instants, though read with no zone.
INSTANTS = "__nc_instants"
# A small table that people edit carries each row's line under this name.
LINE = "__nc_line"
# A column that some file lacks is marked by another, named by these two with this before each.
LACKING = "\x1f"
# Likewise a column with a cell that cannot be read, and the message that refuses it.
_FAULTY = "\x1e"
_WORD = r"[A-Z]+(?![a-z])|[A-Z]?[^\W_A-Z]+"  # as in EndDate and sku_ID


def column(name: str) -> pl.Expr:
    """A column by its exact name: `pl.col` would read `*` or `^...$` as a pattern."""
    return pl.selectors.by_name(name).as_expr()


def as_text(name: str) -> pl.Expr:
    """Null where a cell is blank."""
    return column(name).cast(pl.String).str.strip_chars().replace("", None)


def by_name(names: Sequence[str]) -> list[pl.Expr]:
    return [column(name) for name in names]


def table_columns(table: pl.LazyFrame) -> list[str]:
    names = table.collect_schema()
    ours = (SEMICOLONS, FILE_ORDER, INSTANTS, LINE)
    return [name for name in names if name not in ours and not _is_mark(name)]


def refuse_if_a_file_lacks(name: str, table: pl.LazyFrame) -> None:
    for file in _marked(table, LACKING, [name]):
        raise InputError(
            f"{file} has no column {name!r}, unlike others. Give every file the same columns."
        )


def with_fault(table: pl.LazyFrame, name: str, message: str) -> pl.LazyFrame:
    return table.with_columns(pl.lit(None).alias(_FAULTY.join(["", name, message])))


def refuse_faulty_cells(names: Collection[str | None], table: pl.LazyFrame) -> None:
    for message in _marked(table, _FAULTY, names):
        raise InputError(message)


def _marked(table: pl.LazyFrame, sign: str, names: Collection[str | None]) -> list[str]:
    marks = (x.split(sign) for x in table.collect_schema() if x.startswith(sign) and _is_mark(x))
    return [text for _, name, text in marks if name in names]


def _is_mark(name: str) -> bool:
    return name.startswith((LACKING, _FAULTY)) and name.count(name[0]) == 2


def find_column(name: str, columns: Sequence[str]) -> str | None:
    """The column of that name, or else the one that differs only in case and spaces."""
    if name in columns:
        return name
    alike = [candidate for candidate in columns if _folded(candidate) == _folded(name)]
    if len(alike) > 1:
        raise InputError(f"{name!r} could be {alike[0]!r} or {alike[1]!r}. Spell it exactly.")
    return alike[0] if alike else None


def require_column(name: str, columns: Sequence[str], role: str, table: str = "table") -> str:
    found = find_column(name, columns)
    if found is None:
        known = [candidate[:60] for candidate in columns[:200]]
        raise InputError(f"The {table} has no column {name!r} for {role}. {suggest(name, known)}")
    return found


def refuse_near_names(columns: list[str], roles: tuple[str, ...], table: str) -> None:
    """A misspelt key would give its events to every series, and a misspelt end would cut them."""
    for message in near_names(columns, roles, table):
        raise InputError(message)


def near_names(columns: list[str], roles: tuple[str, ...], table: str) -> Iterator[str]:
    """A message for each absent role that another column's name resembles."""
    used = {find_column(role, columns) for role in roles}
    for role in (role for role in roles if not find_column(role, columns)):
        for other in (other for other in columns if other not in used and _is_near(role, other)):
            yield (
                f"The {table} table has a column {other!r} and none called {role!r}. If that "
                f"is what it holds, rename it. If not, add an empty column {role!r}."
            )


def words_in(name: str) -> set[str]:
    return set(map(str.casefold, re.findall(_WORD, name)))


def _is_near(role: str, name: str) -> bool:
    wanted, words = words_in(role), words_in(name)
    is_part = words < wanted and len(name) > 2
    likeness = SequenceMatcher(None, role.casefold(), name.casefold()).ratio()
    return bool(wanted and words) and (wanted <= words or is_part or likeness >= 0.8)


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
