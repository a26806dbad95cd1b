"""Guessing which of a table's columns are its index, its keys and its response."""

import re
from collections.abc import Sequence
from typing import Literal

import polars as pl

from nightcast.errors import InputError
from nightcast.series.columns import by_name, column, require_column, table_columns, words_in
from nightcast.series.tidying.index.time_parts import FORMS, part_text, unit_of
from nightcast.series.tidying.rows import TEXT_TYPES
from nightcast.series.tidying.text_numbers import is_number
from nightcast.series.tidying.text_times import look_like_times, packed_interval

Kind = Literal["time", "integer", "number", "label", "other"]

_TIME_WORDS = "year yr t time date day week month quarter period season step ds index"
_KEY_WORDS = "id key code no nr sku store item product part shop series"
_RESPONSE_WORDS = "y value target response sales sold units demand quantity qty count"
_CODE_ENDING = r"(?i:(^|[\W_])(id|no|nr|number|key)\.?|nummer)$|[a-z](ID|Id|No|Nr|Number|Key)$"
_MEASURE_WORDS = "price cost amount discount rate margin tax weight preis"
_HEAD_ROWS = 20_000
_SAMPLE_ROWS = 200_000


def column_kinds(table: pl.LazyFrame) -> dict[str, Kind]:
    head = table.select(by_name(table_columns(table))).head(_HEAD_ROWS).collect()
    if head.is_empty():
        raise InputError("The table has no rows of data. Check the path and what wrote the file.")
    return {values.name: _kind(values.alias("")) for values in head}


def guess_index_parts(table: pl.LazyFrame, kinds: dict[str, Kind]) -> tuple[str, ...]:
    """The columns that a time is spread over, if it is."""
    schema, times = table.collect_schema(), _of_kind(kinds, "time")
    names = [x for x in kinds if kinds[x] in ("integer", "label", "time") or schema[x] == pl.Time]
    head = table.select(part_text(table, name) for name in names).head(_HEAD_ROWS).collect()
    units: dict[str | None, str] = {}
    for values in head:
        # Numbers near 2000 may be anything, and a time stamp is no date that lacks its clock.
        if (unit := unit_of(values)) != "year" or named_as_times([values.name]):
            units.setdefault(unit, values.name)
    if set(times) - {units.get("season")}:
        if len(times) > 1 or schema[times[0]] == pl.Datetime or ":" in str(head[times[0]].max()):
            return ()
        # A column such as opening_time describes the day, and does not divide it.
        clocks = [x for x in ("clock", "hour") if x in units and len(words_in(units[x])) == 1]
        units = {unit: name for unit, name in units.items() if unit in ("date", *clocks)}
    elif {"month", "week"} <= set(units) and head[units["week"]].n_unique() <= 6:
        del units["week"]  # it counts within the month
    form = next((form for form in FORMS if all(unit in units for unit in form)), ())
    return tuple(units[unit] for unit in form)


def guess_index(table: pl.LazyFrame, kinds: dict[str, Kind]) -> str:
    """The finest column of times, or else integers that are named or spaced like times."""
    integers = _of_kind(kinds, "integer")
    named = _of_kind(kinds, "time") or named_as_times(integers)
    head = table.select(by_name(named or integers)).head(_SAMPLE_ROWS).collect()
    candidates = named or [values.name for values in head if _runs_like_time(values.alias(""))]
    if not candidates:
        raise InputError(
            f"None of the columns ({', '.join(kinds)[:300]}) looks like a time. Name the index."
        )
    return max(candidates, key=lambda name: head[name].n_unique())


def guess_key(
    table: pl.LazyFrame, index: str, kinds: dict[str, Kind], *, needs_response: bool
) -> list[str]:
    """The labels, and if need be the integers, that leave one row per series and time."""
    labels, integers = _of_kind(kinds, "label"), _of_kind(kinds, "integer")
    integers = [name for name in integers if name not in _named(integers, _MEASURE_WORDS)]
    codes = _named(integers, _KEY_WORDS)
    reserved = rank_responses(kinds, codes)[:1] if needs_response else []
    unnamed = [name for name in integers if name not in (*codes, *reserved)]
    rows = _sample_times(table.select(by_name([index, *labels, *integers])), index)

    key = _extend_key(rows, index, [], labels + codes)
    if _distinct(rows, [*key, index]) < rows.height:
        # Any measure tells some rows apart, so plain integers count only if they tell all.
        with_integers = _extend_key(rows, index, [], labels + codes + unnamed)
        if _distinct(rows, [*with_integers, index]) >= 0.99 * rows.height:
            key = with_integers
    # A label that is fixed within the others, or that changes within a series, tells nothing apart.
    for name in sorted(key, key=lambda name: (_distinct(rows, [name]), -list(kinds).index(name))):
        others = [other for other in key if other != name]
        if _distinct(rows, [*others, index]) == _distinct(rows, [*key, index]):
            key = others
    if key and reserved and _only_repeats(table, index, reserved[0]):
        key = []
    # A table of one store may have two tomorrow.
    return [name for name in kinds if name in key] or [
        x for x in labels if _distinct(rows, [x]) == 1
    ][:1]


def _only_repeats(table: pl.LazyFrame, index: str, response: str) -> bool:
    """Whether most times have one row, and those with more have one value, as after a join."""
    times = table.group_by(column(index)).agg(
        __nc_rows=pl.len(), __nc_values=column(response).n_unique()
    )
    is_single, agrees = pl.col("__nc_rows") == 1, pl.col("__nc_values") == 1
    return bool(times.select((is_single.mean() > 0.5) & agrees.all()).collect().item())


def guess_event_key(table: pl.LazyFrame, index: Sequence[str], kinds: dict[str, Kind]) -> list[str]:
    """The labels that many events share. Times tell nothing here, as few events share one."""
    candidates = _of_kind(kinds, "label") + _named(_of_kind(kinds, "integer"), _KEY_WORDS)
    candidates = [x for x in candidates if kinds[x] == "label" or not _named([x], _MEASURE_WORDS)]
    times = [require_column(name, table_columns(table), "index") for name in index]
    head = table.select(by_name([*candidates, *times])).head(_SAMPLE_ROWS).collect()
    key: list[str] = []
    for name in candidates:
        # An invoice has many lines too, but all at one time.
        recurs = _distinct(head, [name, *times]) > 1.5 * _distinct(head, [name])
        if recurs and 10 * _distinct(head, [*key, name]) <= head.height:
            key.append(name)
    codes = _named(key, _KEY_WORDS)
    for name in sorted(key, key=lambda name: (_distinct(head, [name]), name in codes)):
        others = [other for other in key if other != name]
        if others and _distinct(head, others) == _distinct(head, key):  # it is an attribute
            key = others
    return key


def doubtful_keys(key: Sequence[str], kinds: dict[str, Kind]) -> list[str]:
    """Plain integers beside labels, since those may only split a series' repeated rows."""
    plain = [x for x in key if kinds[x] == "integer" and not _named([x], _KEY_WORDS)]
    return plain if any(kinds[name] == "label" for name in key) else []


def named_as_codes(names: Sequence[str]) -> list[str]:
    """Such as a customer's number, whose size means nothing."""
    return [name for name in names if re.search(_CODE_ENDING, name)]


def named_as_times(names: Sequence[str]) -> list[str]:
    return _named(names, _TIME_WORDS)


def rank_responses(kinds: dict[str, Kind], taken: Sequence[str]) -> list[str]:
    """The numeric columns that are not taken, the likeliest response first."""
    # Keys come before measures, so of several integer columns the last is the likeliest.
    names = _of_kind(kinds, "number") + _of_kind(kinds, "integer")[::-1]
    names = [name for name in names if name not in taken]
    unlikely = _named(names, f"{_KEY_WORDS} {_TIME_WORDS} column price")
    likely = _named(names, _RESPONSE_WORDS)
    return sorted(names, key=lambda name: (name not in likely, name in unlikely))


def _kind(values: pl.Series) -> Kind:
    if values.dtype in (pl.Date, pl.Datetime):
        return "time"
    if values.dtype.is_numeric():
        return "integer" if values.dtype.is_integer() else "number"
    if values.dtype not in TEXT_TYPES:
        return "other"
    texts = values.cast(pl.String).drop_nulls().unique()
    if texts.is_empty():
        return "other"
    # Most, not all: a bad cell should be reported as one, and not hide what the column is.
    if look_like_times(texts).sum() > 0.8 * len(texts):
        return "time"
    if texts.str.contains(r"^0\d+$").any():
        return "label"
    cells = pl.lit(texts)
    numeric = pl.select(is_number(cells, ".") | is_number(cells, ",")).to_series().drop_nulls()
    if numeric.sum() <= 0.8 * len(numeric) or not texts.str.contains(r"\d").any():
        return "label"
    return "number" if texts.str.contains(r"\d[.,]\d").any() else "integer"


def _of_kind(kinds: dict[str, Kind], *wanted: Kind) -> list[str]:
    return [name for name, kind in kinds.items() if kind in wanted]


def _named(names: Sequence[str], words: str) -> list[str]:
    """The names that hold one of these words."""
    return [
        name
        for name in names
        if {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", name)} & {*words.split()}
    ]


def _runs_like_time(values: pl.Series) -> bool:
    steps = values.cast(pl.Int64, strict=False).diff().drop_nulls()
    return 2 * (steps == 1).sum() > len(steps) or packed_interval(values) is not None


def _sample_times(table: pl.LazyFrame, index: str) -> pl.DataFrame:
    """All the rows at some of the times, spread over the table."""
    counts = table.group_by(time=column(index)).len().collect(engine="streaming")
    stride = min(int(counts["len"].sum()) // _SAMPLE_ROWS, counts.height // 3)
    times = counts["time"].drop_nulls().sort().gather_every(max(stride, 1))
    return table.filter(column(index).is_in(times.implode())).collect()


def _distinct(rows: pl.DataFrame, names: list[str]) -> int:
    return rows.select(by_name(names)).unique().height if names else 1


def _extend_key(rows: pl.DataFrame, index: str, key: list[str], candidates: list[str]) -> list[str]:
    """Add the columns that tell rows apart, first those that leave the fullest series."""
    told_apart = _distinct(rows, [*key, index])
    fullness = {}
    for name in candidates:
        points = _distinct(rows, [*key, name, index])
        if points > told_apart:
            fullness[name] = points / _distinct(rows, [*key, name])
    best = max(fullness, key=fullness.__getitem__, default=None)
    if best is None or fullness[best] < min(1.5, rows[index].n_unique()):
        return key
    return _extend_key(rows, index, [*key, best], [name for name in fullness if name != best])
