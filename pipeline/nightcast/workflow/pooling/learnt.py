"""What a run has learnt from its sample, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from nightcast.models.learner import Trained
from nightcast.numerics.jit import Ints
from nightcast.workflow.fitting.stored_fits import Mode
from nightcast.workflow.pooling.sample import TRIAL_SERIES
from nightcast.workflow.uncertainty.calibration import Calibration

CALIBRATION = "calibration of "
FACTS = ("series", "points", "horizon", "end", "age")
SCHEMA: dict[str, Any] = {
    "lesson": pl.String,
    "part": pl.String,
    "shape": pl.List(pl.Int64),
    "values": pl.List(pl.Float64),
}


@dataclass(frozen=True)
class Learnt:
    series: int  # in the panel's trials
    points: int  # in the whole panel
    horizon: int | None = None  # a run's own; its lessons serve shorter ones too
    end: int = 0  # the tick after the sample's last, when it was learnt
    mode: Mode = Mode.search  # how this run came by it
    age: int = 0  # the updates that have reused it
    calibrations: dict[str, Calibration] = field(default_factory=dict)
    lessons: dict[str, Trained] = field(default_factory=dict)

    @classmethod
    def of(cls, lengths: Ints, horizon: int | None = None) -> "Learnt":
        """Nothing yet, of a panel whose series have these lengths."""
        return cls(min(len(lengths), TRIAL_SERIES), int(lengths.sum()), horizon)

    def describe(self) -> dict[str, Any]:
        """What is not in `table`."""
        return {name: getattr(self, name) for name in FACTS} | {"mode": self.mode.name}

    def table(self) -> pl.DataFrame:
        arrays = {
            CALIBRATION + key: vars(own) for key, own in self.calibrations.items()
        } | self.lessons
        # An empty part marks that the lesson was learnt, even if it has no other.
        parts = [
            (key, *part)
            for key in sorted(arrays)
            for part in {"": np.empty(0), **arrays[key]}.items()
        ]
        columns = [
            [key for key, _, _ in parts],
            [name for _, name, _ in parts],
            [list(own.shape) for _, _, own in parts],
            [pl.Series(own.ravel(), dtype=pl.Float64) for _, _, own in parts],
        ]
        return pl.DataFrame(dict(zip(SCHEMA, columns, strict=True)), SCHEMA)

    @classmethod
    def restore(cls, description: Mapping[str, Any], table: pl.DataFrame) -> "Learnt":
        arrays: dict[str, Any] = {}
        for key, name, shape, values in zip(*table.get_columns(), strict=True):
            own = {name: values.to_numpy(writable=True).reshape(shape.to_list())} if name else {}
            arrays.setdefault(key, {}).update(own)
        calibrations = {
            key.removeprefix(CALIBRATION): Calibration(**arrays.pop(key))
            for key in list(arrays)
            if key.startswith(CALIBRATION)
        }
        facts = {name: description[name] for name in FACTS}
        return cls(
            **facts, mode=Mode[description["mode"]], calibrations=calibrations, lessons=arrays
        )
