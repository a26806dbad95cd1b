"""The model table, and the verbs that read it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.options import Options
from nightcast.series import Layout, PanelData, as_lazy
from nightcast.series.reading.sources import scan_sheet, with_lines
from nightcast.series.structure import HierarchyOptions, Method, leaf_keys
from nightcast.series.tidying.overrides import read_overrides
from nightcast.workflow.api.trial import log_tracebacks, tried
from nightcast.workflow.fitting.context import END
from nightcast.workflow.fitting.stored_fits import fits_frame, joined_fits, recall
from nightcast.workflow.fitting.terms import check_terms
from nightcast.workflow.fitting.updates import Reapply, Refit, Start
from nightcast.workflow.forecasting.spans import check_spans, lead_time_warnings, steps_needed
from nightcast.workflow.learnt import Learnt
from nightcast.workflow.plan import (
    BEST,
    AccuracyOptions,
    AnomalyOptions,
    DiagnosticsOptions,
    ForecastOptions,
    Plan,
)
from nightcast.workflow.results.results import Results
from nightcast.workflow.results.solver import Material, Solver
from nightcast.workflow.results.storing import save
from nightcast.workflow.tables.columns import MABLE, output_names
from nightcast.workflow.tables.describing import describe_models
from nightcast.workflow.uncertainty.simulation import PathOptions
from nightcast.workflow.watching.night import Night

MOST_REPORTED = 20


class PanelLike(Protocol):
    """What `refit` needs of a `Panel`."""

    def _series_for(self, plan: Plan) -> PanelData: ...


class Mable:
    """Models fitted to every series of a panel. `Panel.model` and `load` make one.

    Each verb returns a polars frame with the columns of the job's table of the same purpose.
    A forecast option that is left out is that of the run for a loaded mable, or else the default.
    """

    def __init__(self, solver: Solver, plan: Plan) -> None:
        self._solver, self._data, self._plan = solver, solver.material.data, plan

    def __repr__(self) -> str:
        return f"<Mable of {self._data.count:,} series: {', '.join(self._plan.models)}>"

    def glance(self) -> pl.DataFrame:
        """One row per series and model: what was fitted, and how well."""
        rows = self._of_fits("mable")
        lacking = [name for name in MABLE if name not in rows]  # in an older format
        return rows.with_columns(pl.lit(None, MABLE[name]).alias(name) for name in lacking)

    def tidy(self) -> pl.DataFrame:
        """The coefficients, with standard errors where the kind has them."""
        return self._of_fits("coefficients")

    def augment(self) -> pl.DataFrame:
        """Fitted values, residuals and innovations."""
        return self._of_fits("fitted")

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
        if self._plan.has_effects and self._solver.refusal(self._plan) is None:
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
        quantiles: Sequence[float] | None = None,
    ) -> pl.DataFrame:
        """Forecasts with intervals. `future` is a table of the regressors over the horizon."""
        plan = self._asking(
            horizon=horizon, levels=levels, lower=lower, upper=upper, quantiles=quantiles
        )
        return self._table("forecasts", plan, future)

    def totals(
        self,
        totals: int | str | Sequence[int | str] | None = None,
        *,
        horizon: int | None = None,
        levels: Sequence[float] | None = None,
        lower: float | None = None,
        upper: float | None = None,
        future: Any = None,
        quantiles: Sequence[float] | None = None,
    ) -> pl.DataFrame:
        """Sums over the next so many steps, or over calendar spans such as "1mo"."""
        plan = self._with_spans(
            totals, horizon=horizon, levels=levels, lower=lower, upper=upper, quantiles=quantiles
        )
        return self._table("totals", plan, future)

    def final(
        self,
        horizon: int | None = None,
        *,
        model: str | None = None,
        overrides: Any = None,
        levels: Sequence[float] | None = None,
        lower: float | None = None,
        upper: float | None = None,
        future: Any = None,
        quantiles: Sequence[float] | None = None,
    ) -> pl.DataFrame:
        """One forecast for each series: that of `model`, or the "best", after any `overrides`.

        The overrides are a table or the path of one, as `forecast.overrides` takes it.
        """
        plan = self._asking(
            horizon=horizon, levels=levels, lower=lower, upper=upper, quantiles=quantiles
        )
        return self._final("final", plan, model, overrides, future)

    def final_totals(
        self,
        totals: int | str | Sequence[int | str] | None = None,
        *,
        horizon: int | None = None,
        model: str | None = None,
        overrides: Any = None,
        levels: Sequence[float] | None = None,
        lower: float | None = None,
        upper: float | None = None,
        future: Any = None,
        quantiles: Sequence[float] | None = None,
    ) -> pl.DataFrame:
        """The totals of `final`."""
        plan = self._with_spans(
            totals, horizon=horizon, levels=levels, lower=lower, upper=upper, quantiles=quantiles
        )
        return self._final("final_totals", plan, model, overrides, future)

    def anomalies(self, *, level: float | None = None) -> pl.DataFrame:
        """Series that are late or frozen, and new values outside the `level` interval."""
        options = AnomalyOptions(**_overlay(self._plan.anomalies, {"level": level}))
        return self._table("anomalies", replace(self._asking(), anomalies=options))

    def save(self, folder: str | Path) -> None:
        """Write its tables and models to a folder, which `nightcast.load` reads."""
        plan = self._plan.resolved(self._data.calendar)
        save(Results(self._solver, plan), Path(folder).expanduser().resolve())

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
        quantiles: Sequence[float] | None = None,
    ) -> pl.DataFrame:
        """The totals of `backtest`, and what they came to."""
        plan = self._with_spans(
            totals, horizon=horizon, levels=levels, lower=lower, upper=upper, quantiles=quantiles
        )
        plan = _with_origins(plan, 1, origins=origins, step=step, window=window)
        return self._of_backtests("backtest_totals", plan)

    def effects(self, horizon: int | None = None, *, future: Any = None) -> pl.DataFrame:
        """How far each regressor and holiday moves each series' forecast."""
        return self._table("effects", self._asking(horizon=horizon), future)

    def explanation(self, horizon: int | None = None, *, future: Any = None) -> pl.DataFrame:
        """Each step's mean as a sum: the level, the seasons, and each regressor and holiday."""
        return self._table("explanation", self._asking(horizon=horizon), future)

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
        quantiles: Sequence[float] | None = None,
    ) -> pl.DataFrame:
        """Forecasts from earlier origins, by fits that never saw what followed, and actuals."""
        plan = self._asking(
            horizon=horizon, levels=levels, lower=lower, upper=upper, quantiles=quantiles
        )
        plan = _with_origins(plan, 1, origins=origins, step=step, window=window)
        return self._of_backtests("backtest", plan)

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
        plan = self._asking(horizon=horizon, levels=levels, lower=lower, upper=upper)
        fewest = int(horizon is not None)
        plan = _with_origins(plan, fewest, origins=origins, step=step, window=window)
        return self._table("accuracy", plan)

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
        plan = self._asking(horizon=horizon, lower=lower, upper=upper)
        paths = PathOptions(times=times, seed=seed, bootstrap=bool(bootstrap))
        return self._read(Results(self._solver, plan, future, paths), "paths")

    def interpolate(self) -> pl.DataFrame:
        """Each series with its missing values filled by each model."""
        return self._of_fits("interpolated")

    def refit(self, panel: PanelLike, *, reestimate: bool = True) -> "Mable":
        """The same models on new data, with no search. A new series is searched for."""
        data, solver = panel._series_for(self._plan), self._solver
        states = zip(solver.chunks, solver.states(self._asking(), [END]), strict=True)
        earlier = joined_fits(fits_frame(chunk.keys, state).lazy() for chunk, state in states)
        start = (Refit if reestimate else Reapply)(recall(earlier.collect(), data.keys))
        return mable_of(data, self._plan, solver.jobs, start)

    def with_horizon(self, horizon: int) -> "Mable":
        """The same estimates, as a job with this horizon has them: fallbacks depend on it."""
        options = self._asking(horizon=horizon, totals=self._plan.forecast.totals).forecast
        return Mable(self._solver, replace(self._plan, forecast=options))

    def reconcile(self, method: Method = "mint_shrink") -> "Mable":
        """The same fits, with forecasts that add up. The panel must come from `aggregate`."""
        if self._plan.hierarchy is None:
            raise InputError("There is no hierarchy. Fit the models to panel.aggregate(structure).")
        hierarchy = HierarchyOptions(structure=self._plan.hierarchy.structure, method=method)
        return Mable(self._solver, replace(self._plan, hierarchy=hierarchy))

    def residual_acf(self, lags: int | None = None) -> pl.DataFrame:
        """The ACF and PACF of the innovations."""
        return self._of_fits("residual_acf", lags)

    def residual_tests(self, lags: int | None = None) -> pl.DataFrame:
        """Ljung-Box and Box-Pierce tests of the innovations."""
        return self._of_fits("residual_tests", lags)

    def roots(self) -> pl.DataFrame:
        """The AR and MA roots of the ARIMA models."""
        return self._of_fits("roots")

    def candidates(self) -> pl.DataFrame:
        """The models that each ARIMA search tried, with their scores."""
        return self._of_fits("candidates")

    def outliers(self) -> pl.DataFrame:
        """The points that were set aside: as wild, or by a model with `outliers=True`."""
        return self._of_fits("outliers")

    def _asking(self, **given: Any) -> Plan:
        """The plan with these forecast options. It has no totals unless they are given."""
        options = _overlay(self._plan.forecast, {"totals": ()} | given)
        return replace(self._plan, forecast=ForecastOptions(**options))

    def _with_spans(self, totals: Any, **given: Any) -> Plan:
        """By default the one span is the horizon, and the horizon the longest number of steps."""
        options, calendar = self._asking(totals=totals, **given).forecast, self._data.calendar
        spans = options.totals or (options.steps(calendar),)
        horizon = options.horizon or steps_needed(self._data, spans, options.steps(calendar))
        check_spans(spans, calendar, horizon, self._data.attribute_history)
        options = options.model_copy(update={"totals": spans, "horizon": horizon})
        for warning in lead_time_warnings(self._data.attributes, options):
            warnings.warn(warning, stacklevel=3)
        return replace(self._plan, forecast=options)

    def _of_fits(self, name: str, lags: int | None = None) -> pl.DataFrame:
        return self._table(name, replace(self._asking(), diagnostics=DiagnosticsOptions(lags=lags)))

    def _of_backtests(self, name: str, plan: Plan) -> pl.DataFrame:
        if not plan.accuracy.origins:
            raise InputError("A backtest needs an origin. Pass origins=1 or more.")
        return self._table(name, plan)

    def _final(
        self, name: str, plan: Plan, model: str | None, overrides: Any, future: Any
    ) -> pl.DataFrame:
        options = plan.forecast.model_copy(update={"final": model or plan.forecast.final or BEST})
        plan, doubts = replace(plan, forecast=options), list[str]()
        plan = _with_origins(plan, int(len(plan.finalists) > 1))
        plan.check_final()
        if overrides is not None:
            is_file, data = isinstance(overrides, str | Path), self._data
            table = (
                scan_sheet(str(overrides))
                if is_file
                else with_lines(as_lazy(overrides), "the overrides")
            )
            layout = Layout(
                key=list(leaf_keys(data.keys.columns, plan.hierarchy)),
                index=data.index,
                response=data.response,
                attributes=list(data.attribute_history),
                date_order=data.date_order,
            )
            first = self._solver.night.last_tick + 1
            ahead = range(first, first + options.steps(data.calendar))
            found, doubts = read_overrides(table, layout, data.calendar, ahead)
            plan = replace(plan, overrides=tuple(found))
        results = Results(self._solver.catching_up, plan, future)
        rows = self._read(results, name)
        for doubt in (*doubts, *(results.final.warnings() if overrides is not None else ())):
            warnings.warn(doubt, stacklevel=3)
        return rows

    def _table(self, name: str, plan: Plan, future: Any = None) -> pl.DataFrame:
        return self._read(Results(self._solver, plan, future), name)

    def _read(self, results: Results, name: str) -> pl.DataFrame:
        logged = set(self._solver.tracebacks)
        rows = results.scan(name).collect()
        log_tracebacks({x: text for x, text in self._solver.tracebacks.items() if x not in logged})
        return rows


def mable_of(data: PanelData, plan: Plan, jobs: int, start: Start) -> Mable:
    """Its models are fitted when a verb first needs them, since the horizon decides which stand."""
    with np.errstate(all="ignore"):
        for model in plan.models.values():
            check_terms(model, data)
    plan = tried(plan, lambda _: data, 1, data.calendar)
    material = Material(data, start, Learnt(data.count, len(data.values)))
    return Mable(Solver(material, plan, Night.of(data, bool(plan.finalists)), jobs), plan)


def _with_origins(plan: Plan, fewest: int, **given: Any) -> Plan:
    raised = plan.accuracy.model_copy(update={"origins": max(plan.accuracy.origins, fewest)})
    return replace(plan, accuracy=AccuracyOptions(**_overlay(raised, given)))


def _overlay(options: Options, given: Mapping[str, Any]) -> dict[str, Any]:
    return options.model_dump() | {name: v for name, v in given.items() if v is not None}
