"""Figures with fewer digits, to keep the page small.

They are cut and not rounded. The page rounds them when it writes them, and a figure that was
rounded twice could differ from the table's: 1,234.46 would become 1,234.5 and then 1,235.
"""

import polars as pl

from nightcast.report.labels import NUDGE


def shortened(values: pl.Series, digits: int = 5, spread: pl.Series | None = None) -> pl.Series:
    """To significant digits and at least one decimal; to more, where a small `spread` needs it."""
    size = values.abs()
    if spread is not None:
        size = spread.zip_with((spread < size) & (spread > 1e-14 * size), size)
    # A float holds a whole power of ten exactly, where it cannot hold 0.01.
    scale = 10.0 ** (digits - 1 - size.log10().floor()).clip(lower_bound=1)
    short = values.sign() * (values.abs() * scale * NUDGE).floor() / scale
    return short.zip_with(short.is_finite(), values)


def shortened_by(
    rows: pl.DataFrame, names: list[str], by: list[str], digits: int = 5
) -> pl.DataFrame:
    """Each group keeps enough digits that a range far from zero is not flattened."""
    extent = pl.max_horizontal(names).max() - pl.min_horizontal(names).min()
    spread = rows.select(extent.over(by)).to_series()
    return rows.with_columns(shortened(rows[name], digits, spread) for name in names)


def all_shortened(rows: pl.DataFrame, digits: int = 5) -> pl.DataFrame:
    floats = rows.select(pl.col(pl.Float64)).get_columns()
    return rows.with_columns(shortened(each, digits) for each in floats)
