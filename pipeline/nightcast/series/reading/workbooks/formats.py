"""What a cell's format adds to its value: 7 may be shown as 007, and a date as its month."""

import re
from datetime import datetime, time
from functools import cache
from typing import Any, NamedTuple

_LITERAL = r'"[^"]*"|\\.'


class _Format(NamedTuple):
    digits: int  # to which a whole number is padded with zeros
    sign: str  # before a positive number
    percent: int  # the factor by which a number is shown before a percent sign, or 0
    is_month: bool
    has_clock: bool


def as_shown(value: Any, code: str, is_edited: bool) -> Any:
    """The value, or text where the format changes what it means.

    In a table of data only a code's zeros do: a discount of 20% is 0.2, and a day is a day.
    """
    if isinstance(value, datetime):
        return _shown_time(value, _parsed(code)) if is_edited else value
    if type(value) not in (int, float):
        return value
    form = _parsed(code)
    if form.digits > 1 and value >= 0 and value % 1 == 0:
        return str(int(value)).zfill(form.digits)
    if is_edited and (form.percent or form.sign):
        sign, unit = form.sign * (value >= 0), "%" * bool(form.percent)
        return f"{sign}{value * (form.percent or 1):.15g}{unit}"
    return value


def _shown_time(value: datetime, form: _Format) -> str:
    if form.is_month:
        return value.isoformat()[:7]
    return value.isoformat(" ") if form.has_clock or value.time() != time() else str(value.date())


@cache
def _parsed(code: str) -> _Format:
    """Of its first section, which is for positive numbers. Brackets hold a colour or a locale."""
    section = re.sub(r"\[[^]]*]|[_*].", "", code).partition(";")[0].lower()
    bare = re.sub(_LITERAL, "", section)
    return _Format(
        digits=len(section) if set(section) == {"0"} else 0,
        sign="+" if section.lstrip('\\"').startswith("+") else "",
        percent=100 if "%" in bare else int("%" in section),
        is_month={"y", "m"} <= set(bare) and not {"d", "h"} & set(bare),
        has_clock="h" in bare,
    )
