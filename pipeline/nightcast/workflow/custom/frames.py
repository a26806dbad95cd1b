"""Series as the frames that a user's function takes, and its answer as arrays."""

import re
from typing import Any

import numpy as np
import polars as pl

from nightcast.models.batch import Future
from nightcast.numerics.jit import Floats, Ints
from nightcast.series import PanelData, as_lazy
from nightcast.series.columns import by_name, column
from nightcast.series.panel.regressors import points_ahead
from nightcast.workflow.fitting.member import Prediction

_QUANTILE = re.compile(r"q_(\d\d?(?:[_.]\d+)?)")
_CELL = "__nc_cell"


def history_frame(data: PanelData, columns: tuple[str, ...]) -> pl.DataFrame:
    """A row for every step, with a null where there is no value."""
    rows, attributes = data.ragged.rows, data.attributes
    return pl.DataFrame(
        [
            *_points(data, rows, data.ragged.positions),
            pl.Series(data.response, data.values, nan_to_null=True),
            # A hierarchy's levels may have made an attribute a key.
            *(attributes[x].gather(rows).alias(x) for x in attributes if x not in data.keys),
            *(_regressor(data, name, data.regressors[name]) for name in columns),
        ]
    )


def future_frame(data: PanelData, future: Future, names: tuple[str, ...]) -> pl.DataFrame:
    planned = (_regressor(data, name, future[:, k].ravel()) for k, name in enumerate(names))
    return pl.DataFrame([*_points(data, *points_ahead(data, future.shape[2])), *planned])


def read_reply(returned: Any, asked: pl.DataFrame, on: list[str], count: int) -> Prediction:
    """Of `count` series, whose rows may come in any order. NaN where a step has none, or two."""
    if not hasattr(returned, "columns") and not isinstance(returned, pl.LazyFrame):
        raise TypeError(f"it returned {type(returned).__name__}, and not a table")
    table = as_lazy(returned).collect()
    if lacking := [name for name in (*on, "mean") if name not in table.columns]:
        raise TypeError(f"it returned the columns {table.columns}, without {lacking}")
    points = table.select(column(name).cast(asked.schema[name]) for name in on)
    cells = places = np.arange(asked.height)
    if not points.equals(asked.select(by_name(on))):
        known = asked.select(by_name(on)).with_row_index(_CELL)
        pairs = points.with_row_index("__nc_place").join(known, on=by_name(on), nulls_equal=True)
        pairs = pairs.filter(pl.col(_CELL).is_unique())
        cells, places = pairs[_CELL].to_numpy(), pairs["__nc_place"].to_numpy()

    def figures(name: str) -> np.ndarray:
        values = np.full(asked.height, np.nan)
        values[cells] = table[name].cast(pl.Float64).to_numpy()[places]
        return values.reshape(count, -1)

    percents = {name: found[1] for name in table.columns if (found := _QUANTILE.fullmatch(name))}
    shares = {name: float(text.replace("_", ".")) / 100 for name, text in percents.items()}
    return Prediction(figures("mean"), {p: figures(name) for name, p in shares.items() if p > 0})


def _points(data: PanelData, rows: Ints, positions: Ints) -> list[pl.Series]:
    return [*(key.gather(rows) for key in data.keys.get_columns()), data.times(rows, positions)]


def _regressor(data: PanelData, name: str, values: Floats) -> pl.Series:
    numbers = pl.Series(name, values, nan_to_null=True)
    if name not in data.categories:
        return numbers
    # A category that the history never held counts as the commonest.
    return pl.Series(name, data.categories[name]).gather(numbers.clip(0).cast(pl.UInt32))
