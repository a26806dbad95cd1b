"""The calibrations of a run: worked out on a sample of the panel, once each."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from nightcast.series import PanelData
from nightcast.workflow.calibration import Calibration, backtest_scores, calibration_sample
from nightcast.workflow.fitter import Fitter
from nightcast.workflow.parallel import in_threads, split
from nightcast.workflow.plan import AccuracyOptions, Plan


class Pool:
    def __init__(
        self, data: PanelData, plan: Plan, jobs: int, stored: Mapping[str, Any] | None = None
    ) -> None:
        self._data, self._plan, self._jobs = data, plan, jobs
        self.series: int = stored["series"] if stored else data.count
        tables = stored["tables"] if stored else {}
        self._known = {key: Calibration(np.array(scores)) for key, scores in tables.items()}

    def get(self, name: str, cut: int, window: int | None, horizon: int) -> Calibration:
        """For forecasts from `cut` points before the end, made from what came before that."""
        key = f"{name}/cut={cut}/window={window}/horizon={horizon}"
        if key not in self._known:
            model = self._plan.models[name]
            scores = in_threads(
                lambda fitter: backtest_scores(fitter.earlier(cut, window), model, horizon),
                self._fitters,
                self._jobs,
            )
            self._known[key] = Calibration.pool(np.concatenate(scores))
        return self._known[key]

    def prepare(self, horizon: int, origins: AccuracyOptions | None = None) -> None:
        """Work out beforehand, in parallel, what the chunks will ask for."""
        for name, model in self._plan.models.items():
            if model.intervals == "calibrated" and origins is None:
                self.get(name, 0, None, horizon)
            elif model.intervals == "calibrated" and origins is not None:
                for cut in origins.cuts(horizon):
                    self.get(name, cut, origins.window, horizon)

    def describe(self) -> dict[str, Any]:
        tables = {key: calibration.scores.tolist() for key, calibration in self._known.items()}
        return {"series": self.series, "tables": tables}

    @cached_property
    def _fitters(self) -> list[Fitter]:
        sample = self._data.take(calibration_sample(self._data.keys))
        horizon = self._plan.forecast.steps(sample.calendar)
        return [
            Fitter(sample.take(rows), self._plan.models, horizon)
            for rows in split(sample, self._jobs)
        ]
