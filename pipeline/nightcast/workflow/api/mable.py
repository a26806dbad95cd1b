"""The model table, and the verbs that read it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl

from nightcast.errors import FallbackWarning, InputError, warn
from nightcast.hints import with_hints
from nightcast.options import Options
from nightcast.series import Layout, PanelData, as_lazy
from nightcast.series.panel.data import widen
from nightcast.series.reading.sources import scan_sheet, with_lines
from nightcast.series.sheets.cells import Sheet
from nightcast.series.structure import HierarchyOptions, Method, leaf_keys
from nightcast.series.tidying.overrides import read_overrides
from nightcast.workflow.api.display import Overview, Text, not_as_asked
from nightcast.workflow.api.trial import log_tracebacks, tried
from nightcast.workflow.fitting.context import END
from nightcast.workflow.fitting.stored_fits import fits_frame, joined_fits, recall
from nightcast.workflow.fitting.terms import check_terms
from nightcast.workflow.fitting.updates import Reapply, Refit, Start
from nightcast.workflow.forecasting.actuals import by_step, read_actuals
from nightcast.workflow.forecasting.spans import check_spans, lead_time_warnings, steps_needed
from nightcast.workflow.learnt import Learnt
from nightcast.workflow.orders.stocktake import SHEET_NAMES, Stocktake, take_stock
from nightcast.workflow.orders.terms import Listing
from nightcast.workflow.orders.tonight import order_warnings
from nightcast.workflow.plan import (
    BEST,
    AccuracyOptions,
    AnomalyOptions,
    DiagnosticsOptions,
    Figure,
    ForecastOptions,
    OrderOptions,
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


@with_hints
class Mable:
    """Models fitted to every series of a panel. `Panel.model` and `load` make one.

    Start with `forecast`, `accuracy`, `report` and `save`. Each table is a polars frame, which has
    to_pandas(). A call gives one FallbackWarning if any series did not get the model asked for.

    horizon       Steps ahead. By default two seasons, or that of the run for a loaded mable.
    levels        Intervals, in percent. By default 80 and 95, which give lo_80, hi_80 and so on.
    quantiles     Probabilities: 0.9 gives the column q_90.
    lower, upper  Bounds on every forecast.
    future        A frame of the keys, the index and the regressors, over the horizon.
    origins       How many backtests, each `step` before the next and fitted to `window` points.
    """

    def __init__(self, solver: Solver, plan: Plan) -> None:
        self._solver, self._data, self._plan = solver, solver.material.data, plan
        solver.tells_progress = plan.is_costly
        self._open_horizon = plan.reaching_open_times(
            [self._data], self._data.calendar
        ).forecast.horizon

    def __repr__(self) -> str:
        return self._overview().as_text()

    def _repr_html_(self) -> str:
        return self._overview().as_html()

    def _overview(self) -> Overview:
        return Overview(Results(self._solver, self._asking()).scan("mable").collect())

    def glance(self) -> pl.DataFrame:
        """One row per series and model: what was fitted, and how well."""
        return _with_all_columns(self._of_fits("mable"))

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
        results, wanted = Results(self._solver, self._asking()), ["mable", "coefficients"]
        if self._plan.has_effects and self._solver.refusal(results.plan) is None:
            wanted.append("effects")
        tables = [results.scan(name).collect() for name in wanted]
        tables[0] = _with_all_columns(tables[0])
        if message := not_as_asked(of_series(tables[0], key)):
            warn(message, FallbackWarning)
        reports = []
        for row in keys.rows() if names else [()]:
            values = dict(zip(names, row, strict=True))
            title = ", ".join(f"{name}={value}" for name, value in values.items())
            text = describe_models(*(of_series(each, values) for each in tables))
            reports.append(f"Series: {title or self._data.response}\n{text}")
        return Text("\n\n".join(reports))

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

    def orders(
        self,
        stock: Any = None,
        *,
        incoming: Any = None,
        lead_time: Figure | None = None,
        review: Figure | None = None,
        service: Figure | None = None,
        holding_cost: Figure | None = None,
        shortage_cost: Figure | None = None,
        pack: Figure | None = None,
        minimum: Figure | None = None,
        horizon: int | None = None,
        model: str | None = None,
        overrides: Any = None,
        lower: float | None = None,
        upper: float | None = None,
        future: Any = None,
    ) -> pl.DataFrame:
        """Tonight's order for each series, from `final`, for a `service` level or for two costs.

        `stock` has the keys and on_hand, and `incoming` the keys, due and quantity. Each is a table
        or the path of one. An order can be sold from step lead_time + 1, and the next is placed
        `review` steps later. Any figure may name an attribute.
        """
        plan = _with_terms(
            self._asking(horizon=horizon, lower=lower, upper=upper),
            lead_time=lead_time,
            review=review,
            service=service,
            holding_cost=holding_cost,
            shortage_cost=shortage_cost,
            pack=pack,
            minimum=minimum,
        )
        if stock is None and (incoming is not None or not self._plan.places_orders):
            raise InputError(
                "Orders need the stock on hand. Pass stock=, with the keys and on_hand."
            )
        if stock is not None and incoming is None and plan.orders and plan.orders.incoming:
            warn("With a new stock, the run's incoming is not used. Pass incoming= too.")
        taken = self._take_stock(plan, stock, incoming)
        rows = self._final("orders", plan, model, overrides, future, taken.stock)
        for doubt in (*taken.doubts, *order_warnings(rows)):
            warn(doubt)
        return rows

    def order_replay(
        self,
        replay: int | None = None,
        *,
        lead_time: Figure | None = None,
        review: Figure | None = None,
        service: Figure | None = None,
        holding_cost: Figure | None = None,
        shortage_cost: Figure | None = None,
        pack: Figure | None = None,
        minimum: Figure | None = None,
        horizon: int | None = None,
        lower: float | None = None,
        upper: float | None = None,
    ) -> pl.DataFrame:
        """The service, stock and cost that each model's `orders` would have given.

        It goes over `replay` past reviews, and fits each model again at each of them.
        """
        plan = _with_terms(
            self._asking(horizon=horizon, lower=lower, upper=upper),
            replay=replay,
            lead_time=lead_time,
            review=review,
            service=service,
            holding_cost=holding_cost,
            shortage_cost=shortage_cost,
            pack=pack,
            minimum=minimum,
        )
        if not (plan.orders and plan.orders.replay):
            raise InputError("A replay needs a number of past reviews. Pass one, such as 26.")
        self._take_stock(plan)
        return self._table("order_replay", plan)

    def anomalies(self, *, level: float | None = None) -> pl.DataFrame:
        """Series that are late or frozen, and new values outside the `level` interval."""
        options = AnomalyOptions(**_overlay(self._plan.anomalies, {"level": level}))
        return self._table("anomalies", replace(self._asking(), anomalies=options))

    def save(self, folder: str | Path) -> None:
        """Write its tables and models to a folder, which `nightcast.load` reads.

        It is saved for its default horizon. To keep `auto`'s forecast(12), use with_horizon(12).
        """
        plan = self._asking(totals=self._plan.forecast.totals).resolved(self._data.calendar)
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
        asked = DiagnosticsOptions(tables=("effects",))
        return self._table(
            "effects", replace(self._asking(horizon=horizon), diagnostics=asked), future
        )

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
        actuals: Any = None,
        future: Any = None,
        steps: Sequence[int] | None = None,
    ) -> pl.DataFrame:
        """Errors such as mae, rmse and mase, in rows whose `type` is "training" or "test".

        `actuals` is a frame of later values, with the panel's columns, to test the forecasts on.
        Its regressors serve as `future`. Without it, a horizon or origins tests on `backtest`.
        `steps` has the first and last step to test on, such as [8, 14].
        """
        if getattr(horizon, "shape", None):
            raise InputError("The first argument is the horizon. Write accuracy(actuals=frame).")
        plan = self._asking(horizon=horizon, levels=levels, lower=lower, upper=upper)
        plan = _with_origins(plan, 0, steps=steps)
        if actuals is not None and (origins or step or window):
            raise InputError("Test either on actuals, or on backtests with origins. Remove one.")
        if actuals is not None:
            return self._read(self._scored_on(actuals, plan, horizon, future), "accuracy")
        if future is not None:
            raise InputError("A backtest reads its regressors from the panel. Remove future.")
        fewest = int(horizon is not None or steps is not None)
        plan = _with_origins(plan, fewest, origins=origins, step=step, window=window)
        if steps is not None:
            plan.check_accuracy(self._data.calendar)
        return self._table("accuracy", plan)

    def comparison(
        self,
        against: str | None = None,
        *,
        horizon: int | None = None,
        origins: int | None = None,
        step: int | None = None,
        window: int | None = None,
        steps: Sequence[int] | None = None,
        lower: float | None = None,
        upper: float | None = None,
    ) -> pl.DataFrame:
        """Each model's backtest errors beside those of the model `against`, and a verdict."""
        plan = self._asking(horizon=horizon, lower=lower, upper=upper)
        given = {"origins": origins, "step": step, "window": window, "steps": steps}
        plan = _with_origins(plan, 1, against=against, **given)
        if plan.accuracy.against is None:
            raise InputError("A comparison needs the name of the model to compare with. Pass one.")
        plan.check_accuracy(self._data.calendar)
        return self._table("comparison", plan)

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
        """With another default horizon. `auto`, `boost` and `pretrained` are fitted for one."""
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
        options["horizon"] = options["horizon"] or self._open_horizon
        return replace(self._plan, forecast=ForecastOptions(**options))

    def _with_spans(self, totals: Any, **given: Any) -> Plan:
        """By default the one span is the horizon, and the horizon the longest number of steps."""
        options, calendar = self._asking(totals=totals, **given).forecast, self._data.calendar
        spans = options.totals or (options.steps(calendar),)
        horizon = given["horizon"] or self._plan.forecast.horizon
        horizon = horizon or steps_needed(self._data, spans, options.steps(calendar))
        check_spans(spans, calendar, horizon, self._data.attribute_history)
        options = options.model_copy(update={"totals": spans, "horizon": horizon})
        for warning in lead_time_warnings(self._data.attributes, options):
            warn(warning)
        return replace(self._plan, forecast=options)

    def _scored_on(self, actuals: Any, plan: Plan, horizon: int | None, future: Any) -> Results:
        data = PanelData.concat(self._solver.tonight())
        if hasattr(actuals, "_series_for"):  # a Panel, which can read raw events and wide tables
            later = actuals._series_for(Plan({}))
        else:
            later = read_actuals(actuals, data, plan.hierarchy)
            is_planned = plan.regressors and hasattr(actuals, "columns")
            if future is None and is_planned and set(plan.regressors) & set(actuals.columns):
                future = actuals
        actual = by_step(later, data, plan.hierarchy)
        steps = horizon or actual.shape[1]
        actual = widen(actual[:, :steps], steps)
        actual[data.closed_ahead(steps) & (not data.gaps_are_zero)] = np.nan
        plan = replace(plan, forecast=plan.forecast.model_copy(update={"horizon": steps}))
        return Results(self._solver, plan, future, actuals=actual)

    def _of_fits(self, name: str, lags: int | None = None) -> pl.DataFrame:
        return self._table(name, replace(self._asking(), diagnostics=DiagnosticsOptions(lags=lags)))

    def _of_backtests(self, name: str, plan: Plan) -> pl.DataFrame:
        if not plan.accuracy.origins:
            raise InputError("A backtest needs an origin. Pass origins=1 or more.")
        return self._table(name, plan)

    def _final(
        self,
        name: str,
        plan: Plan,
        model: str | None,
        overrides: Any,
        future: Any,
        stock: pl.DataFrame | None = None,
    ) -> pl.DataFrame:
        options = plan.forecast.model_copy(update={"final": model or plan.forecast.final or BEST})
        plan, doubts = replace(plan, forecast=options), list[str]()
        plan = _with_origins(plan, int(len(plan.finalists) > 1))
        plan.check_final()
        if overrides is not None:
            data, table = self._data, _with_lines(overrides, "the overrides")
            layout = Layout(
                key=list(leaf_keys(data.keys.columns, plan.hierarchy, data.attribute_history)),
                index=data.index,
                response=data.response,
                attributes=list(data.attribute_history),
                date_order=data.date_order,
            )
            first = self._solver.night.last_tick + 1
            ahead = range(first, first + options.steps(data.calendar))
            found, doubts = read_overrides(table, layout, data.calendar, ahead)
            plan = replace(plan, overrides=tuple(found))
        results = Results(self._solver.catching_up, plan, future, stock=stock)
        rows = self._read(results, name)
        final = results.final
        for doubt in (
            *doubts,
            *(final.price_warnings() if overrides is None else final.warnings()),
        ):
            warn(doubt)
        return rows

    def _take_stock(self, plan: Plan, *tables: Any) -> Stocktake:
        data, last_tick = self._data, self._solver.night.last_tick
        sheets = (
            None if table is None else Sheet.beside(data, _with_lines(table, f"the {name}"), name)
            for table, name in zip(tables, SHEET_NAMES, strict=False)
        )
        return take_stock(Listing.of(data, plan.hierarchy), plan, data.calendar, last_tick, *sheets)

    def _table(self, name: str, plan: Plan, future: Any = None) -> pl.DataFrame:
        return self._read(Results(self._solver, plan, future), name)

    def _read(self, results: Results, name: str) -> pl.DataFrame:
        logged = set(self._solver.tracebacks)
        rows = results.scan(name).collect()
        log_tracebacks({x: text for x, text in self._solver.tracebacks.items() if x not in logged})
        statuses, count = results.statuses(), results.substitutes_in_backtests()
        lines = [] if statuses is None else not_as_asked(statuses).splitlines()
        lines += [f"Not as asked: {count:,} of the backtests' fits."] * (count > 0)
        if lines:
            warn("\n".join(lines), FallbackWarning)
        return rows


def mable_of(data: PanelData, plan: Plan, jobs: int, start: Start) -> Mable:
    """Its models are fitted when a verb first needs them, since some are trained for a horizon."""
    with np.errstate(all="ignore"):
        for model in plan.models.values():
            check_terms(model, data)
    plan = tried(plan, lambda _: data, 1, data.calendar)
    material = Material(data, start, Learnt(data.count, len(data.values)))
    return Mable(Solver(material, plan, Night.of(data, bool(plan.finalists)), jobs), plan)


def _with_all_columns(mable: pl.DataFrame) -> pl.DataFrame:
    """An older format lacks some."""
    return mable.with_columns(pl.lit(None, MABLE[x]).alias(x) for x in MABLE if x not in mable)


def _with_origins(plan: Plan, fewest: int, **given: Any) -> Plan:
    raised = plan.accuracy.model_copy(update={"origins": max(plan.accuracy.origins, fewest)})
    return replace(plan, accuracy=AccuracyOptions(**_overlay(raised, given)))


def _with_terms(plan: Plan, **given: Any) -> Plan:
    """A service level takes the place of a stored run's costs, and costs that of its level."""
    kept = plan.orders.model_dump() if plan.orders else {}
    given = {name: each for name, each in given.items() if each is not None}
    if "service" in given:
        kept |= {"holding_cost": None, "shortage_cost": None}
    elif {"holding_cost", "shortage_cost"} & given.keys():
        kept["service"] = None
    return replace(plan, orders=OrderOptions(**kept | given))


def _with_lines(table: Any, name: str) -> pl.LazyFrame:
    """A frame or a file, with each row's line."""
    is_file = isinstance(table, str | Path)
    return scan_sheet(str(table), name) if is_file else with_lines(as_lazy(table), name)


def _overlay(options: Options, given: Mapping[str, Any]) -> dict[str, Any]:
    return options.model_dump() | {name: v for name, v in given.items() if v is not None}
