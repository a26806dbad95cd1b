"""A chunk of series with its fitted models, and the tables that they give."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from nightcast.models.base import join_texts, text_where
from nightcast.numerics.correlation import portmanteau
from nightcast.numerics.tails import student_tails
from nightcast.series import PanelData
from nightcast.workflow.accuracy import Holdout, Scales, backtest_accuracy, training_accuracy
from nightcast.workflow.calibration import Calibration, small_panel_note
from nightcast.workflow.columns import MABLE, TIME, block, column, table
from nightcast.workflow.distribution import Forecast, is_made
from nightcast.workflow.fitter import Fitter
from nightcast.workflow.outcome import Outcome
from nightcast.workflow.plan import AccuracyOptions, ForecastOptions, level_name
from nightcast.workflow.simulation import with_simulated_intervals
from nightcast.workflow.terms import require_future

# For a model's name, the number of points left out, the window and the horizon
Calibrations = Callable[[str, int, int | None, int], Calibration]
Backtests = Mapping[str, Sequence[Forecast]]  # by model, then by origin


@dataclass(frozen=True)
class Chunk:
    fitter: Fitter
    calibrations: Calibrations
    pooled_series: int
    reconciles: bool

    @property
    def data(self) -> PanelData:
        return self.fitter.data

    def outcomes(self) -> Iterator[tuple[str, Outcome]]:
        return ((name, self.fitter.fit(model)) for name, model in self.fitter.named.items())

    def forecast(
        self, name: str, horizon: int, cut: int = 0, window: int | None = None, future: Any = None
    ) -> Forecast:
        """One model's forecast from the end, or from `cut` points before it; not yet bounded."""
        model, fitter = self.fitter.named[name], self.fitter.earlier(cut, window)
        data = fitter.data if future is None else fitter.data.with_future(future)
        outcome = fitter.fit(model)
        if cut == 0:
            self.require_future(name, horizon, data)
        forecast = outcome.forecast(horizon, data)
        if model.intervals == "calibrated":
            forecast = self.calibrations(name, cut, window, horizon).apply(forecast)
        elif model.intervals != "normal":
            bootstrap = model.intervals == "bootstrap"
            forecast = with_simulated_intervals(outcome, data, forecast, bootstrap)
        return forecast

    def bounded(
        self, forecast: Forecast, name: str, options: ForecastOptions, cut: int, window: int | None
    ) -> Forecast:
        floor = self.fitter.earlier(cut, window).fit(self.fitter.named[name]).floor()
        return forecast.bounded(floor).bounded(options.lower, options.upper)

    def require_future(self, name: str, horizon: int, data: PanelData) -> None:
        wanted = (self.fitter.ragged.tally(~np.isnan(data.values)) > 0) & ~data.skipped
        for estimator in self.fitter.estimators(self.fitter.named[name]):
            require_future(estimator, data, horizon, wanted)

    def mable_table(self) -> pl.DataFrame:
        blocks = [
            block(np.arange(self.data.count), self._mable_columns(name, outcome), name)
            for name, outcome in self.outcomes()
        ]
        return table(self.data, blocks)

    def coefficient_table(self) -> pl.DataFrame:
        blocks = []
        for name, outcome in self.outcomes():
            terms, estimates, std_errors, freedom = outcome.coefficients()
            rows, places = at = np.nonzero(np.isfinite(estimates) & ~outcome.failed[:, None])
            statistics = estimates[at] / std_errors[at]
            statistics[np.isinf(statistics)] = np.nan
            columns = {
                "term": pl.Series(terms, dtype=pl.String).gather(places),
                "estimate": estimates[at],
                "std_error": std_errors[at],
                "statistic": statistics,
                "p_value": student_tails(statistics, freedom[rows]),
            }
            blocks.append(block(rows, columns, name))
        return table(self.data, blocks)

    def fitted_table(self) -> pl.DataFrame:
        data, ragged = self.data, self.fitter.ragged
        times = data.times(ragged.rows, ragged.positions)
        blocks = []
        for name, outcome in self.outcomes():
            fitted = outcome.fitted()
            columns = {
                TIME: times,
                "actual": data.values,
                "fitted": fitted,
                "residual": data.values - fitted,
                "innovation": outcome.innovations(),
            }
            blocks.append(block(ragged.rows, columns, name))
        return table(data, blocks)

    def forecast_table(
        self, forecasts: Mapping[str, Forecast], options: ForecastOptions
    ) -> pl.DataFrame:
        blocks = [
            block(*self._steps(forecast, 0, options.levels), name)
            for name, forecast in forecasts.items()
        ]
        return table(self.data, blocks)

    def backtest_table(
        self, backtests: Backtests, options: ForecastOptions, origins: AccuracyOptions
    ) -> pl.DataFrame:
        horizon = options.steps(self.data.calendar)
        blocks = []
        for name, forecasts in backtests.items():
            for cut, forecast in zip(origins.cuts(horizon), forecasts, strict=True):
                rows, columns = self._steps(forecast, cut, options.levels)
                origin = self.data.times(rows, self.data.lengths[rows] - cut - 1)
                actual = self.fitter.held_out(cut, horizon)[is_made(forecast.mean)].ravel()
                blocks.append(block(rows, {"origin": origin, **columns, "actual": actual}, name))
        return table(self.data, blocks)

    def accuracy_table(
        self, backtests: Backtests, options: ForecastOptions, origins: AccuracyOptions
    ) -> pl.DataFrame:
        data, levels = self.data, options.levels
        horizon, rows, scales = options.steps(data.calendar), np.arange(data.count), Scales.of(data)
        cuts = origins.cuts(horizon)
        holdout = Holdout.of(self.fitter, cuts, horizon) if cuts else None
        blocks = []
        for name, outcome in self.outcomes():
            training = training_accuracy(data, outcome.fitted(), scales, levels)
            if self.reconciles:
                training["base_rmsse"] = training["rmsse"]
            blocks.append(block(rows, training, name))
            if holdout:
                blocks.append(
                    block(rows, backtest_accuracy(holdout, backtests[name], levels), name)
                )
        return table(data, blocks)

    def _steps(
        self, forecast: Forecast, cut: int, levels: Sequence[float]
    ) -> tuple[Any, dict[str, Any]]:
        made, horizon = is_made(forecast.mean), forecast.mean.shape[1]
        rows = np.repeat(np.flatnonzero(made), horizon)
        steps = np.tile(np.arange(1, horizon + 1), made.sum())
        figures = {"mean": forecast.mean, "median": forecast.median, "sd": forecast.sd}
        for level in levels:
            name = level_name(level)
            figures[f"lo_{name}"], figures[f"hi_{name}"] = forecast.interval(level)
        if forecast.base_mean is not None:
            figures["base_mean"] = forecast.base_mean
        return rows, {
            TIME: self.data.times(rows, self.data.lengths[rows] - cut - 1 + steps),
            "h": steps,
            **{name: values[made].ravel() for name, values in figures.items()},
        }

    def _mable_columns(self, name: str, outcome: Outcome) -> dict[str, pl.Series]:
        data, ragged, model = self.data, self.fitter.ragged, self.fitter.named[name]
        summary, period = outcome.summary(), model.period or data.calendar.period
        dof = outcome.lb_dof()
        tests = portmanteau(outcome.innovations(), ragged, period, dof)
        summary |= tests._asdict() | {"lb_dof": dof, "sigma2": summary["sigma"] ** 2}
        undefined = np.full(data.count, np.nan)
        columns = {
            key: np.where(
                outcome.failed, np.array(None if dtype == pl.String else np.nan), summary[key]
            )
            if key in summary
            else undefined
            for key, dtype in MABLE.items()
        }
        notes = [data.notes, np.where(data.skipped, np.array(None), outcome.notes())]
        if model.intervals == "calibrated" and (note := small_panel_note(self.pooled_series)):
            notes.append(text_where(~outcome.failed, note))
        observed = ragged.tally(~np.isnan(data.values))
        statuses = {
            "skipped": data.skipped,
            "failed": outcome.failed,
            "fallback": outcome.fell_back,
        }
        columns |= {
            "status": np.select(list(statuses.values()), list(statuses), "ok").astype(object),
            "note": join_texts(*notes),
            "n_obs": observed,
            "n_missing": data.lengths - observed,
            "period": np.full(data.count, period),
        }
        return {key: column(key, columns[key], dtype) for key, dtype in MABLE.items()}
