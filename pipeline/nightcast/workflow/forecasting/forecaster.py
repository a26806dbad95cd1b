"""From fits to published figures. Forecasts, backtests, paths and totals all take `_publish`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from nightcast.numerics.jit import Matrix
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.fallbacks import within_reach
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.fitter import END, Fitter, Origin
from nightcast.workflow.forecasting.spans import Spans, past_of, spans_of
from nightcast.workflow.hierarchy.reconciling import reconciled
from nightcast.workflow.hierarchy.structure import Hierarchy, HierarchyOptions, parse
from nightcast.workflow.parallel import in_threads
from nightcast.workflow.plan import AccuracyOptions, ForecastOptions
from nightcast.workflow.pooling.pool import SamplePool
from nightcast.workflow.uncertainty.calibration import Likeness
from nightcast.workflow.uncertainty.simulation import (
    PathOptions,
    with_paths,
    with_paths_through,
    with_simulated_intervals,
)
from nightcast.workflow.uncertainty.totals import following, over, shifted, summed

Forecasts = dict[str, Forecast]  # by model
Backtests = dict[str, list[Forecast]]  # by model, then by origin
Result = TypeVar("Result")


class Totals(NamedTuple):
    """A column for each span."""

    spans: Spans
    so_far: Matrix
    lacking: Matrix  # how many of the span's past values are missing, and were estimated
    forecast: Forecast


@dataclass(frozen=True)
class Forecaster:
    """Has a fitter for each chunk of a panel, and gives a result for each."""

    fitters: Sequence[Fitter]
    pool: SamplePool
    options: ForecastOptions
    hierarchy: HierarchyOptions | None = None
    jobs: int = 1

    def ahead(self, paths: PathOptions | None = None) -> list[Forecasts]:
        return _only(self._each(lambda name, origin: self._publish(name, origin, paths), [END]))

    def backtests(self, scheme: AccuracyOptions) -> list[Backtests]:
        return self._each(self._publish, scheme.test_origins(self._horizon))

    def totals(self) -> list[dict[str, Totals]]:
        return _only(self._each(self._totals, [END]))

    def backtest_totals(self, scheme: AccuracyOptions) -> list[dict[str, list[Totals]]]:
        return self._each(self._totals, scheme.test_origins(self._horizon))

    @property
    def _horizon(self) -> int:
        return self.fitters[0].horizon

    def _each(
        self, make: Callable[[str, Origin], list[Result]], origins: Sequence[Origin]
    ) -> list[dict[str, list[Result]]]:
        """By chunk, then by model, then by origin."""
        self.pool.train_ahead(self.fitters[0], origins)
        by_model = {
            name: [make(name, origin) for origin in origins] for name in self.fitters[0].named
        }
        return [
            {name: [each[k] for each in by_origin] for name, by_origin in by_model.items()}
            for k in range(len(self.fitters))
        ]

    @np.errstate(all="ignore")
    def _publish(
        self, name: str, origin: Origin, paths: PathOptions | None = None
    ) -> list[Forecast]:
        fitters = [fitter.earlier(*origin) for fitter in self.fitters]
        model, horizon, options = fitters[0].named[name], self._horizon, self.options
        calibration = self.pool.calibration(name, origin, horizon)
        hierarchy = self.hierarchy if self.hierarchy and self.hierarchy.method != "none" else None

        def unreconciled(fitter: Fitter) -> Forecast:
            # A fit stands only if its forecasts over the fitter's horizon are not absurd.
            fit = fitter.fit(model)
            base = forecast = self._base(fit, origin, bool(calibration))
            if calibration:
                forecast = within_reach(calibration.apply(base, Likeness.of(fit.data)), fit.data)
            elif model.intervals != "normal":
                forecast = with_simulated_intervals(base, fit, model.intervals == "bootstrap")
            if paths and (calibration or base.whole is not None):
                forecast = with_paths_through(forecast.rounded(), base, fit, paths, bool(hierarchy))
            elif paths:
                forecast = with_paths(forecast, fit, paths, bool(hierarchy))
            return forecast.closed_at(fit.data.closed_ahead(horizon))

        forecasts = in_threads(unreconciled, fitters, self.jobs)
        if hierarchy:
            nodes = Hierarchy.of(
                pl.concat(each.data.keys for each in fitters), parse(hierarchy.structure)
            )
            forecasts = reconciled(nodes, hierarchy.method, name, fitters, forecasts, options.lower)
        return [
            forecast.rounded()
            .bounded(fitter.fit(model).floor())
            .bounded(options.lower, options.upper)
            .closed_at(fitter.data.closed_ahead(horizon))
            for fitter, forecast in zip(fitters, forecasts, strict=True)
        ]

    def _base(self, fit: FittedModel, origin: Origin, is_calibrated: bool) -> Forecast:
        """The model's own forecast, on the scale of the data."""
        if is_calibrated:
            return self.pool.ready_to_calibrate(fit, origin, self._horizon)
        return fit.forecast(self._horizon).closed_at(fit.data.closed_ahead(self._horizon))

    def _totals(self, name: str, origin: Origin) -> list[Totals]:
        """Sums of the published means, with the spread that the model's errors give them."""
        model, horizon, options = self.fitters[0].named[name], self._horizon, self.options
        calibration = self.pool.calibration(name, origin, horizon, of_totals=True)
        by_step = self.pool.calibration(name, origin, horizon)

        def of_chunk(pair: tuple[Fitter, Forecast]) -> Totals:
            fit, published = pair[0].earlier(*origin).fit(model), pair[1]
            spans, base = (
                spans_of(fit.data, options.totals, horizon),
                self._base(fit, origin, bool(by_step)),
            )
            total, unreconciled = summed(base, fit, *spans.ahead), base
            if calibration and by_step:
                like = Likeness.of(fit.data)
                total = calibration.apply(total, like, np.maximum(spans.stop - 1, 0))
                unreconciled = by_step.apply(base, like)
            total = following(total, unreconciled, published, *spans.ahead)
            steps = over(~fit.data.closed_ahead(horizon), *spans.ahead)
            floor = np.maximum(fit.floor(), -np.inf if options.lower is None else options.lower)
            ceiling = None if options.upper is None else steps * options.upper
            total = total.rounded().bounded(np.where(steps > 0, steps * floor, 0), ceiling)
            so_far, estimated, lacking = past_of(spans, fit)
            return Totals(spans, so_far, lacking, shifted(total, so_far + estimated))

        pairs = zip(self.fitters, self._publish(name, origin), strict=True)
        return in_threads(of_chunk, list(pairs), self.jobs)


def _only(by_chunk: list[dict[str, list[Result]]]) -> list[dict[str, Result]]:
    return [{name: own for name, (own,) in chunk.items()} for chunk in by_chunk]
