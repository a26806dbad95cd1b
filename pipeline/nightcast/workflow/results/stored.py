"""A stored run's answers: its results where they suffice, and otherwise today's models."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from nightcast.errors import InputError, warn
from nightcast.numerics.caching import cached_property
from nightcast.series import PanelData
from nightcast.series.tidying.overrides import Override
from nightcast.workflow.distributions.forecast import Forecast, scores_at
from nightcast.workflow.fitting.context import END, Origin
from nightcast.workflow.fitting.naming import borrows_the_period, stored_name
from nightcast.workflow.fitting.stored_fits import State, recall
from nightcast.workflow.fitting.updates import Start
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.forecasting.publishing import Forecasts, bounded
from nightcast.workflow.learnt import LEARNT, Learnt
from nightcast.workflow.plan import Plan
from nightcast.workflow.results.anchoring import agrees, anchored
from nightcast.workflow.results.results import STORED_FITS
from nightcast.workflow.results.solver import Material, Solver
from nightcast.workflow.tables.distributions import DISTRIBUTIONS, STORED_LEVELS, stored_forecast
from nightcast.workflow.uncertainty.simulation import PathOptions
from nightcast.workflow.watching.night import Night

StoredTables = Mapping[str, Callable[[], pl.LazyFrame]]


class StoredSolver(Solver):
    """Its series and fits are read only if a question needs them."""

    def __init__(
        self, description: dict[str, Any], tables: StoredTables, jobs: int, plan: Plan | None = None
    ) -> None:
        """`description` is in today's format. A job gives its own `plan`, which has its code."""
        self._description, self._tables = description, tables
        if plan is None:
            listed = description["overrides"]
            overrides = None if listed is None else tuple(Override(*each) for each in listed)
            plan = replace(Plan.from_description(description["plan"]), overrides=overrides)
        first = Material(self._panel(tables["state/series"]().head(1)), Start(), Learnt(0, 0))
        night = Night(**description["night"])
        super().__init__(first, plan, night._replace(were_late=tuple(night.were_late)), jobs)
        self._is_current = description["edition"] == super().edition

    @cached_property
    def material(self) -> Material:
        data, horizon = self._panel(self._tables["state/series"]()), self.horizon(self.plan)
        start = Start(
            settled=recall(self._tables[STORED_FITS]().collect(), data.keys), checked=horizon
        )
        _check_textbook_fits(data, self.plan, start)
        learnt = Learnt(data.count, len(data.values))
        if self._is_current:
            learnt = Learnt.restore(self._description["learnt"], self._tables[LEARNT]().collect())
        return Material(data, start, learnt, horizon)

    @property
    def edition(self) -> str | None:
        return self._description["edition"]

    @property
    def catching_up(self) -> Solver:
        """`final` must agree with the run's own forecasts."""
        if self.material.data.late.any() and not self.night.catches_up:
            warn("This run forecast its late series from their own ends.")
        return self

    def stored_table(self, name: str, plan: Plan, decided_by: Sequence[str]) -> pl.LazyFrame | None:
        is_stored = name in self._tables and self._is_as_run(plan, *decided_by)
        return self._tables[name]() if is_stored else None

    def states(self, plan: Plan, origins: Sequence[Origin]) -> list[State]:
        return [dict(self.material.start.take(rows).settled) for rows in self._rows]

    def stored_forecasts(self, plan: Plan) -> list[Forecasts] | None:
        run, asked = self.plan.forecast, plan.forecast
        has_levels = {*asked.levels, *asked.quantiles} <= {*run.levels, *run.quantiles}
        is_stored = has_levels or DISTRIBUTIONS in self._tables
        if "forecasts" in self._tables and is_stored and self._is_as_run(plan, "horizon", "bounds"):
            return self._stored(self.horizon(plan))
        return None

    def forecasts(
        self, plan: Plan, fits: list[Fits], paths: PathOptions | None = None
    ) -> list[Forecasts]:
        anew, horizon = super().forecasts, self.horizon(self.plan)
        asked = anew(plan, fits, paths)
        if plan.hierarchy != self.plan.hierarchy or "forecasts" not in self._tables:
            return asked
        # Agreeing over the run's horizon says nothing of a training for a longer one.
        retrained = not self._is_current and self.horizon(plan) > horizon
        suspect = [*self._changed, *plan.learners * retrained]
        if not (changed := [name for name in plan.models if name in suspect]):
            return asked
        warn(
            f"Since this run was made, nightcast's {', '.join(changed)} has changed. This "
            "answer is worked out anew, and anchored to the stored forecast: an unchanged plan "
            "gives the stored figures. Run the job again for today's forecast."
        )
        run, loose = self.plan.forecast, self._loosened(plan)
        unbounded = asked if loose == plan else anew(loose, fits, paths)
        options = run.model_copy(update={"horizon": self.horizon(plan), "totals": ()})
        base_plan = replace(plan, forecast=options)
        bases = anew(base_plan, self.fits(base_plan))
        knots = scores_at([*run.levels, *STORED_LEVELS * (DISTRIBUTIONS in self._tables)])
        for k, stored in enumerate(self._stored(horizon)):
            for name in changed:
                held = anchored(
                    unbounded[k][name], bases[k][name], stored[name], knots, plan.reconciles
                )
                asked[k][name] = bounded(held, fits[k].by_name[name], plan.forecast)
        return asked

    def _start(self, chunk: int, origin: Origin) -> Start:
        """Another edition may have cut the past otherwise, so its backtests' fits are not used."""
        start = super()._start(chunk, origin)
        return start if origin == END or self._is_current else replace(start, settled={})

    def _panel(self, series: pl.LazyFrame) -> PanelData:
        data = PanelData.from_frame(series.collect(), self._description["panel"])
        return replace(data, holidays=self._description["holidays"])

    def _loosened(self, plan: Plan) -> Plan:
        """Bounds that are tighter than the run's apply after anchoring, unless sums must hold."""
        run, asked = self.plan.forecast, plan.forecast
        lower = None if run.lower is None or asked.lower is None else min(run.lower, asked.lower)
        upper = None if run.upper is None or asked.upper is None else max(run.upper, asked.upper)
        options = asked.model_copy(update={"lower": lower, "upper": upper})
        return plan if plan.reconciles else replace(plan, forecast=options)

    @cached_property
    def _changed(self) -> list[str]:
        """The models that no longer give the run's forecasts."""
        plan = replace(self.plan, forecast=self.plan.forecast.model_copy(update={"totals": ()}))
        again, scores = super().forecasts(plan, self.fits(plan)), scores_at(plan.forecast.levels)
        pairs = list(zip(again, self._stored(self.horizon(plan)), strict=True))
        return [
            x
            for x in plan.models
            if not all(agrees(now[x], then[x], scores) for now, then in pairs)
        ]

    def _is_as_run(self, plan: Plan, *aspects: str) -> bool:
        run, asked = self.plan.forecast, plan.forecast
        same = {
            "horizon": self.horizon(plan) <= self.horizon(self.plan),
            "steps": self.horizon(plan) == self.horizon(self.plan),
            "levels": (asked.levels, asked.quantiles) == (run.levels, run.quantiles),
            "bounds": (asked.lower, asked.upper, plan.hierarchy)
            == (run.lower, run.upper, self.plan.hierarchy),
            "totals": asked.totals == run.totals,
            "origins": plan.accuracy == self.plan.accuracy,
            "anomalies": (plan.anomalies, plan.leading) == (self.plan.anomalies, self.plan.leading),
            "final": (plan.finalists, plan.overrides) == (self.plan.finalists, self.plan.overrides)
            and (len(plan.finalists) == 1 or plan.accuracy == self.plan.accuracy),
            "finalists": plan.finalists == self.plan.finalists,
            "orders": plan.orders == self.plan.orders,
            "stock": True,  # unless the question brings its own, which `Results` knows
            "effects": plan.wants_costly_effects == self.plan.wants_costly_effects,
            "lags": plan.diagnostics.lags == self.plan.diagnostics.lags,
        }
        return all(same[aspect] for aspect in aspects)

    def _stored(self, horizon: int) -> list[Forecasts]:
        tables = [
            self._tables[name]().collect()
            for name in ("forecasts", DISTRIBUTIONS)
            if name in self._tables
        ]
        options = self.plan.forecast

        def of_model(data: PanelData, rows: list[pl.DataFrame]) -> Forecast:
            forecast = stored_forecast(data, horizon, options, *rows)
            return forecast.bounded(options.lower, options.upper)

        by_model = {name: [each.filter(model=name) for each in tables] for name in self.plan.models}
        return [
            {name: of_model(x, rows) for name, rows in by_model.items()} for x in self.tonight()
        ]


def _check_textbook_fits(data: PanelData, plan: Plan, start: Start) -> None:
    """Unlike all else, they cannot be worked out anew: an update's depend on the nights before."""
    textbook = (x for x in plan.models.values() if not (x.is_pooled or x.named_members))
    names = (
        stored_name(model, plan.models, data, *END)
        for model in textbook
        if not borrows_the_period(model)
    )
    if not start.settled or any(start.standing(name) is None for name in names):
        raise InputError(
            "Its state/ lacks a part of the models, so its figures cannot be made again. Restore "
            "the folder from a copy, or run again."
        )
