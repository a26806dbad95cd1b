"""The model table, and the verbs that read it."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import polars as pl
from pydantic import Field, StrictInt

from nightcast.errors import InputError
from nightcast.options import Options
from nightcast.series import PanelData
from nightcast.workflow import diagnostics
from nightcast.workflow.chunk import Chunk
from nightcast.workflow.columns import output_names
from nightcast.workflow.describing import describe_models
from nightcast.workflow.fitter import Fitter
from nightcast.workflow.forecaster import Forecaster
from nightcast.workflow.hierarchy.structure import HierarchyOptions, Method
from nightcast.workflow.memory import Memory, fits_frame, recall
from nightcast.workflow.parallel import in_threads, split
from nightcast.workflow.paths import interpolation_table, path_table
from nightcast.workflow.plan import AccuracyOptions, DiagnosticsOptions, ForecastOptions, Plan
from nightcast.workflow.pooling import Pool

if TYPE_CHECKING:
    from nightcast.workflow.panel import Panel

MOST_REPORTED = 20


class PathOptions(Options):
    times: StrictInt = Field(ge=1, le=1_000_000)
    seed: StrictInt = Field(ge=0)


class Mable:
    """Models fitted to every series of a panel. `Panel.model` and `load` make one.

    Each verb returns a polars frame with the columns of the job's table of the same purpose.
    A forecast option that is left out is that of the run for a loaded mable, or else the default.
    """

    def __init__(
        self,
        data: PanelData,
        plan: Plan,
        jobs: int,
        past: Memory,
        calibrations: Mapping[str, Any] | None = None,
    ) -> None:
        self._data, self._plan, self._jobs = data, plan, jobs
        self._pool = Pool(data, plan, jobs, calibrations)
        horizon = plan.forecast.steps(data.calendar)
        self._chunks = []
        for rows in split(data, jobs):
            own = replace(past, fits={name: fits[rows] for name, fits in past.fits.items()})
            fitter = Fitter(data.take(rows), plan.models, horizon, own)
            self._chunks.append(Chunk(fitter, self._pool.get, self._pool.series, plan.reconciles))
        self._forecaster = Forecaster(self._chunks, jobs, plan.hierarchy)
        if not past.verbatim:
            in_threads(lambda chunk: list(chunk.outcomes()), self._chunks, jobs)

    def __repr__(self) -> str:
        return f"<Mable of {self._data.count:,} series: {', '.join(self._plan.models)}>"

    def glance(self) -> pl.DataFrame:
        """One row per series and model: what was fitted, and how well."""
        return self._gather(Chunk.mable_table)

    def tidy(self) -> pl.DataFrame:
        """The coefficients, with standard errors where the kind has them."""
        return self._gather(Chunk.coefficient_table)

    def augment(self) -> pl.DataFrame:
        """Fitted values, residuals and innovations."""
        return self._gather(Chunk.fitted_table)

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
        mable, coefficients = self.glance(), self.tidy()
        reports = []
        for row in keys.rows() if names else [()]:
            values = dict(zip(names, row, strict=True))
            title = ", ".join(f"{name}={value}" for name, value in values.items())
            text = describe_models(of_series(mable, values), of_series(coefficients, values))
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
        self._pool.prepare(options.steps(self._data.calendar))
        forecasts = self._forecaster.ahead(options, future)
        return self._gather(lambda chunk, own: chunk.forecast_table(own, options), forecasts)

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
        scheme = self._origins(1, origins=origins, step=step, window=window)
        if not scheme.origins:
            raise InputError("A backtest needs an origin. Pass origins=1 or more.")
        return self._scored(Chunk.backtest_table, options, scheme)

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
        return self._scored(Chunk.accuracy_table, options, scheme)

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
        PathOptions(times=times, seed=seed)
        self._pool.prepare(options.steps(self._data.calendar))

        def table(chunk: Chunk) -> pl.DataFrame:
            data = chunk.data if future is None else chunk.data.with_future(future)
            return path_table(chunk, data, options, times, seed, bootstrap)

        return self._gather(table)

    def interpolate(self) -> pl.DataFrame:
        """Each series with its missing values filled by each model."""
        return self._gather(interpolation_table)

    def refit(self, panel: "Panel", *, reestimate: bool = True) -> "Mable":
        """The same models on new data, with no search. A new series is searched for."""
        if self._plan.hierarchy and not panel._hierarchy:
            panel = panel.aggregate(self._plan.hierarchy.structure)
        data = panel._read(self._plan.regressors)
        earlier = []
        for chunk in self._chunks:
            list(chunk.outcomes())
            fits = chunk.fitter.past.fits if chunk.fitter.past.verbatim else {}
            fits = fits | {name: outcome.stored for name, outcome in chunk.fitter.outcomes.items()}
            earlier.append(fits_frame(chunk.data.keys, fits))
        past = Memory(recall(pl.concat(earlier), data.keys), reestimate=reestimate, updating=True)
        return Mable(data, self._plan, self._jobs, past)

    def reconcile(self, method: Method = "mint_shrink") -> "Mable":
        """The same fits, with forecasts that add up. The panel must come from `aggregate`."""
        if self._plan.hierarchy is None:
            raise InputError("There is no hierarchy. Fit the models to panel.aggregate(structure).")
        hierarchy = HierarchyOptions(structure=self._plan.hierarchy.structure, method=method)
        twin = copy(self)
        twin._plan = replace(self._plan, hierarchy=hierarchy)
        twin._chunks = [replace(chunk, reconciles=twin._plan.reconciles) for chunk in self._chunks]
        twin._forecaster = Forecaster(twin._chunks, self._jobs, hierarchy)
        return twin

    def residual_acf(self, lags: int | None = None) -> pl.DataFrame:
        """The ACF and PACF of the innovations."""
        DiagnosticsOptions(lags=lags)
        return self._gather(lambda chunk: diagnostics.residual_acf(chunk, lags))

    def residual_tests(self, lags: int | None = None) -> pl.DataFrame:
        """Ljung-Box and Box-Pierce tests of the innovations."""
        DiagnosticsOptions(lags=lags)
        return self._gather(lambda chunk: diagnostics.residual_tests(chunk, lags))

    def roots(self) -> pl.DataFrame:
        """The AR and MA roots of the ARIMA models."""
        return self._gather(diagnostics.roots)

    def candidates(self) -> pl.DataFrame:
        """The models that each ARIMA search tried, with their scores."""
        return self._gather(diagnostics.candidates)

    def outliers(self) -> pl.DataFrame:
        """The points that models with `outliers=True` set aside."""
        return self._gather(diagnostics.outliers)

    def _scored(
        self, table: Callable[..., pl.DataFrame], options: ForecastOptions, scheme: AccuracyOptions
    ) -> pl.DataFrame:
        self._pool.prepare(options.steps(self._data.calendar), scheme)
        backtests = self._forecaster.backtests(options, scheme)
        return self._gather(lambda chunk, own: table(chunk, own, options, scheme), backtests)

    def _gather(self, table: Callable[..., pl.DataFrame], *by_chunk: Sequence[Any]) -> pl.DataFrame:
        arguments = list(zip(self._chunks, *by_chunk, strict=True))
        return pl.concat(in_threads(lambda each: table(*each), arguments, self._jobs))

    def _options(self, **given: Any) -> ForecastOptions:
        options = ForecastOptions(**_overlay(self._plan.forecast, given))
        self._plan.check_bounds(options)
        return options

    def _origins(self, fewest: int, **given: Any) -> AccuracyOptions:
        planned = self._plan.accuracy
        raised = planned.model_copy(update={"origins": max(planned.origins, fewest)})
        return AccuracyOptions(**_overlay(raised, given))


def _overlay(options: Options, given: Mapping[str, Any]) -> dict[str, Any]:
    return options.model_dump() | {name: v for name, v in given.items() if v is not None}
