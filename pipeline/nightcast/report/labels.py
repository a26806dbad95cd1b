"""Keys, times and figures as a reader sees them."""

import math
from typing import Any

import polars as pl

# A float holds 18.025 as 18.02499... With this nudge a half rounds up, as in a spreadsheet.
NUDGE = 1 + 2e-15


def key_text(value: Any, in_hierarchy: bool) -> str:
    if value is None:
        return "all" if in_hierarchy else "null"
    return str(value)


def label_text(value: Any) -> str:
    return "(none)" if value is None else str(value)


def time_texts(times: pl.Series) -> pl.Series:
    """ISO 8601 on the index's own clock, without the parts that these times all leave at zero."""
    if not times.dtype.is_temporal():
        return times.cast(pl.String)
    clock = wall_clock(times)
    forms = {"1mo": "%Y-%m", "1d": "%Y-%m-%d", "1m": "%Y-%m-%d %H:%M"}
    fitting = (form for unit, form in forms.items() if (clock.dt.truncate(unit) == clock).all())
    return clock.dt.to_string(next(fitting, "%Y-%m-%d %H:%M:%S%.f"))


def wall_clock(times: pl.Series) -> pl.Series:
    if times.dtype == pl.Date:
        return times.cast(pl.Datetime("ms"))
    return times.dt.replace_time_zone(None)


def levels_of(columns: list[str]) -> list[str]:
    """The levels of a table's intervals as its columns spell them, narrowest first."""
    levels = [name.removeprefix("lo_") for name in columns if name.startswith("lo_")]
    return sorted(levels, key=level_value)


def outer_levels(levels: list[str]) -> list[str]:
    """The narrowest and the widest: more bands than two cannot be told apart."""
    return list(dict.fromkeys(levels[:1] + levels[-1:]))


def level_value(level: str) -> float:
    return float(level.replace("_", "."))


def level_text(level: str) -> str:
    return f"{level_value(level):g}%"


def figure(value: float | None, digits: int = 4) -> str:
    """To significant digits, but with every digit before the point."""
    if value is None or not math.isfinite(value):
        return "\N{EN DASH}"
    value *= NUDGE
    is_whole = 10 ** (digits - 1) <= abs(value) < 1e12
    return f"{value:,.0f}" if is_whole else f"{value:.{digits}g}"


def score(value: float | None, decimals: int = 3) -> str:
    """With fixed decimals, so that a column of scores lines up."""
    return figure(value) if value is None or abs(value) >= 1000 else f"{value:z.{decimals}f}"


def share(value: float | None) -> str:
    return percent(None if value is None else 100 * value)


def percent(value: float | None, decimals: int = 1) -> str:
    """Of a figure that is in percent already."""
    return figure(None) if value is None else f"{score(value, decimals)}%"


def plain_percent(value: float) -> str:
    """For a sentence, in which 12% reads better than 12.3%."""
    return percent(value, 0 if value >= 9.95 else 1)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 or noun.endswith('s') else 's'}"


def findings_text(counts: dict[str, int] | None) -> str:
    """A sentence on a record's `anomalies`, or nothing."""
    phrases = {"late": "sent no data", "frozen": "repeated one value"}
    phrases |= {"high": "came in far too high", "low": "came in far too low"}
    found = [
        f"{counts[kind]:,} {text}" for kind, text in phrases.items() if counts and counts[kind]
    ]
    return f"Of {counts['series']:,} series, {', '.join(found)}." if counts and found else ""


def restated_text(counts: dict[str, int] | None) -> str:
    """A sentence on a record's `restated`, or nothing."""
    if not (counts and counts["series"]):
        return ""
    values = counted(counts["values"], "old value")
    return f"{values} of {counts['series']:,} series changed since the last run."
