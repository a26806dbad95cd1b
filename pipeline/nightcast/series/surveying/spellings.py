"""Noticing keys that split a series by how they are spelt."""

import unicodedata

import polars as pl

from nightcast.series.tidying.rows import TEXT_TYPES


def spelling_warnings(keys: pl.DataFrame) -> list[str]:
    """Of values that differ only in case, in Unicode form or in width."""
    warnings = []
    for key in keys.get_columns():
        if key.dtype not in TEXT_TYPES:
            continue
        texts = key.alias("text").cast(pl.String).drop_nulls().unique().to_frame()
        folded = pl.col("text").str.normalize("NFKC").str.to_uppercase().str.to_lowercase()
        alike = texts.with_columns(folded=folded).filter(pl.col("folded").is_duplicated())
        if alike.height:
            first, second = alike.sort("folded", "text")["text"][:2]
            looks_same = unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", second)
            show = ascii if looks_same else repr
            warnings.append(
                f"{alike.height:,} values of {key.name!r} differ only in case or in how they are "
                f"encoded, such as {show(first)} and {show(second)}. Each is a series of its own. "
                "If they are one, spell them the same."
            )
    return warnings
