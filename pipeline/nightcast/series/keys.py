"""Ordering, numbering and naming series by their keys."""

import hashlib
from collections.abc import Sequence

import numpy as np
import polars as pl

from nightcast.numerics.ragged import Mask
from nightcast.series.calendar.month_days import Ints
from nightcast.series.columns import by_name, column

_NUMBER = "__nc_series"


def in_key_order(frame: pl.DataFrame, key: tuple[str, ...]) -> pl.DataFrame:
    return frame.sort(by_name(key), nulls_last=True) if key else frame


def key_columns(frame: pl.DataFrame, key: tuple[str, ...]) -> pl.DataFrame:
    """The key columns, of the frame's height even when there are none."""
    return frame.select(by_name(key)) if key else pl.DataFrame(height=frame.height)


def distinct_keys(rows: pl.DataFrame, key: tuple[str, ...]) -> pl.DataFrame:
    if not key:
        return pl.DataFrame(height=min(rows.height, 1))
    return in_key_order(key_columns(rows, key).unique(), key)


def match_rows(rows: pl.DataFrame, keys: pl.DataFrame, on: tuple[str, ...]) -> tuple[Ints, Ints]:
    """Every pair of a row and a series that agree on the columns `on`, in the rows' order."""
    if not on:
        pairs = np.arange(rows.height * keys.height)
        return np.divmod(pairs, max(keys.height, 1))
    matched = (
        key_columns(rows, on)
        .with_row_index("__nc_row")
        .join(
            key_columns(keys, on).with_row_index(_NUMBER),
            on=by_name(on),
            nulls_equal=True,
            maintain_order="left",
        )
    )
    return matched["__nc_row"].cast(pl.Int64).to_numpy(), matched[_NUMBER].cast(pl.Int64).to_numpy()


def label(keys: pl.DataFrame, row: int) -> str:
    """A series' name for a message, such as `store=7, item=A`."""
    if not keys.width:
        return "the series"
    values = keys.row(int(row), named=True)
    return ", ".join(f"{name}={'null' if v is None else v}" for name, v in values.items())


def key_hashes(keys: pl.DataFrame) -> Ints:
    """A hash of each series' key that is the same on every machine and in every release."""
    rows = keys.iter_rows() if keys.width else [()] * keys.height
    texts = ("\x1f".join(map(str, row)).encode() for row in rows)
    digests = b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts)
    return (np.frombuffer(digests, dtype="<u8") >> 1).astype(np.int64)


def with_key_types(rows: pl.DataFrame, keys: pl.DataFrame, key: tuple[str, ...]) -> pl.DataFrame:
    """Keys in the panel's types, as a plan in CSV holds text where the data holds numbers."""
    for name in key:
        if rows[name].dtype != keys[name].dtype:
            known = keys[name].alias("").drop_nulls().unique()
            texts, written = known.cast(pl.String), column(name).cast(pl.String)
            if known.dtype.is_numeric():  # pandas makes 7.0 of 7 in a column with an empty cell
                texts, written = texts.str.replace(r"\.0+$", ""), written.str.replace(r"\.0+$", "")
                written = written.str.replace(r"^0+(\d)", "${1}")  # a sheet may show it as 007
            cast = written.replace_strict(texts, known, default=None)
            rows = rows.filter(cast.is_not_null() | column(name).is_null()).with_columns(cast)
    return rows


def spelt_as_known(rows: pl.DataFrame, keys: pl.DataFrame) -> pl.DataFrame:
    """The rows whose texts each name one value of a key, exactly or as a spreadsheet writes it."""
    for name in keys.columns:
        known, written = keys[name].alias("").drop_nulls().unique(), rows[name].alias("")
        texts = known.cast(pl.String)
        loose = _loosely(texts)
        places, is_alone = pl.int_range(len(known), eager=True), loose.is_unique()
        near = _loosely(written).replace_strict(
            loose.filter(is_alone), places.filter(is_alone), default=None, return_dtype=pl.Int64
        )
        found = written.replace_strict(texts, places, default=near, return_dtype=pl.Int64)
        rows = rows.with_columns(known.gather(found).alias(name))
        rows = rows.filter(found.is_not_null() | written.is_null())
    return rows


def has_label(values: pl.Series, written: Sequence[str], loosely: bool = False) -> Mask:
    """Where a key or attribute is one of these texts; `loosely`, as a spreadsheet may write it."""
    texts, wanted = values.alias("").cast(pl.String), pl.Series(written, dtype=pl.String)
    if loosely or values.dtype not in (pl.String, pl.Categorical, pl.Enum):
        texts, wanted = _loosely(texts), _loosely(wanted)
    return texts.is_in(wanted.implode()).fill_null(False).to_numpy()


def _loosely(texts: pl.Series) -> pl.Series:
    """Without case, padding, leading zeros or a decimal part of zero."""
    plain = texts.str.normalize("NFC").str.strip_chars().str.to_lowercase()
    plain = plain.str.replace(r"^(-?\d+),(\d+)$", "${1}.${2}")
    return plain.str.replace(r"^0*(\d+)(?:\.0*)?$", "${1}")
