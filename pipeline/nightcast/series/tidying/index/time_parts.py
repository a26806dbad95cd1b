"""A time that is spread over several columns, such as a year and a month."""

from collections.abc import Sequence

import polars as pl

from nightcast.errors import InputError
from nightcast.series.columns import (
    column,
    refuse_faulty_cells,
    refuse_if_a_file_lacks,
    require_column,
    table_columns,
    words_in,
)
from nightcast.series.tidying.text_times import MONTHS, look_like_times, parse_times

_WORDS = {
    "year": "year yr yyyy jahr",
    "quarter": "quarter qtr quartal",
    "month": "month mon mth mm monat",
    "week": "week wk woche kw kalenderwoche",
    "day": "day dd tag",
    "hour": "hour hr stunde",
}
# A name may say what its unit counts within, as day_of_month does. A day of the week is no part.
_WITHIN: dict[tuple[str, ...], str] = {
    ("year", "quarter"): "quarter",
    ("year", "month"): "month",
    ("year", "week"): "week",
    ("month", "day"): "day",
    ("day", "hour"): "hour",
}
_FISCAL = {"fiscal", "fy", "financial", "season", "retail"}
_SEASON = r"^(\d{4})[-/](?:\d\d)?(\d\d)$"
_PREFIXES = {"quarter": "q", "week": "k?w", "month": "m"}
# How each set of units is written as one time, in order of preference.
FORMS = {
    ("year", "month", "day", "clock"): "{}-{}-{} {}",
    ("year", "month", "day", "hour"): "{}-{}-{} {}:00",
    ("year", "month", "day"): "{}-{}-{}",
    ("year", "week"): "{}-w{}",
    ("year", "month"): "{}-{}",
    ("year", "quarter"): "{}-q{}",
    ("season", "week"): "{}-w{}",
    ("season", "month"): "{}-{}",
    ("date", "clock"): "{} {}",
    ("date", "hour"): "{} {}:00",
}


def with_joined_time(
    table: pl.LazyFrame, parts: Sequence[str], name: str, table_name: str = "table"
) -> pl.LazyFrame:
    """The table with a column of text that holds the whole time, and is null if a part is."""
    found = [require_column(part, table_columns(table), "index", table_name) for part in parts]
    refuse_faulty_cells(found, table)
    for part in found:
        refuse_if_a_file_lacks(part, table)
    cells = [part_text(table, part) for part in found]
    rows = table.select(cells).drop_nulls().unique(maintain_order=True).collect(engine="streaming")
    if rows.is_empty():
        return table.with_columns(pl.lit(None, pl.String).alias(name))
    units = {unit_of(values): values for values in rows}
    form = next((x for x in FORMS if set(x) == set(units) and len(x) == len(found)), None)
    if form is None:
        raise InputError(
            f"Cannot join {' and '.join(map(repr, found))} into one time. index takes a calendar "
            "year with a month, week or quarter, or a date with a time or an hour. A column of "
            'numbers must be named for its unit, such as "month". Fiscal periods need a date.'
        )
    pieces = [_bare(units[unit], unit) for unit in form]
    if form[0] == "season":
        pieces[0] = _years_of_seasons(pieces[0], pieces[1], FORMS[form])
    written = rows.select(pl.concat_str(pl.all(), separator="\t")).to_series()
    times = pl.concat_str(cells, separator="\t").replace_strict(
        written, _formatted(FORMS[form], pieces), default=None
    )
    return table.with_columns(times.alias(name))


def part_text(table: pl.LazyFrame, name: str) -> pl.Expr:
    dtype, cells = table.collect_schema()[name], column(name)
    cells = cells.dt.date() if dtype == pl.Datetime else cells
    texts = (cells.fill_nan(None) if dtype.is_float() else cells).cast(pl.String)
    return texts.str.strip_chars().str.to_lowercase().str.replace(r"^(\d+)\.0+$", "${1}")


def unit_of(texts: pl.Series) -> str | None:
    """By how most values are written, and for plain numbers by the column's name."""
    words, texts = words_in(texts.name), texts.alias("").drop_nulls().unique()

    def mostly(is_so: pl.Series) -> bool:
        return bool(is_so.sum() > 0.8 * len(texts))

    first, second = (texts.str.extract(_SEASON, k).cast(pl.Int64) for k in (1, 2))
    if mostly((first + 1) % 100 == second):
        return "season"
    if mostly(texts.str.contains(r"^\d\d?:\d\d")):
        return "clock"
    if mostly(look_like_times(texts)):
        return "date"
    if words & _FISCAL:  # its first month or week need not be in January
        return None
    units = tuple(unit for unit, names in _WORDS.items() if words & set(names.split()))
    named = units[0] if len(units) == 1 else _WITHIN.get(units)
    if mostly(texts.str.contains(r"^\d{4}$")):
        return "year" if named == "year" or texts.str.contains("^(19|20)").all() else None
    if mostly(texts.str.contains(r"^\d\d?$")):
        return None if named == "year" else named
    if mostly(texts.is_in(list(MONTHS))):
        return "month"
    return next(
        (k for k, x in _PREFIXES.items() if mostly(texts.str.contains(rf"^{x} ?\d+$"))), None
    )


def _bare(texts: pl.Series, unit: str) -> pl.Series:
    prefix = _PREFIXES.get(unit)
    return texts.str.replace(rf"^{prefix} ?(\d)", "${1}") if prefix else texts


def _formatted(form: str, pieces: Sequence[pl.Series]) -> pl.Series:
    return pl.select(pl.format(form, *map(pl.lit, pieces))).to_series()


def _years_of_seasons(seasons: pl.Series, steps: pl.Series, form: str) -> pl.Series:
    """Only the order of the rows says where in the year a season such as 2021-22 begins."""
    rows = pl.DataFrame({"season": seasons, "step": steps}).with_columns(
        year=pl.col("season").str.extract(_SEASON).cast(pl.Int64),
        number=pl.col("step")
        .cast(pl.Int64, strict=False)
        .fill_null(pl.col("step").replace_strict(MONTHS, default=None)),
    )
    start = rows.filter(pl.col("year") == pl.max("year"))["number"].first()  # the first may be cut
    is_wrapped = pl.col("number") < start
    rows = rows.with_columns(own=pl.col("year") + is_wrapped, is_wrapped=is_wrapped)
    times = parse_times(_formatted(form, [rows["own"], steps]).alias(steps.name), None)[0]
    gaps = rows.with_columns(time=times).select(pl.col("time").diff().over("season"))["time"]
    rises = (gaps.to_physical() > 0).all()
    if not (rises and rows["is_wrapped"].any()):
        raise InputError(
            f"The rows do not show at which {steps.name!r} each {seasons.name!r} begins. Sort "
            "them by time, or give the calendar year in place of the season."
        )
    return rows["own"]
