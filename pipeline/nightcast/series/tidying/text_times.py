"""Times written as text, or packed into integers such as 202301."""

import re
from functools import reduce
from operator import or_
from typing import get_args

import polars as pl

from nightcast.errors import InputError
from nightcast.series.calendar.interval import Interval
from nightcast.series.layout import DateOrder

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4], str(number), f"{number:02}")
}

_YEAR, _DAY, _GAP = r"(?<year>\d{4})", r"(?<day>\d\d?)(?:st|nd|rd|th)?", r"[-/., ]+"
_MONTH, _NAME = r"(?<month>\d\d?|[a-z]{3,9})", r"(?<month>[a-z]{3,9})"
_ANY_YEAR = r"(?<year>\d{4}|\d\d)"
_FORMS = (
    f"{_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}",
    rf"{_YEAR}(?<month>\d\d)(?<day>\d\d)",
    f"{_YEAR}(?:[-/ ]|[- ]?m){_MONTH}",
    rf"{_YEAR}\.(?<month>\d\d)",
    f"{_MONTH}{_GAP}{_YEAR}",
    f"{_NAME}[-/' ]*{_ANY_YEAR}",
    f"{_DAY}[-/. ]*{_NAME}[-/., ]*{_ANY_YEAR}",
    f"{_NAME}{_GAP}{_DAY}{_GAP}{_ANY_YEAR}",
    f"{_YEAR}[-/ ]?q(?<quarter>[1-4])",
    f"q(?<quarter>[1-4])[-/ ]?{_YEAR}",
    rf"{_YEAR}[- ]?w(?<week>\d\d?)(?:-?(?<weekday>[1-7]))?",
)
_WHOLE_SPANS = {
    "1mo": [form for form in _FORMS if "<month>" in form and "<day>" not in form],
    "1q": [form for form in _FORMS if "<quarter>" in form],
    "1w": [rf"{_YEAR}[- ]?w\d\d?"],
}
_FORM_BY_ORDER = {
    "dmy": rf"{_DAY}{_GAP}(?<month>\d\d?){_GAP}{_ANY_YEAR}",
    "mdy": rf"(?<month>\d\d?){_GAP}{_DAY}{_GAP}{_ANY_YEAR}",
    "ymd": rf"(?<year>\d\d){_GAP}(?<month>\d\d?){_GAP}{_DAY}",
}
_DATE_AND_CLOCK = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?(?<date>.*?)"
    r"(?:[t, ]+(?<hour>\d\d?):(?<minute>[0-5]\d)(?::(?<second>[0-5]\d)(?<fraction>\.\d+)?)?"
    r" ?(?<half>[ap]m)? ?(?<zone>z|utc|gmt|(?<east>[+-]\d\d)(?::?(?<east_minutes>\d\d))?)?)?$"
)
_WHOLE_NUMBER = r"^[+-]?\d+(\.0*)?$"
_SERIAL_OF_1970 = 25_569
_PACKED_DAY = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])$"


class AmbiguousDates(InputError):
    """Day, month and year can be read in more than one order."""

    orders: tuple[DateOrder, ...] = ()


def parse_times(texts: pl.Series, order: DateOrder | None) -> tuple[pl.Series, DateOrder | None]:
    """Distinct texts as integers, dates or datetimes, and the date order that they showed."""
    plain = _plain(texts)
    if plain.str.contains(_WHOLE_NUMBER).all() and not plain.str.contains(_PACKED_DAY).all():
        numbers = plain.str.replace(r"\.0*$", "").cast(pl.Int64, strict=False)
        _refuse_unread(texts, numbers.is_null() & plain.is_not_null(), order)
        return numbers, order
    plain = _serials_as_dates(plain)
    parts = plain.str.extract_groups(_DATE_AND_CLOCK).struct.unnest()
    days = parts["date"].drop_nulls().unique().sort()
    dates, order = _read_dates(days, order, texts.name)
    parts = parts.with_columns(pl.col("date").replace_strict(days, dates, return_dtype=pl.Date))
    times = _with_clock(parts, texts)
    _refuse_unread(texts, times.is_null() & plain.is_not_null(), order)
    return times, order


def last_days(times: pl.Series, texts: pl.Series) -> pl.Series:
    """The times, but the last day of each whose text names a whole month, quarter or week."""
    if times.dtype.is_integer():
        return times
    for span, forms in _WHOLE_SPANS.items():
        matches = (_plain(texts).str.contains(f"^{form}$").fill_null(False) for form in forms)
        if (is_whole := reduce(or_, matches)).any():
            last = times.alias("").dt.offset_by(span).dt.offset_by("-1d")
            times = last.zip_with(is_whole, times).alias(times.name)
    return times


def look_like_times(texts: pl.Series) -> pl.Series:
    """Which texts are dates, in any order of day and month."""
    days = _plain(texts).str.extract_groups(_DATE_AND_CLOCK).struct.field("date")
    dates = _dates(days, (*_FORMS, *_FORM_BY_ORDER.values()))
    is_number = days.str.contains(r"^[\d.]+$") & ~days.str.contains(r"\..*\.")
    return (dates.is_not_null() & (~is_number | days.str.contains(_PACKED_DAY))).fill_null(False)


def packed_interval(numbers: pl.Series) -> str | None:
    """The interval that integers suggest, if they all read as 20230131, 202301 or 202352.

    Day numbers look like any counter, so they count only in a column that is named as a date.
    """
    if numbers.name.strip().lower().endswith("date") and could_be_serials(numbers):
        return "1d"
    texts = numbers.alias("").drop_nulls().cast(pl.String)
    patterns = {
        "1d": _PACKED_DAY,
        "1mo": r"^(19|20)\d\d(0[1-9]|1[0-2])$",
        "1w": r"^(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])$",
    }
    return next((step for step, form in patterns.items() if texts.str.contains(form).all()), None)


def unpack_dates(numbers: pl.Series, step: Interval) -> pl.Series:
    """Packed integers and spreadsheets' day numbers as dates, and other integers as they are."""
    if could_be_serials(numbers):
        return (numbers.cast(pl.Int64) - _SERIAL_OF_1970).cast(pl.Date)
    packing = packed_interval(numbers)
    texts = numbers.cast(pl.String).alias("")
    if packing == "1d":
        return parse_times(texts.alias(numbers.name), None)[0]
    if packing and (step.unit == "month" or str(step).endswith("w")):
        joint = "-" if step.unit == "month" else "-w"
        texts = texts.str.replace(r"(\d\d)$", joint + "${1}")
        return parse_times(texts.alias(numbers.name), None)[0]
    return numbers


def could_be_serials(numbers: pl.Series) -> bool:
    """Whether integers could be a spreadsheet's day numbers, from 1954 to 2064."""
    return numbers.alias("").cast(pl.Int64, strict=False).is_between(20_000, 60_000).all()


def refuse_packed_dates(times: pl.Series, name: str) -> None:
    """As plain integers, 202312 and 202401 would have 88 missing points between them."""
    if not times.dtype.is_integer():
        return
    if step := packed_interval(times.alias(name)):
        raise InputError(
            f"The integers in {name!r}, such as {times[-1]}, look like dates. Set interval "
            f'= "{step}", or the one they have, to read them so; or interval = 1 if they are not.'
        )


def _plain(texts: pl.Series) -> pl.Series:
    squeezed = texts.alias("").str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_chars(" '")
    return squeezed.replace("", None)


def _serials_as_dates(plain: pl.Series) -> pl.Series:
    """A spreadsheet's cell that has lost its format shows a day's number among the dates."""
    is_serial = plain.str.contains(r"^[2-5]\d{4}$").fill_null(False)
    if not is_serial.any() or not look_like_times(plain).any():
        return plain
    days = plain.cast(pl.Int32, strict=False).clip(0, 60_000) - _SERIAL_OF_1970
    return days.cast(pl.Date).cast(pl.String).zip_with(is_serial, plain)


def _read_dates(
    days: pl.Series, order: DateOrder | None, name: str
) -> tuple[pl.Series, DateOrder | None]:
    dates = _dates(days, _FORMS)
    if not dates.has_nulls():
        return dates, order
    readings = {
        candidate: dates.fill_null(_dates(days, (_FORM_BY_ORDER[candidate],)))
        for candidate in ((order,) if order else get_args(DateOrder))
    }
    best = min(readings, key=lambda candidate: readings[candidate].null_count())
    complete = tuple(each for each, reading in readings.items() if not reading.has_nulls())
    for rival in complete:
        differs = readings[rival] != readings[best]
        if differs.any():
            at = differs.arg_true()[0]
            error = AmbiguousDates(
                f"{days[at]!r} in {name!r} could be {readings[best][at]} or "
                f'{readings[rival][at]}. Set date_order = "{best}" or "{rival}" to say which.'
            )
            error.orders = complete
            raise error
    return readings[best], best if len(complete) == 1 else order


def _dates(days: pl.Series, forms: tuple[str, ...]) -> pl.Series:
    """Each text as a date by the first form that reads it, or null."""
    dates = pl.Series([None] * len(days), dtype=pl.Date)
    for form in forms:
        if dates.has_nulls() and days.str.contains(f"^{form}$").any():
            parts = days.str.extract_groups(f"^{form}$").struct.unnest()
            dates = dates.fill_null(parts.select(_date_from(parts.columns)).to_series())
    return dates


def _date_from(parts: list[str]) -> pl.Expr:
    year = _number("year")
    century = pl.when(year < 69).then(2000).otherwise(1900)
    year = pl.when(pl.col("year").str.len_chars() == 2).then(year + century).otherwise(year)
    year = year.cast(pl.String).str.zfill(4)
    if "week" in parts:
        text = pl.format("{}-{}-{}", year, "week", pl.col("weekday").fill_null("1"))
        return text.str.to_date("%G-%V-%u", strict=False)
    if "quarter" in parts:
        month = 3 * _number("quarter") - 2
    else:
        month = pl.col("month").replace_strict(MONTHS, default=None)
    day = pl.col("day") if "day" in parts else pl.lit("1")
    return pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False)


def _with_clock(parts: pl.DataFrame, texts: pl.Series) -> pl.Series:
    """Dates if every time is a local midnight. Otherwise datetimes, in UTC if they have zones."""
    hour = _number("hour").fill_null(0)
    on_dial = hour % 12 + 12 * (pl.col("half") == "pm")
    hour = pl.when(hour <= 24).then(pl.coalesce(on_dial, hour))
    seconds = 3600 * hour + 60 * _number("minute").fill_null(0) + _number("second").fill_null(0)
    fraction = (pl.col("fraction").cast(pl.Float64, strict=False).fill_null(0) * 1e6).round()
    since_midnight = parts.select(seconds * 10**6 + fraction.cast(pl.Int64)).to_series()
    if since_midnight.eq_missing(0).all():
        return parts["date"]
    local = pl.col("date").cast(pl.Datetime("us")) + since_midnight.cast(pl.Duration("us"))
    if parts["zone"].is_null().all():
        return parts.select(local).to_series()
    unzoned = texts.filter(parts["zone"].is_null() & parts["date"].is_not_null())
    if len(unzoned):
        raise InputError(
            f"{unzoned[0]!r} in {texts.name!r} has no UTC offset, but other times there do. "
            "Give one to every time, or to none."
        )
    sign = pl.when(pl.col("east").str.starts_with("-")).then(-1).otherwise(1)
    east = 60 * _number("east").fill_null(0) + sign * _number("east_minutes").fill_null(0)
    return parts.select((local - pl.duration(minutes=east)).dt.replace_time_zone("UTC")).to_series()


def _number(part: str) -> pl.Expr:
    return pl.col(part).cast(pl.Int64, strict=False)


def _refuse_unread(texts: pl.Series, is_unread: pl.Series, order: DateOrder | None) -> None:
    unread = texts.filter(is_unread)
    if unread.is_empty():
        return
    # Among years, blame the word "Total" and not the years, which then fail as dates.
    words = unread.filter(~_plain(unread).str.contains(_WHOLE_NUMBER))
    example = (words if len(words) else unread).sort()[0]
    if re.search(r"w ?(53|0?0)$", example.strip().lower()):
        raise InputError(
            f"{example!r} in {texts.name!r} is no ISO week. Those start on Mondays, and most years "
            "have 52. Weeks that count from 1 January end in a 53rd of a day or two, which is no "
            "week's sales: add it to week 52, or date each row by a day."
        )
    in_order = f' with date_order = "{order}"' if order else ""
    raise InputError(
        f"Cannot read {example[:60]!r} in {texts.name!r} as a time{in_order}. Correct or remove "
        "that row. Times look like 2023-01-31 14:00, 31/01/2023, 2023-01, 2023 Q1 or 2023-W05."
    )
