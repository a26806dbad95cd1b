"""What a run keeps of each fitted model, and how the next run builds on it."""

import hashlib
import json
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import Field, StrictInt

from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.numerics.tails import chi_squared_tail, normal_tail
from nightcast.options import Options
from nightcast.series import PanelData
from nightcast.series.keys import match_rows

# A stored row starts with these fields; the model's own state follows.
MODE, AGE, SEARCHED_AT, FIRST_TICK, VERDICT, POWER, HEADER = range(7)
FALSE_ALARMS = 0.001


class UpdateOptions(Options):
    max_age: Annotated[StrictInt, Field(ge=0)] = 30


class Mode(IntEnum):
    """How a series came by its model: the mable's `fit_mode`. Stored, so numbers stay."""

    search = 0
    update = 1
    search_new = 2
    search_aged = 3
    search_drifted = 4
    kept = 5


@dataclass(frozen=True)
class Memory:
    """Earlier fits by name, with rows matched to the series at hand, and what to do with them."""

    fits: dict[str, Matrix] = field(default_factory=dict)
    verbatim: bool = False  # they are these series' own results: a run is being loaded
    reestimate: bool = True
    max_age: int | None = None  # None never searches afresh for a series that has a model
    updating: bool = False

    def modes(self, previous: Matrix | None, data: PanelData) -> Ints:
        if previous is None:
            return np.full(data.count, Mode.search_new if self.updating else Mode.search)
        conditions = {
            Mode.search_new: np.isnan(previous[:, MODE]),
            Mode.search: previous[:, VERDICT] != 0,
            Mode.search_aged: previous[:, AGE]
            >= (np.inf if self.max_age is None else self.max_age),
            # Initial states and trends are tied to the first point.
            Mode.kept: (previous[:, FIRST_TICK] == data.starts) & (not self.reestimate),
        }
        return np.select(list(conditions.values()), list(conditions), Mode.update)


def carried_over(modes: Ints) -> Mask:
    return (modes == Mode.update) | (modes == Mode.kept)


def header(modes: Ints, previous: Matrix | None, data: PanelData) -> Matrix:
    """The fields before a model's state, with an OK verdict and no transformation."""
    fields = np.zeros((data.count, HEADER))
    fields[:, MODE], fields[:, POWER] = modes, np.nan
    fields[:, FIRST_TICK], fields[:, SEARCHED_AT] = data.starts, data.starts + data.lengths
    if previous is not None:
        carried = carried_over(modes)
        fields[carried, AGE] = previous[carried, AGE] + 1
        fields[carried, SEARCHED_AT] = previous[carried, SEARCHED_AT]
    return fields


def history_columns(stored: Matrix) -> dict[str, np.ndarray]:
    names = np.array([mode.name for mode in Mode], dtype=object)
    return {"fit_mode": names[stored[:, MODE].astype(np.int64)], "age": stored[:, AGE]}


def has_drifted(innovations: Floats, searched_at: Floats, data: PanelData) -> Mask:
    """Whether the errors since the search are too large, or too one-sided, to be chance."""
    ragged = Ragged(data.offsets)
    new = ragged.positions >= ragged.repeat(searched_at - data.starts)
    usual = ragged.root_mean_square(np.where(new, np.nan, innovations))
    scores = np.where(new, innovations, np.nan) / ragged.repeat(usual)
    count = ragged.tally(~np.isnan(scores))
    too_large = chi_squared_tail(ragged.total(scores**2), count) < FALSE_ALARMS
    one_sided = 2 * normal_tail(np.abs(ragged.total(scores)) / np.sqrt(count)) < FALSE_ALARMS
    return too_large | one_sided


def fit_name(kind: str, *identity: object) -> str:
    """The stored name of a fit. It changes with any option, so a stale fit is never reused."""
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return f"fit_{kind}_{digest[:16]}"


def fits_frame(keys: pl.DataFrame, fits: dict[str, Matrix]) -> pl.DataFrame:
    lists = [pl.Series(name, fits[name]).arr.to_list() for name in sorted(fits)]
    return pl.DataFrame([*keys.get_columns(), *lists])


def recall(frame: pl.DataFrame, keys: pl.DataFrame) -> dict[str, Matrix]:
    """The fits of `fits_frame`, in the rows of these keys; NaN for a series that it lacks."""
    names = [name for name, dtype in frame.schema.items() if dtype == pl.List(pl.Float64)]
    if frame.drop(names).schema != keys.schema or frame.is_empty():
        return {}
    found, rows = match_rows(frame, keys, tuple(keys.columns))
    fits = {}
    for name in names:
        values = frame[name].explode().to_numpy().reshape(frame.height, -1)
        fits[name] = np.full((keys.height, values.shape[1]), np.nan)
        fits[name][rows] = values[found]
    return fits
