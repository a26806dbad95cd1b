"""Columns of types that polars cannot read or stack, which matter only to a job that uses them."""

import io
from zoneinfo import available_timezones

import polars as pl

from nightcast.series.columns import with_fault


def set_aside(table: pl.LazyFrame, name: str, reason: str) -> pl.LazyFrame:
    """The column is left empty, and is refused if it is asked for."""
    return with_fault(table.with_columns(pl.lit(None).alias(name)), name, f"{name!r} {reason}")


def read_plain_columns(content: bytes) -> pl.LazyFrame | None:
    """A Parquet file that polars cannot open for a column's type. None if it is damaged."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    kinds = pa.types
    plain = (kinds.is_primitive, kinds.is_string, kinds.is_large_string, kinds.is_string_view)

    def is_plain(dtype: pa.DataType) -> bool:
        dtype = dtype.value_type if kinds.is_dictionary(dtype) else dtype
        if kinds.is_timestamp(dtype) and dtype.tz:
            return dtype.tz in available_timezones()
        return kinds.is_decimal128(dtype) or any(is_kind(dtype) for is_kind in plain)

    try:
        file = pq.ParquetFile(io.BytesIO(content), coerce_int96_timestamp_unit="us")
        odd = {field.name: field.type for field in file.schema_arrow if not is_plain(field.type)}
        names = [name for name in file.schema_arrow.names if name not in odd]
        table = pl.LazyFrame(file.read(names)) if odd else None
    except (pa.ArrowException, OSError):
        return None
    if table is None:
        return None
    for name, dtype in odd.items():
        table = set_aside(table, name, f"has the type {dtype}. Save it as text, numbers or times.")
    return table


def can_stack(types: set[pl.DataType]) -> bool:
    try:
        pl.concat([pl.DataFrame(schema={"x": dtype}) for dtype in types], how="vertical_relaxed")
    except pl.exceptions.PolarsError:
        return False
    return True
