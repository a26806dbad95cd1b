"""The calibrations of a run: worked out on a sample of the panel, once each."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from nightcast.numerics.jit import Ints
from nightcast.series import PanelData
from nightcast.series.keys import key_hashes
from nightcast.workflow.fitting.fitter import Fitter, Origin
from nightcast.workflow.parallel import in_threads, split
from nightcast.workflow.plan import Plan
from nightcast.workflow.uncertainty.calibration import Calibration, backtest_scores

SAMPLE_SIZE = 1000


def calibration_sample(keys: pl.DataFrame) -> Ints:
    """The rows of the series to pool over. Neither chunks nor row order change them."""
    if keys.height <= SAMPLE_SIZE:
        return np.arange(keys.height)
    return np.sort(np.argsort(key_hashes(keys), kind="stable")[:SAMPLE_SIZE])


class Pool:
    def __init__(
        self, data: PanelData, plan: Plan, jobs: int, stored: Mapping[str, Any] | None = None
    ) -> None:
        self._data, self._plan, self._jobs = data, plan, jobs
        self.series: int = stored["series"] if stored else data.count
        tables = stored["tables"] if stored else {}
        self._known = {key: Calibration(np.array(scores)) for key, scores in tables.items()}

    def calibration(self, name: str, origin: Origin, horizon: int) -> Calibration | None:
        """For a calibrated model's forecasts from an origin, made from what came before that."""
        model, key = self._plan.models[name], _key(name, origin, horizon)
        if model.intervals == "calibrated" and key not in self._known:
            scores = in_threads(
                lambda fitter: backtest_scores(fitter.earlier(*origin), model),
                [fitter.facing(horizon, fitter.whole) for fitter in self._fitters],
                self._jobs,
            )
            self._known[key] = Calibration.pool(np.concatenate(scores))
        return self._known.get(key)

    def lacks(self, name: str, origin: Origin, horizon: int) -> bool:
        calibrated = self._plan.models[name].intervals == "calibrated"
        return calibrated and _key(name, origin, horizon) not in self._known

    def describe(self) -> dict[str, Any]:
        tables = {key: calibration.scores.tolist() for key, calibration in self._known.items()}
        return {"series": self.series, "tables": tables}

    @cached_property
    def _fitters(self) -> list[Fitter]:
        sample = self._data.take(calibration_sample(self._data.keys))
        horizon = self._plan.forecast.steps(sample.calendar)
        return [Fitter(sample.take(rows), self._plan.models, horizon) for rows in split(sample)]


def _key(name: str, origin: Origin, horizon: int) -> str:
    return f"{name}/cut={origin.cut}/window={origin.window}/horizon={horizon}"
