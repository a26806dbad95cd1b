"""What a run has learnt from its sample, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from nightcast.models.learner import Trained
from nightcast.workflow.uncertainty.calibration import Calibration

SCHEMA: dict[str, Any] = {
    "lesson": pl.String,
    "part": pl.String,
    "shape": pl.List(pl.Int64),
    "values": pl.List(pl.Float64),
}


@dataclass(frozen=True)
class Learnt:
    series: int  # in the panel's trials
    horizon: int | None = None  # a run's own; its lessons serve shorter ones too
    calibrations: dict[str, Calibration] = field(default_factory=dict)
    lessons: dict[str, Trained] = field(default_factory=dict)

    def describe(self) -> dict[str, Any]:
        """All but the lessons, which are in `lesson_table`."""
        tables = {key: self.calibrations[key].describe() for key in sorted(self.calibrations)}
        return {"series": self.series, "horizon": self.horizon, "tables": tables}

    def lesson_table(self) -> pl.DataFrame:
        # An empty part marks that the lesson was learnt, even if it has no other.
        parts = [
            (key, name, values)
            for key in sorted(self.lessons)
            for name, values in {"": np.empty(0), **self.lessons[key]}.items()
        ]
        rows = [(key, name, list(own.shape), own.ravel().tolist()) for key, name, own in parts]
        return pl.DataFrame(rows, SCHEMA, orient="row")

    @classmethod
    def restore(cls, description: Mapping[str, Any], table: pl.DataFrame | None) -> "Learnt":
        lessons: dict[str, Any] = {}
        for key, name, shape, values in () if table is None else table.iter_rows():
            lessons.setdefault(key, {}).update({name: np.reshape(values, shape)} if name else {})
        tables = {key: Calibration.restore(own) for key, own in description["tables"].items()}
        return cls(description["series"], description["horizon"], tables, lessons)
