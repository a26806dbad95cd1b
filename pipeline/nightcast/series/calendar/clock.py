"""Index values as whole numbers, and back."""

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.series.calendar.interval import DAY
from nightcast.series.calendar.month_days import Ints

_NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6}
_LAST_DAY = 250_000 * 365  # polars panics on times much further from 1970


def resolution(dtype: pl.DataType) -> int:
    """Nanoseconds in one count of a date or datetime type."""
    return _NANOSECONDS[dtype.time_unit] if isinstance(dtype, pl.Datetime) else DAY


def counts_per_day(dtype: pl.DataType) -> int:
    return DAY // resolution(dtype)


def zone_of(dtype: pl.DataType) -> str | None:
    return dtype.time_zone if isinstance(dtype, pl.Datetime) else None


def to_counts(times: pl.Series, *, wall_clock: bool) -> Ints:
    """Counts since 1970: in absolute time, or as the local clock shows them."""
    if wall_clock and zone_of(times.dtype):
        times = times.alias("").dt.replace_time_zone(None)  # a name such as `*` reads as a pattern
    if not times.dtype.is_temporal():
        times = times.cast(pl.Int64)
    return times.to_numpy().view(np.int64)


def from_counts(counts: Ints, dtype: pl.DataType, *, wall_clock: bool) -> pl.Series:
    if not (wall_clock and isinstance(dtype, pl.Datetime) and dtype.time_zone):
        return pl.Series(counts).cast(dtype)
    local = pl.Series(counts).cast(pl.Datetime(dtype.time_unit))
    return pl.select(in_zone(pl.lit(local), dtype.time_zone)).to_series()


def in_zone(local: pl.Expr, zone: str) -> pl.Expr:
    """Local clock times in a zone. One that a clock change skips moves past the change."""
    return pl.coalesce(
        local.dt.offset_by(shift).dt.replace_time_zone(
            zone, ambiguous="earliest", non_existent="null"
        )
        for shift in ("0h", "1h", "1d")
    )


def as_type(times: pl.Series, dtype: pl.DataType) -> pl.Series:
    """Times in the index's type and zone. Those with no zone are taken to be local."""
    if dtype.is_integer():
        return times
    zone = zone_of(dtype)
    if zone_of(times.dtype):
        times = times.dt.convert_time_zone(zone) if zone else times.dt.replace_time_zone(None)
    elif zone:
        times = pl.select(in_zone(pl.lit(times.cast(pl.Datetime("us"))), zone)).to_series()
    return times.cast(dtype)


def refuse_overflow(estimates: np.ndarray, dtype: pl.DataType) -> None:
    """Refuse counts, estimated in floating point, that the index's type cannot hold."""
    largest = 2.0**63
    if dtype.is_temporal():
        largest = min(largest, _LAST_DAY * counts_per_day(dtype))
    if estimates.size and np.abs(estimates).max() >= largest:
        raise InputError(
            f"The forecast runs past the last time that the index's type, {dtype}, can hold. "
            "Shorten the horizon, or store the index in a coarser unit."
        )


def show_time(times: pl.Series, row: int = 0) -> str:
    """One time for a message. Polars writes it, as Python's dates stop at the year 9999."""
    times = times.alias("")
    count = times.slice(row, 1).to_physical().item()
    if times.dtype.is_temporal() and abs(count) > _LAST_DAY * counts_per_day(times.dtype):
        return f"{count} (as stored)"
    text = str(times.slice(row, 1).cast(pl.String).item())
    for fraction in (".000000000", ".000000", ".000"):
        if text.endswith(fraction) or f"{fraction}+" in text or f"{fraction}-" in text:
            return text.replace(fraction, "")
    return text
