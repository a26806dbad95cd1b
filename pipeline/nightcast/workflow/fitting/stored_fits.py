"""What a run keeps of each fitted model: a row of floats for each series, under a name."""

import hashlib
import json
from collections.abc import Iterable
from enum import IntEnum

import numpy as np
import polars as pl

from nightcast.numerics.jit import Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.series.columns import by_name
from nightcast.series.keys import match_rows

State = dict[str, Matrix]  # fits by name, each with a row for each series
# A stored row starts with these fields; the model's own state follows.
MODE, AGE, SEARCHED_AT, FIRST_TICK, VERDICT, POWER, HEADER = range(7)
ROW_TYPE = pl.List(pl.Float64)


class Mode(IntEnum):
    """How a series came by its model: the mable's `fit_mode`. Stored, so numbers stay."""

    search = 0
    update = 1
    search_new = 2
    search_aged = 3
    search_drifted = 4
    kept = 5


def carried_over(modes: Ints) -> Mask:
    return (modes == Mode.update) | (modes == Mode.kept)


def header(modes: Ints, previous: Matrix | None, data: PanelData) -> Matrix:
    """The fields before a model's state, with an OK verdict and no transformation."""
    fields = np.zeros((data.count, HEADER))
    fields[:, MODE], fields[:, POWER] = modes, np.nan
    fields[:, FIRST_TICK], fields[:, SEARCHED_AT] = data.starts, data.ends
    if previous is not None:
        carried = carried_over(modes)
        fields[carried, AGE] = previous[carried, AGE] + 1
        fields[carried, SEARCHED_AT] = previous[carried, SEARCHED_AT]
    return fields


def history_columns(stored: Matrix) -> dict[str, np.ndarray]:
    names = np.array([mode.name for mode in Mode], dtype=object)
    return {"fit_mode": names[stored[:, MODE].astype(np.int64)], "age": stored[:, AGE]}


def fit_name(kind: str, *identity: object) -> str:
    """The stored name of a fit. It changes with any option, so a stale fit is never reused."""
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return f"fit_{kind}_{digest[:16]}"


def fits_frame(keys: pl.DataFrame, fits: dict[str, Matrix]) -> pl.DataFrame:
    """A series that a member was not fitted to has a null, as in a chunk with no such fit."""
    lists = [
        pl.Series(name, fits[name]).arr.to_list().to_frame().select(pl.when(is_fitted).then(name))
        for name in sorted(fits)
        for is_fitted in [pl.Series(~np.isnan(fits[name][:, MODE]))]
    ]
    return pl.DataFrame([*keys.get_columns(), *(each.to_series() for each in lists)])


def joined_fits(frames: Iterable[pl.LazyFrame]) -> pl.LazyFrame:
    """Chunks' `fits_frame`, end to end."""
    whole = pl.concat(frames, how="diagonal")
    schema = whole.collect_schema()
    names = sorted(name for name in schema if schema[name] == ROW_TYPE)
    return whole.select(by_name([*(name for name in schema if name not in names), *names]))


def recall(frame: pl.DataFrame, keys: pl.DataFrame) -> dict[str, Matrix]:
    """The fits of `fits_frame`, in the rows of these keys; NaN for a series that it lacks."""
    names = [name for name, dtype in frame.schema.items() if dtype == ROW_TYPE]
    if frame.drop(names).schema != keys.schema or frame.is_empty():
        return {}
    found, rows = match_rows(frame, keys, tuple(keys.columns))
    fits = {}
    for name in names:
        lists = frame[name].gather(found)
        if count := lists.count():
            values = lists.drop_nulls().explode().to_numpy().reshape(count, -1)
            fits[name] = np.full((keys.height, values.shape[1]), np.nan)
            fits[name][rows[lists.is_not_null().to_numpy()]] = values
    return fits
