"""The table `series`, which dashboards join to."""

import numpy as np
import polars as pl

from nightcast.numerics.jit import Ints
from nightcast.series import PanelData
from nightcast.series.structure import stored_name
from nightcast.workflow.tables.columns import block, table

_TIMES = ("first_time", "last_time")


def series_table(data: PanelData, in_hierarchy: bool) -> pl.DataFrame:
    """The latest attributes, and the times of the first and last value that the input has."""
    ragged, rows = data.ragged, np.arange(data.count)
    has_value = data.last_reports >= 0

    def times(positions: Ints) -> pl.Series:
        found = pl.lit(data.times(rows, np.where(has_value, positions, 0)).alias(""))
        return pl.select(pl.when(pl.Series(has_value)).then(found)).to_series()

    firsts = ragged.minimum(np.where(data.present, ragged.positions, ragged.longest))
    ends = dict(zip(_TIMES, map(times, (firsts, data.last_reports)), strict=True))
    found = table(data, [block(rows, ends)])
    for name, values in data.attributes.items():
        if in_hierarchy and stored_name(name) in data.keys:  # the structure made it a key
            continue
        while name.casefold() in map(str.casefold, found.columns):
            name = f"attribute_{name}"
        if values.dtype.is_float():
            values = pl.select(pl.when(values.is_finite()).then(values.alias(""))).to_series()
        found = found.insert_column(found.width - len(_TIMES), values.alias(name))
    return found
