"""From fits to published figures. Forecasts, backtests and paths all take `_publish`."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.fitter import END, Fitter, Origin
from nightcast.workflow.hierarchy.reconciling import reconciled
from nightcast.workflow.hierarchy.structure import Hierarchy, HierarchyOptions, parse
from nightcast.workflow.parallel import in_threads
from nightcast.workflow.plan import AccuracyOptions, ForecastOptions
from nightcast.workflow.pooling.pool import SamplePool
from nightcast.workflow.uncertainty.simulation import (
    PathOptions,
    with_paths,
    with_simulated_intervals,
)

Forecasts = dict[str, Forecast]  # by model
Backtests = dict[str, list[Forecast]]  # by model, then by origin


@dataclass(frozen=True)
class Forecaster:
    """Has a fitter for each chunk of a panel, and gives a result for each."""

    fitters: Sequence[Fitter]
    pool: SamplePool
    options: ForecastOptions
    hierarchy: HierarchyOptions | None = None
    jobs: int = 1

    def ahead(self, paths: PathOptions | None = None) -> list[Forecasts]:
        self.pool.train_ahead(self.fitters[0], [END])
        by_model = {name: self._publish(name, END, paths) for name in self.fitters[0].named}
        return [{name: own[k] for name, own in by_model.items()} for k in range(len(self.fitters))]

    def backtests(self, scheme: AccuracyOptions) -> list[Backtests]:
        origins = scheme.test_origins(self.fitters[0].horizon)
        self.pool.train_ahead(self.fitters[0], origins)
        by_model = {
            name: [self._publish(name, origin) for origin in origins]
            for name in self.fitters[0].named
        }
        return [
            {name: [each[k] for each in by_origin] for name, by_origin in by_model.items()}
            for k in range(len(self.fitters))
        ]

    def _publish(
        self, name: str, origin: Origin, paths: PathOptions | None = None
    ) -> list[Forecast]:
        fitters = [fitter.earlier(*origin) for fitter in self.fitters]
        model, horizon, options = fitters[0].named[name], fitters[0].horizon, self.options
        calibration = self.pool.calibration(name, origin, horizon)

        def unreconciled(fitter: Fitter) -> Forecast:
            # A fit stands only if its forecasts over the fitter's horizon are not absurd.
            fit = fitter.fit(model)
            forecast = fit.forecast(horizon)  # transformed back to the scale of the data
            if paths:
                forecast = with_paths(forecast, fit, paths)
            if calibration:
                forecast = calibration.apply(forecast)
            elif model.intervals in ("simulated", "bootstrap"):
                forecast = with_simulated_intervals(forecast, fit, model.intervals == "bootstrap")
            return forecast.closed_at(fitter.data.closed_ahead(horizon))

        forecasts = in_threads(unreconciled, fitters, self.jobs)
        if self.hierarchy and self.hierarchy.method != "none":
            keys = pl.concat(fitter.data.keys for fitter in fitters)
            nodes, method = (
                Hierarchy.of(keys, parse(self.hierarchy.structure)),
                self.hierarchy.method,
            )
            forecasts = reconciled(nodes, method, name, fitters, forecasts, options.lower)
        return [
            forecast.bounded(fitter.fit(model).floor())
            .bounded(options.lower, options.upper)
            .closed_at(fitter.data.closed_ahead(horizon))
            for fitter, forecast in zip(fitters, forecasts, strict=True)
        ]
