"""Times written as text."""

import polars as pl


def refuse_packed_dates(times: pl.Series) -> None:
    pass
