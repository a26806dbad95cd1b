"""The results of one plan, and the registry of every table that is made from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Matrix
from nightcast.processes.threads import in_threads
from nightcast.workflow.final.roster import Roster
from nightcast.workflow.final.tables import Final
from nightcast.workflow.fitting.context import END
from nightcast.workflow.fitting.stored_fits import fits_frame, joined_fits
from nightcast.workflow.forecasting.backtest import Backtest
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.forecasting.publishing import Forecasts
from nightcast.workflow.forecasting.totals import totals_of
from nightcast.workflow.learnt import Pooled
from nightcast.workflow.orders.replay import replay_table
from nightcast.workflow.orders.stocktake import STOCK
from nightcast.workflow.orders.tonight import MEMORY, memory_table, order_table
from nightcast.workflow.overview.comparison import PAIRED, comparison_table, paired_table
from nightcast.workflow.overview.series import series_table
from nightcast.workflow.plan import Plan
from nightcast.workflow.results.solver import Solver
from nightcast.workflow.tables import diagnostics, models
from nightcast.workflow.tables.accuracy import accuracy_table
from nightcast.workflow.tables.anomalies import anomaly_table
from nightcast.workflow.tables.comparable import COMPARABLE, comparable_accuracy
from nightcast.workflow.tables.distributions import DISTRIBUTIONS, distribution_table
from nightcast.workflow.tables.effects import effect_table
from nightcast.workflow.tables.explanation import explanation_table
from nightcast.workflow.tables.forecasts import backtest_table, forecast_table, path_table
from nightcast.workflow.tables.prices import (
    PRICES,
    REVENUE_SO_FAR,
    price_table,
    revenue_so_far_table,
)
from nightcast.workflow.tables.summary import summarise
from nightcast.workflow.tables.totals import backtest_totals_table, totals_table
from nightcast.workflow.uncertainty.simulation import PathOptions
from nightcast.workflow.watching.anomalies import find_anomalies

STORED_FITS = "state/models"


@dataclass(frozen=True)
class Results:
    """Each field is worked out when it is first read. Its lists are by chunk."""

    solver: Solver
    plan: Plan
    future: Any = None  # a table of regressors, in place of those that the panel has
    paths: PathOptions | None = None
    actuals: Matrix | None = None  # series x step: later values, to score in place of backtests
    stock: pl.DataFrame | None = None  # as STOCK has it, in place of any that a run stored

    @np.errstate(all="ignore")
    def scan(self, name: str) -> pl.LazyFrame:
        """A table as a run stored it, if it answers this plan; or else as it is worked out."""
        if name not in self._tables:
            found = self.stored(name)
            self._tables[name] = (TABLES[name].build(self) if found is None else found).lazy()
        return self._tables[name]

    def stored(self, name: str) -> pl.LazyFrame | None:
        if self.future is not None or self.actuals is not None:
            return None
        if self.stock is not None and "stock" in TABLES[name].decided_by:
            return None
        return self.solver.stored_table(name, self.plan, TABLES[name].decided_by)

    @cached_property
    def fits(self) -> list[Fits]:
        return self.solver.fits(self.plan, self.future)

    @property
    def planned_fits(self) -> list[Fits]:
        """For a table that needs the regressors' future."""
        if refusal := self.solver.refusal(self.plan, self.future):
            raise refusal
        return self.fits

    @cached_property
    def pooled(self) -> Pooled:
        return self.solver.pooled(self.plan, [END])[0]

    @cached_property
    def forecasts(self) -> list[Forecasts]:
        return self.solver.forecasts(self.plan, self.planned_fits, self.paths)

    @cached_property
    def backtests(self) -> list[list[Backtest]]:
        if self.actuals is None:
            return self.solver.backtests(self.plan)
        by_chunk = np.split(self.actuals, np.cumsum([fits.data.count for fits in self.fits])[:-1])
        parts = zip(self.fits, by_chunk, self.forecasts, strict=True)
        return [[Backtest(fits.past, actual, forecasts, {})] for fits, actual, forecasts in parts]

    @np.errstate(all="ignore")
    def statuses(self) -> pl.DataFrame | None:
        """Of the fits behind what has been read, unless those were only backtests'."""
        if "fits" in vars(self):
            has_future = self.solver.refusal(self.plan, self.future) is None
            found = [x for fits in self.fits for x in models.status_tables(fits, has_future)]
            return pl.concat(found) if found else None
        stored = self.solver.stored_table("mable", self.plan, ())
        return None if stored is None else stored.collect()

    def substitutes_in_backtests(self) -> int:
        """Of those that have been made."""
        return sum(x.substitutes for chunk in vars(self).get("backtests", ()) for x in chunk)

    @cached_property
    def final(self) -> Final:
        specimen = self.solver.specimen
        roster = Roster(self.scan, specimen.keys.columns, list(specimen.attribute_history))
        return Final(roster, self.plan, specimen, self.solver.night.incumbent)

    def by_chunk(self, table: Callable[..., pl.DataFrame], *lists: Sequence[Any]) -> pl.DataFrame:
        arguments = list(zip(*lists, strict=True))
        return pl.concat(in_threads(lambda each: table(*each), arguments, self.solver.jobs))

    @cached_property
    def _tables(self) -> dict[str, pl.LazyFrame]:
        return {}


class Scope(Enum):
    """What a table needs at once."""

    CHUNK = auto()
    HIERARCHY = auto()  # a chunk, unless the plan has a hierarchy
    PANEL = auto()


class Table(NamedTuple):
    build: Callable[[Results], pl.DataFrame | pl.LazyFrame]
    is_written: Callable[[Plan], Any] | None  # by a run of that plan; None if only Python asks
    decided_by: tuple[str, ...]  # the options that a stored one must share with a question
    scope: Scope = Scope.CHUNK
    needs_price: bool = False


def written_tables(plan: Plan, scope: Scope | None = None, has_price: bool = False) -> list[str]:
    """The tables of a run; or those of one scope."""
    names = [name for name, table in TABLES.items() if table.is_written and table.is_written(plan)]
    names = [name for name in names if has_price or not TABLES[name].needs_price]
    merged = {} if plan.hierarchy else {Scope.HIERARCHY: Scope.CHUNK}
    return [x for x in names if scope in (None, merged.get(TABLES[x].scope, TABLES[x].scope))]


def _always(plan: Plan) -> bool:
    return True


def _of_fits(table: Callable[[Fits], pl.DataFrame]) -> Callable[[Results], pl.DataFrame]:
    return lambda results: results.by_chunk(table, results.fits)


def _of_backtests(table: Callable[..., pl.DataFrame]) -> Callable[[Results], pl.DataFrame]:
    return lambda r: r.by_chunk(partial(table, options=r.plan.forecast), r.backtests)


def _diagnostic(
    name: str, table: Callable[..., pl.DataFrame], *decided_by: str
) -> dict[str, Table]:
    """Of the fits if a horizon decides it, or else of the series."""

    def build(results: Results) -> pl.DataFrame:
        lags = [results.plan.diagnostics.lags] * ("lags" in decided_by)
        subjects = results.fits if "horizon" in decided_by else results.solver.chunks
        return results.by_chunk(lambda each: table(each, *lags), subjects)

    return {name: Table(build, lambda plan: name in plan.diagnostics.tables, decided_by)}


def _mable(results: Results) -> pl.DataFrame:
    solver = results.solver
    has_future = solver.refusal(results.plan) is None  # or else it is yet to be given
    series = solver.material.learnt.series
    return results.by_chunk(lambda fits: models.mable_table(fits, series, has_future), results.fits)


def _forecasts(results: Results) -> pl.DataFrame:
    solver, plan = results.solver, results.plan
    stored = solver.stored_forecasts(plan) if results.future is None else None
    table = partial(forecast_table, options=plan.forecast)
    return results.by_chunk(table, solver.tonight(), stored or results.forecasts)


def _totals(results: Results) -> pl.DataFrame:
    plan, forecasts, pooled = results.plan, results.forecasts, results.pooled

    def table(fits: Fits, published: Forecasts) -> pl.DataFrame:
        return totals_table(fits.data, totals_of(fits, published, plan, pooled), plan.forecast)

    return results.by_chunk(table, results.fits, forecasts)


def _prices(results: Results) -> pl.DataFrame:
    table = partial(price_table, horizon=results.solver.horizon(results.plan))
    return results.by_chunk(table, results.solver.tonight(results.future))


def _effects(results: Results) -> pl.DataFrame:
    table = partial(effect_table, with_costly=results.plan.wants_costly_effects)
    return results.by_chunk(table, results.planned_fits)


def _accuracy(results: Results) -> pl.DataFrame:
    backtests = results.backtests  # before tonight's fits, so that both are never in memory
    return results.by_chunk(partial(accuracy_table, plan=results.plan), results.fits, backtests)


def _paired(results: Results) -> pl.DataFrame:
    table = partial(paired_table, plan=results.plan)
    return results.by_chunk(table, results.fits, results.backtests, results.solver.chunks)


def _series(results: Results) -> pl.DataFrame:
    table = partial(series_table, in_hierarchy=results.plan.hierarchy is not None)
    return results.by_chunk(table, results.solver.chunks)


def _anomalies(results: Results) -> pl.DataFrame:
    given = results.plan, results.pooled, results.solver.night
    return results.by_chunk(
        lambda x: anomaly_table(x.data, find_anomalies(x, *given)), results.fits
    )


def _stock(results: Results) -> pl.DataFrame:
    assert results.stock is not None
    return results.stock


def _replay(results: Results) -> pl.DataFrame:
    solver, plan = results.solver, results.plan
    return replay_table(solver.chunks, plan, partial(solver.published, plan), solver.jobs)


def _stored_fits(results: Results) -> pl.LazyFrame:
    solver, plan = results.solver, results.plan
    origins = [*plan.accuracy.test_origins(solver.horizon(plan)), END]
    pairs = zip(solver.chunks, solver.states(plan, origins), strict=True)
    return joined_fits(fits_frame(data.keys, state).lazy() for data, state in pairs)


_STEPS = ("steps", "levels", "bounds")
_TESTS = (*_STEPS, "origins")
# A stored table that `horizon` decides serves shorter horizons too.
TABLES: dict[str, Table] = {
    "accuracy": Table(_accuracy, _always, _TESTS, Scope.HIERARCHY),
    "backtest": Table(
        _of_backtests(backtest_table), lambda x: x.accuracy.origins, _TESTS, Scope.HIERARCHY
    ),
    "backtest_totals": Table(
        _of_backtests(backtest_totals_table),
        lambda plan: plan.accuracy.origins and plan.forecast.totals,
        (*_TESTS, "totals"),
        Scope.HIERARCHY,
    ),
    PAIRED: Table(_paired, lambda plan: plan.accuracy.against, _TESTS, Scope.HIERARCHY),
    STORED_FITS: Table(_stored_fits, _always, ("steps", "origins")),
    "state/series": Table(
        lambda r: r.by_chunk(lambda x: x.to_frame(), r.solver.chunks), _always, ()
    ),
    "series": Table(_series, _always, ()),
    "mable": Table(_mable, _always, ("horizon",)),
    "coefficients": Table(_of_fits(models.coefficient_table), _always, ("horizon",)),
    "fitted": Table(_of_fits(models.fitted_table), _always, ("horizon",)),
    "anomalies": Table(_anomalies, _always, ("horizon", "bounds", "anomalies")),
    "outliers": Table(
        _of_fits(diagnostics.outliers),
        lambda plan: any(x.outliers or x.is_guarded for x in plan.models.values()),
        (),
    ),
    "effects": Table(_effects, lambda plan: plan.has_effects, ("steps", "effects")),
    "forecasts": Table(_forecasts, _always, _STEPS, Scope.HIERARCHY),
    "totals": Table(
        _totals, lambda plan: plan.forecast.totals, (*_STEPS, "totals"), Scope.HIERARCHY
    ),
    PRICES: Table(_prices, lambda plan: plan.finalists, ("steps",), needs_price=True),
    REVENUE_SO_FAR: Table(
        lambda r: r.by_chunk(partial(revenue_so_far_table, plan=r.plan), r.fits),
        lambda plan: plan.finalists and plan.forecast.totals,
        ("steps", "totals"),
        needs_price=True,
    ),
    "explanation": Table(
        lambda r: r.by_chunk(explanation_table, r.planned_fits, r.forecasts),
        lambda plan: "explanation" in plan.diagnostics.tables,
        ("steps", "bounds"),
        Scope.HIERARCHY,
    ),
    DISTRIBUTIONS: Table(
        lambda r: r.by_chunk(distribution_table, r.solver.tonight(), r.forecasts),
        # Any other distribution follows from the stored parameters, which orders do not read.
        lambda plan: plan.pools or plan.places_orders,
        ("steps", "bounds"),
        Scope.HIERARCHY,
    ),
    **_diagnostic("acf", diagnostics.acf, "lags"),
    **_diagnostic("features", diagnostics.features),
    **_diagnostic("components", diagnostics.components),
    **_diagnostic("residual_acf", diagnostics.residual_acf, "horizon", "lags"),
    **_diagnostic("residual_tests", diagnostics.residual_tests, "horizon", "lags"),
    **_diagnostic("roots", diagnostics.roots, "horizon"),
    **_diagnostic("candidates", diagnostics.candidates, "horizon"),
    "summary": Table(
        lambda r: summarise(r.scan("accuracy"), r.scan(COMPARABLE), r.plan),
        _always,
        _TESTS,
        Scope.PANEL,
    ),
    "comparison": Table(
        lambda r: comparison_table(r.final.roster, r.plan),
        lambda plan: plan.accuracy.against,
        _TESTS,
        Scope.PANEL,
    ),
    COMPARABLE: Table(
        lambda r: comparable_accuracy(r.scan, r.solver.specimen.keys.width, r.plan.accuracy),
        None,
        (),
    ),
    "final": Table(
        lambda r: r.final.steps(), lambda x: x.finalists, (*_STEPS, "final"), Scope.PANEL
    ),
    "final_totals": Table(
        lambda r: r.final.totals(),
        lambda plan: plan.finalists and plan.forecast.totals,
        (*_STEPS, "final", "totals"),
        Scope.PANEL,
    ),
    MEMORY: Table(
        lambda r: r.by_chunk(partial(memory_table, plan=r.plan, pooled=r.pooled), r.planned_fits),
        lambda plan: plan.places_orders,
        ("steps", "finalists"),
    ),
    STOCK: Table(_stock, lambda plan: plan.places_orders, ("stock",), Scope.PANEL),
    "orders": Table(
        lambda r: order_table(r.final, r.solver.night.last_tick, r.solver.jobs),
        lambda plan: plan.places_orders,
        ("steps", "bounds", "final", "orders", "stock"),
        Scope.PANEL,
    ),
    "order_replay": Table(
        _replay,
        lambda plan: plan.orders and plan.orders.replay,
        ("steps", "bounds", "orders"),
        Scope.HIERARCHY,
    ),
    "interpolated": Table(_of_fits(models.interpolation_table), None, ()),
    "paths": Table(lambda r: r.by_chunk(path_table, r.solver.tonight(), r.forecasts), None, ()),
}
