"""Backtests of a sample of the panel, which shares and calibrations are both learnt from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import polars as pl

from nightcast.models.base import Model
from nightcast.models.learner import Learner, Trained
from nightcast.numerics.jit import Matrix
from nightcast.series import PanelData
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.fitter import Fitter, Origin, Pool, Trials
from nightcast.workflow.fitting.stored_fits import Mode, fits_frame
from nightcast.workflow.fitting.updates import Loaded
from nightcast.workflow.parallel import in_threads, split
from nightcast.workflow.plan import Plan
from nightcast.workflow.progress import Progress, Stage, counter

Result = TypeVar("Result")


class TrialSample:
    """The sample in chunks. No model is estimated twice on one, whatever is to be learnt."""

    def __init__(self, data: PanelData, plan: Plan, jobs: int, progress: Progress) -> None:
        sizing = plan.sizing(data.calendar)
        self._chunks = [data.take(rows) for rows in split(data, sizing)]
        self._named, self._jobs, self._progress = plan.models, jobs, progress
        self._is_small = len(data.values) <= sizing.most_points  # as one chunk might be
        self._stored: dict[tuple[int, int], dict[str, Matrix]] = {}  # by horizon and chunk
        # Of a small sample, each chunk's latest fits, with the origin and horizon that they are for
        self._kept: dict[int, tuple[tuple[Origin, int], dict[str, FittedModel]]] = {}

    def backtest(
        self, pool: Pool, origin: Origin, horizon: int, score: Callable[[Fitter, Matrix], Result]
    ) -> list[Result]:
        """From a horizon before the origin, and then with the same forms from half of one."""
        series = sum(chunk.count for chunk in self._chunks)
        advance = counter(self._progress, Stage("Calibrating", 0, series))

        def of_chunk(number: int) -> Sequence[Result]:
            known = self._stored.setdefault((horizon, number), {})
            kept_for, fits = self._kept.pop(number, (None, {}))
            fits = fits if kept_for == (origin, horizon) else {}
            start = Loaded(dict(known), horizon=horizon)
            fitter = Fitter(self._chunks[number], self._named, horizon, pool, start, origin, fits)
            results = [
                score(
                    replace(
                        fitter.earlier(steps),
                        head_start=(horizon - steps) * (fitter.whole.rules > 1),
                    ),
                    fitter.telling_actuals(steps, horizon),
                )
                for steps in sorted({horizon, (horizon + 1) // 2}, reverse=True)
            ]
            known |= {name: fit.stored for name, fit in fits.items() if not fit.is_pooled}
            if self._is_small:
                self._kept[number] = (origin, horizon), fits
            advance(fitter.whole.count)
            return results

        by_chunk = in_threads(of_chunk, range(len(self._chunks)), self._jobs)
        return [result for by_origin in zip(*by_chunk, strict=True) for result in by_origin]

    def stored_fits(self, horizon: int) -> pl.DataFrame | None:
        """Of all its backtests so far."""
        if not self._stored.get((horizon, 0)):
            return None
        return pl.concat(
            fits_frame(
                chunk.keys,
                {name: own for name, own in self._stored[horizon, k].items() if own.size},
            )
            for k, chunk in enumerate(self._chunks)
        )


@dataclass(frozen=True)
class SampleTrials:
    """The backtests that serve one origin, and the pool that their fits learn from.

    Both use the model trained at the earlier, and the origin's own shares, so they do not nest.
    """

    pool: Pool
    sample: TrialSample
    origin: Origin
    horizon: int
    series: int
    points: int
    panel_points: int
    is_trial = True

    @property
    def history(self) -> tuple[Mode, int]:
        return self.pool.history

    def each(self, score: Callable[[Fitter, Matrix], Result]) -> list[Result]:
        return self.sample.backtest(self, self.origin, self.horizon, score)

    def lesson(
        self, model: Model, origin: Origin, learn: Callable[[PanelData], Trained]
    ) -> Trained:
        return self.pool.lesson(model, origin, learn)

    def trained(self, model: Learner, origin: Origin, horizon: int) -> Trained:
        earliest = origin._replace(cut=max(origin.cut, self.origin.cut + horizon))
        return self.pool.trained(model, earliest, horizon)

    def shares(self, model: Model, fitter: Fitter, choose: Callable[[Trials], Trained]) -> Trained:
        return self.pool.shares(model, replace(fitter, origin=self.origin), choose)
