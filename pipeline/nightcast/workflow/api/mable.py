"""The model table, and the verbs that read it."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Protocol

import polars as pl

from nightcast.errors import InputError
from nightcast.models.base import Estimator
from nightcast.models.learner import Learner
from nightcast.options import Options
from nightcast.series import PanelData, with_future
from nightcast.workflow.fitting.fitter import Fitter
from nightcast.workflow.fitting.future_check import future_refusal
from nightcast.workflow.fitting.stored_fits import fits_frame, recall
from nightcast.workflow.fitting.terms import check_terms
from nightcast.workflow.fitting.updates import Loaded, Reapply, Refit, Start
from nightcast.workflow.forecasting.forecaster import Backtests, Forecaster
from nightcast.workflow.forecasting.spans import check_spans
from nightcast.workflow.hierarchy.structure import HierarchyOptions, Method
from nightcast.workflow.parallel import in_threads, split
from nightcast.workflow.plan import AccuracyOptions, DiagnosticsOptions, ForecastOptions, Plan
from nightcast.workflow.pooling.pool import SamplePool
from nightcast.workflow.tables import diagnostics
from nightcast.workflow.tables.accuracy import accuracy_table
from nightcast.workflow.tables.columns import output_names
from nightcast.workflow.tables.describing import describe_models
from nightcast.workflow.tables.effects import effect_table
from nightcast.workflow.tables.forecasts import backtest_table, forecast_table, path_table
from nightcast.workflow.tables.models import (
    coefficient_table,
    fitted_table,
    interpolation_table,
    mable_table,
)
from nightcast.workflow.tables.totals import backtest_totals_table, totals_table
from nightcast.workflow.uncertainty.simulation import PathOptions

MOST_REPORTED = 20


class PanelLike(Protocol):
    """What `refit` needs of a `Panel`."""

    def _series_for(self, plan: Plan) -> PanelData: ...


class Mable:
    """Models fitted to every series of a panel. `Panel.model` and `load` make one.

    Each verb returns a polars frame with the columns of the job's table of the same purpose.
    A forecast option that is left out is that of the run for a loaded mable, or else the default.
    """

    def __init__(
        self, data: PanelData, plan: Plan, jobs: int, start: Start, pool: SamplePool | None = None
    ) -> None:
        self._data, self._plan, self._jobs = data, plan, jobs
        self._pool = pool or SamplePool(data, plan, jobs)
        horizon = plan.forecast.steps(data.calendar)
        self._fitters = [
            Fitter(data.take(rows), plan.models, horizon, self._pool, start.take(rows))
            for rows in split(data, plan.sizing(data.calendar))
        ]
        # Verbs tend to follow each other with the same options, so the last of each is kept.
        self._last_fitters = self._fitters
        self._last_backtests: tuple[Any, list[Backtests]] = None, []
        if not isinstance(start, Loaded):
            in_threads(_estimate, self._fitters, jobs)

    def __repr__(self) -> str:
        return f"<Mable of {self._data.count:,} series: {', '.join(self._plan.models)}>"

    def glance(self) -> pl.DataFrame:
        """One row per series and model: what was fitted, and how well."""
        has_future = future_refusal(self._fitters) is None  # or else it is yet to be given
        return self._gather(lambda each: mable_table(each, self._pool.learnt.series, has_future))

    def tidy(self) -> pl.DataFrame:
        """The coefficients, with standard errors where the kind has them."""
        return self._gather(coefficient_table)

    def augment(self) -> pl.DataFrame:
        """Fitted values, residuals and innovations."""
        return self._gather(fitted_table)

    def report(self, **key: Any) -> str:
        """The models of the series with these key values, as text."""
        names = output_names(self._data.keys.columns, self._data.index)
        names.pop(self._data.index)
        for unknown in key.keys() - names.keys():
            raise InputError(f"{unknown!r} is not a key. The keys are: {', '.join(names)}.")

        def of_series(frame: pl.DataFrame, values: Mapping[str, Any]) -> pl.DataFrame:
            for name, value in values.items():
                frame = frame.filter(frame[names[name]].eq_missing(value))
            return frame

        keys = of_series(self._data.keys.rename(names), key)
        if not 1 <= keys.height <= MOST_REPORTED:
            raise InputError(f"{keys.height:,} series match. Name one by its keys: {list(names)}.")
        tables = [self.glance(), self.tidy()]
        if self._plan.has_effects and future_refusal(self._fitters) is None:
            tables.append(self.effects())
        reports = []
        for row in keys.rows() if names else [()]:
            values = dict(zip(names, row, strict=True))
            title = ", ".join(f"{name}={value}" for name, value in values.items())
            text = describe_models(*(of_series(each, values) for each in tables))
            reports.append(f"Series: {title or self._data.response}\n{text}")
        return "\n\n".join(reports)

    def forecast(
        self,
        horizon: int | None = None,
        *,
        levels: Sequence[float] | None = None,
        lower: float | None = None,
        upper: float | None = None,
        future: Any = None,
    ) -> pl.DataFrame:
        """Forecasts with intervals. `future` is a table of the regressors over the horizon."""
        options = self._options(horizon=horizon, levels=levels, lower=lower, upper=upper)
        forecaster = self._forecaster_ahead(options, future)
        return self._gather(
            lambda fitter, own: forecast_table(fitter, own, options.levels),
            forecaster.fitters,
            forecaster.ahead(),
        )

    def totals(
        self,
        totals: int | str | Sequence[int | str] | None = None,
        *,
        horizon: int | None = None,
        levels: Sequence[float] | None = None,
        lower: float | None = None,
        upper: float | None = None,
        future: Any = None,
    ) -> pl.DataFrame:
        """Sums over the next so many steps, or over calendar spans such as "1mo"."""
        options = self._with_spans(totals, horizon=horizon, levels=levels, lower=lower, upper=upper)
        forecaster = self._forecaster_ahead(options, future)
        return self._gather(
            lambda fitter, own: totals_table(fitter, own, options.levels),
            forecaster.fitters,
            forecaster.totals(),
        )

    def backtest_totals(
        self,
        totals: int | str | Sequence[int | str] | None = None,
        *,
        horizon: int | None = None,
        origins: int | None = None,
        step: int | None = None,
        window: int | None = None,
        levels: Sequence[float] | None = None,
        lower: float | None = None,
        upper: float | None = None,
    ) -> pl.DataFrame:
        """The totals of `backtest`, and what they came to."""
        options = self._with_spans(totals, horizon=horizon, levels=levels, lower=lower, upper=upper)
        scheme = self._test_origins(origins=origins, step=step, window=window)
        forecaster = self._forecaster(options)
        return self._gather(
            lambda fitter, own: backtest_totals_table(fitter, own, options.levels, scheme),
            forecaster.fitters,
            forecaster.backtest_totals(scheme),
        )

    def effects(self, horizon: int | None = None, *, future: Any = None) -> pl.DataFrame:
        """How far each regressor and holiday moves each series' forecast."""
        forecaster = self._forecaster_ahead(self._options(horizon=horizon), future)
        return self._gather(effect_table, forecaster.fitters)

    def backtest(
        self,
        horizon: int | None = None,
        *,
        origins: int | None = None,
        step: int | None = None,
        window: int | None = None,
        levels: Sequence[float] | None = None,
        lower: float | None = None,
        upper: float | None = None,
    ) -> pl.DataFrame:
        """Forecasts from earlier origins, by fits that never saw what followed, and actuals."""
        options = self._options(horizon=horizon, levels=levels, lower=lower, upper=upper)
        scheme = self._test_origins(origins=origins, step=step, window=window)
        return self._scored(backtest_table, options, scheme)

    def accuracy(
        self,
        horizon: int | None = None,
        *,
        origins: int | None = None,
        step: int | None = None,
        window: int | None = None,
        levels: Sequence[float] | None = None,
        lower: float | None = None,
        upper: float | None = None,
    ) -> pl.DataFrame:
        """Training accuracy; given a horizon or origins, the test accuracy of `backtest` too."""
        options = self._options(horizon=horizon, levels=levels, lower=lower, upper=upper)
        scheme = self._origins(int(horizon is not None), origins=origins, step=step, window=window)
        return self._scored(accuracy_table, options, scheme, self._plan.reconciles)

    def generate(
        self,
        horizon: int | None = None,
        *,
        times: int = 1,
        seed: int = 0,
        bootstrap: bool = False,
        lower: float | None = None,
        upper: float | None = None,
        future: Any = None,
    ) -> pl.DataFrame:
        """Future paths, with normal shocks or with past innovations drawn again."""
        options = self._options(horizon=horizon, lower=lower, upper=upper)
        paths = PathOptions(times=times, seed=seed, bootstrap=bool(bootstrap))
        forecaster = self._forecaster_ahead(options, future)
        return self._gather(path_table, forecaster.fitters, forecaster.ahead(paths))

    def interpolate(self) -> pl.DataFrame:
        """Each series with its missing values filled by each model."""
        return self._gather(interpolation_table)

    def refit(self, panel: PanelLike, *, reestimate: bool = True) -> "Mable":
        """The same models on new data, with no search. A new series is searched for."""
        data = panel._series_for(self._plan)
        earlier = pl.concat(in_threads(_stored_fits, self._fitters, self._jobs))
        start = (Refit if reestimate else Reapply)(recall(earlier, data.keys))
        return Mable(data, self._plan, self._jobs, start)

    def with_horizon(self, horizon: int) -> "Mable":
        """The same estimates, as a job with this horizon has them: fallbacks depend on it."""
        options = self._options(horizon=horizon)
        twin = copy(self)
        twin._plan = replace(self._plan, forecast=options)
        twin._fitters = self._fitters_for(options)
        return twin

    def reconcile(self, method: Method = "mint_shrink") -> "Mable":
        """The same fits, with forecasts that add up. The panel must come from `aggregate`."""
        if self._plan.hierarchy is None:
            raise InputError("There is no hierarchy. Fit the models to panel.aggregate(structure).")
        hierarchy = HierarchyOptions(structure=self._plan.hierarchy.structure, method=method)
        twin = copy(self)
        twin._plan = replace(self._plan, hierarchy=hierarchy)
        twin._last_backtests = None, []
        return twin

    def residual_acf(self, lags: int | None = None) -> pl.DataFrame:
        """The ACF and PACF of the innovations."""
        DiagnosticsOptions(lags=lags)
        return self._gather(lambda fitter: diagnostics.residual_acf(fitter, lags))

    def residual_tests(self, lags: int | None = None) -> pl.DataFrame:
        """Ljung-Box and Box-Pierce tests of the innovations."""
        DiagnosticsOptions(lags=lags)
        return self._gather(lambda fitter: diagnostics.residual_tests(fitter, lags))

    def roots(self) -> pl.DataFrame:
        """The AR and MA roots of the ARIMA models."""
        return self._gather(diagnostics.roots)

    def candidates(self) -> pl.DataFrame:
        """The models that each ARIMA search tried, with their scores."""
        return self._gather(diagnostics.candidates)

    def outliers(self) -> pl.DataFrame:
        """The points that models with `outliers=True` set aside."""
        return self._gather(diagnostics.outliers)

    def _fitters_for(self, options: ForecastOptions, future: Any = None) -> list[Fitter]:
        horizon = options.steps(self._data.calendar)
        if future is not None:
            return [each.facing(horizon, with_future(each.whole, future)) for each in self._fitters]
        if horizon == self._fitters[0].horizon:
            return self._fitters
        if horizon != self._last_fitters[0].horizon:
            self._last_fitters = [each.facing(horizon, each.whole) for each in self._fitters]
        return self._last_fitters

    def _forecaster(self, options: ForecastOptions, future: Any = None) -> Forecaster:
        fitters = self._fitters_for(options, future)
        return Forecaster(fitters, self._pool, options, self._plan.hierarchy, self._jobs)

    def _forecaster_ahead(self, options: ForecastOptions, future: Any) -> Forecaster:
        forecaster = self._forecaster(options, future)
        if refusal := future_refusal(forecaster.fitters):
            raise refusal
        return forecaster

    def _scored(
        self,
        table: Callable[..., pl.DataFrame],
        options: ForecastOptions,
        scheme: AccuracyOptions,
        *more: Any,
    ) -> pl.DataFrame:
        forecaster = self._forecaster(options)
        if self._last_backtests[0] != (options, scheme):
            self._last_backtests = (options, scheme), forecaster.backtests(scheme)
        return self._gather(
            lambda fitter, own: table(fitter, own, options.levels, scheme, *more),
            forecaster.fitters,
            self._last_backtests[1],
        )

    def _gather(self, table: Callable[..., pl.DataFrame], *by_chunk: Sequence[Any]) -> pl.DataFrame:
        """A table from each chunk's arguments, which by default are its fitter alone."""
        arguments = list(zip(*by_chunk or [self._fitters], strict=True))
        return pl.concat(in_threads(lambda each: table(*each), arguments, self._jobs))

    def _options(self, **given: Any) -> ForecastOptions:
        options = ForecastOptions(**_overlay(self._plan.forecast, given))
        self._plan.check_bounds(options)
        return options

    def _with_spans(self, totals: Any, **given: Any) -> ForecastOptions:
        """By default the one span is the horizon, and the horizon the longest number of steps."""
        options, calendar = self._options(totals=totals, **given), self._data.calendar
        spans = options.totals or (options.steps(calendar),)
        numbers = [span for span in spans if isinstance(span, int)]
        needed = max([*numbers, options.steps(calendar) * (len(numbers) < len(spans))])
        check_spans(spans, calendar, horizon := options.horizon or needed)
        return options.model_copy(update={"totals": spans, "horizon": horizon})

    def _test_origins(self, **given: Any) -> AccuracyOptions:
        scheme = self._origins(1, **given)
        if not scheme.origins:
            raise InputError("A backtest needs an origin. Pass origins=1 or more.")
        return scheme

    def _origins(self, fewest: int, **given: Any) -> AccuracyOptions:
        planned = self._plan.accuracy
        raised = planned.model_copy(update={"origins": max(planned.origins, fewest)})
        return AccuracyOptions(**_overlay(raised, given))


def _estimate(fitter: Fitter) -> None:
    """The part of fitting that is the same whatever horizon is asked for later."""
    for model in fitter.named.values():
        check_terms(model, fitter.data)
        if isinstance(model, Estimator) and not isinstance(model, Learner):
            fitter.estimation(model).first_attempt  # noqa: B018


def _stored_fits(fitter: Fitter) -> pl.DataFrame:
    list(fitter.named_fits())
    loaded = fitter.start.fits if isinstance(fitter.start, Loaded) else {}
    return fits_frame(fitter.data.keys, {**loaded, **fitter.stored_fits()})


def _overlay(options: Options, given: Mapping[str, Any]) -> dict[str, Any]:
    return options.model_dump() | {name: v for name, v in given.items() if v is not None}
