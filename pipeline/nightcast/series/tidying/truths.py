"""Reading a column of yes and no, however it was written."""

import polars as pl

from nightcast.errors import InputError
from nightcast.series.columns import column

_WORDS = {
    **dict.fromkeys(("true", "t", "yes", "y", "x", "wahr", "ja"), True),
    **dict.fromkeys(("false", "f", "no", "n", "falsch", "nein", "", "na", "n/a", "null"), False),
}
_ADVICE = "Write true or 1 for yes, and false, 0 or nothing for no."


def to_truths(rows: pl.LazyFrame, name: str, title: str) -> pl.Expr:
    """Any number above zero is true. `title` names the column in a message."""
    dtype, marks = rows.collect_schema()[name], column(name)
    if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
        return (marks.cast(pl.Float64).fill_nan(None) > 0).fill_null(False)
    if dtype not in (pl.String, pl.Categorical, pl.Enum):
        raise InputError(f"There are values of type {dtype} in {title}. {_ADVICE}")
    words = marks.cast(pl.String).str.strip_chars().str.to_lowercase()
    number = words.str.replace(",", ".").cast(pl.Float64, strict=False).fill_nan(0)
    truths = pl.coalesce(words.replace_strict(_WORDS, default=None), number > 0)
    unread = rows.filter(truths.is_null() & marks.is_not_null()).select(marks).head(1).collect()
    if unread.height:
        raise InputError(f"Cannot read {unread.item()!r} in {title}. {_ADVICE}")
    return truths.fill_null(False)
