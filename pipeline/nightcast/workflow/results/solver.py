"""Fitting and learning for any plan of the same models, keeping what was costly to find."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.models.base import EVERY_SERIES
from nightcast.numerics.caching import cached_property
from nightcast.processes.progress import Progress, Stage, counter, told_on_stderr, unwatched
from nightcast.processes.threads import in_threads
from nightcast.series import PanelData, with_future
from nightcast.series.panel.lateness import caught_up, steps_behind
from nightcast.series.structure import Hierarchy, parse
from nightcast.workflow.chunking import Sizing, split
from nightcast.workflow.fitting.context import END, Origin
from nightcast.workflow.fitting.future_check import future_refusal
from nightcast.workflow.fitting.stored_fits import State
from nightcast.workflow.fitting.updates import Start
from nightcast.workflow.forecasting.backtest import Backtest
from nightcast.workflow.forecasting.fits import Fits, context_at, fit_chunk
from nightcast.workflow.forecasting.publishing import (
    Forecasts,
    bases_of,
    calibrated,
    forecasts_to_publish,
)
from nightcast.workflow.forecasting.standing import without_fallbacks
from nightcast.workflow.hierarchy.bases import Bases, Moves
from nightcast.workflow.hierarchy.regressors import with_plans_of_sums
from nightcast.workflow.learning.sample import Sample
from nightcast.workflow.learning.stages import learn
from nightcast.workflow.learnt import Learnt, Pooled, edition
from nightcast.workflow.plan import Plan
from nightcast.workflow.uncertainty.simulation import PathOptions
from nightcast.workflow.watching.night import Night


class Material(NamedTuple):
    data: PanelData
    start: Start
    learnt: Learnt
    horizon: int = 0  # the longest that `learnt` serves


class Solver:
    """Its lists are by chunk. With `is_chunk`, it has one chunk of a panel that was checked."""

    tells_progress = False  # on stderr, for a user who waits in Python
    moves: Mapping[Origin, Mapping[str, Moves]] = MappingProxyType({})  # of a hierarchy's one chunk

    def __init__(
        self, material: Material, plan: Plan, night: Night, jobs: int, is_chunk: bool = False
    ) -> None:
        self._given, self.plan, self.night, self.jobs = material, plan, night, jobs
        self.specimen, self._is_chunk = material.data, is_chunk
        self.tracebacks: dict[str, str] = {}  # by custom model, that of its first fault
        self._states: dict[tuple[Origin, int], list[State]] = {}  # by origin and horizon
        self._pooled: dict[tuple[Origin, int], Pooled] = {}
        # Questions tend to follow each other with the same options, so the last answer is kept too.
        self._last_fits: list[Fits] = []
        self._last_backtests: tuple[Plan | None, list[list[Backtest]]] = None, []

    def __getstate__(self) -> dict[str, Any]:
        """Fits hold functions. They are made again from their states, with no search."""
        kept = {x: each for x, each in vars(self).items() if x not in ("chunks", "_sample")}
        return kept | {"_last_fits": [], "_last_backtests": (None, [])}

    @property
    def material(self) -> Material:
        return self._given

    @property
    def edition(self) -> str | None:
        return edition(self.plan, self.specimen.calendar)

    @cached_property
    def chunks(self) -> list[PanelData]:
        """The series as they were read."""
        data = self.material.data
        return [data] if len(self._rows) == 1 else [data.take(rows) for rows in self._rows]

    @property
    def catching_up(self) -> "Solver":
        """One that forecasts late series from the table's end, as `final` always does."""
        night = self.night
        if night.catches_up or not steps_behind(self.material.data, night.last_tick).any():
            return self
        twin = Solver(self.material, self.plan, night._replace(catches_up=True), self.jobs)
        twin.tells_progress = self.tells_progress
        return twin

    def tonight(self, future: Any = None) -> list[PanelData]:
        """The series as the published forecasts start from them."""
        chunks = self.chunks if future is None else self._with_future(future)
        return [caught_up(x, self.night.last_tick) if self.night.catches_up else x for x in chunks]

    def _with_future(self, future: Any) -> list[PanelData]:
        if self.plan.hierarchy is None:
            return [with_future(chunk, future) for chunk in self.chunks]
        data = self.material.data
        nodes = Hierarchy.of(data.keys, parse(self.plan.hierarchy.structure))
        changed = with_plans_of_sums(with_future(data, future), nodes, data.future)
        return [changed.take(rows) for rows in self._rows]

    def _what_if(self, plan: Plan, future: Any) -> list[PanelData]:
        """Each chunk remembers the table's own plan, if that is enough for a forecast."""
        chunks = self.tonight(future)
        if self.refusal(plan):
            return chunks
        return [replace(x, planned=y.future) for x, y in zip(chunks, self.tonight(), strict=True)]

    def stored_table(self, name: str, plan: Plan, decided_by: Sequence[str]) -> pl.LazyFrame | None:
        """The answer, if a run has stored it."""
        return None

    def stored_forecasts(self, plan: Plan) -> list[Forecasts] | None:
        return None

    def refusal(self, plan: Plan, future: Any = None) -> InputError | None:
        """For regressors that are not known over the horizon."""
        if self._is_chunk:
            return None
        models = plan.all_models(self.specimen.calendar)
        return future_refusal(self.tonight(future), models, self.horizon(plan))

    def fits(self, plan: Plan, future: Any = None) -> list[Fits]:
        if future is not None:
            return self._fit(plan, END, self._what_if(plan, future), is_kept=False)
        if not self._last_fits or self._last_fits[0].horizon != self.horizon(plan):
            self._last_fits = self._fit(plan, END, self.tonight())
        return self._last_fits

    def forecasts(
        self, plan: Plan, fits: list[Fits], paths: PathOptions | None = None
    ) -> list[Forecasts]:
        planned = self.fits(plan) if plan.reconciles and fits[0].data.planned else []
        pooled = self.pooled(plan, [END])[0]
        return forecasts_to_publish(
            fits, plan, pooled, self.jobs, paths, planned, self.moves.get(END)
        )

    def backtests(self, plan: Plan) -> list[list[Backtest]]:
        """By chunk, then by origin."""
        if self._last_backtests[0] != plan:
            origins = plan.accuracy.test_origins(self.horizon(plan))
            self.pooled(plan, origins)  # together they are learnt on more cores
            by_origin = [self._backtest(plan, origin) for origin in origins]
            by_chunk = [[each[k] for each in by_origin] for k in range(len(self.chunks))]
            self._last_backtests = plan, by_chunk
        return self._last_backtests[1]

    def published(self, plan: Plan, origin: Origin) -> tuple[Pooled, list[Fits], list[Forecasts]]:
        """What a run on an earlier date would have learnt, fitted and forecast."""
        (pooled,), fits = self.pooled(plan, [origin]), self._fit(plan, origin, self.chunks)
        moves = self.moves.get(origin)
        return pooled, fits, forecasts_to_publish(fits, plan, pooled, self.jobs, moves=moves)

    @np.errstate(all="ignore")
    def bases(self, plan: Plan, origin: Origin) -> dict[str, Bases]:
        """By model, what the rest of a hierarchy needs of this one chunk."""
        (fits,) = self.fits(plan) if origin == END else self._fit(plan, origin, self.chunks)
        (pooled,) = self.pooled(plan, [origin])
        return {
            name: bases_of([fit], [calibrated(name, plan, pooled, None, fit)], plan)
            for name, fit in fits.by_name.items()
        }

    def states(self, plan: Plan, origins: Sequence[Origin]) -> list[State]:
        """The fits from these origins as a run stores them, and as a refit starts from them."""
        found, horizon = [State() for _ in self.chunks], self.horizon(plan)
        for origin in origins:
            if (origin, horizon) not in self._states:
                self.fits(plan) if origin == END else self._fit(plan, origin, self.chunks)
            found = [a | b for a, b in zip(found, self._states[origin, horizon], strict=True)]
        return found

    def pooled(self, plan: Plan, origins: Sequence[Origin]) -> list[Pooled]:
        if not plan.pools:
            return [Pooled()] * len(origins)
        horizon = self.horizon(plan)
        known = {origin: self._known(origin, horizon) for origin in origins}
        lacking = [origin for origin, each in known.items() if not _serves(each, plan)]
        for origin, pooled in self._learn(plan, lacking) if lacking else ():
            if earlier := known[origin]:  # it lacked only the totals
                pooled = replace(earlier, total_calibrations=pooled.total_calibrations)
            known[origin] = self._pooled[origin, horizon] = pooled
        return [each for each in known.values() if each]

    def learnt(self, plan: Plan) -> Learnt:
        """As much as has been learnt for this plan so far."""
        origins, horizon = plan.origins(self.specimen.calendar), self.horizon(plan)
        known = {x: pooled for x in origins if (pooled := self._known(x, horizon))}
        return replace(self.material.learnt, by_origin=known)

    def horizon(self, plan: Plan) -> int:
        return plan.forecast.steps(self.specimen.calendar)

    def _learn(self, plan: Plan, origins: Sequence[Origin]) -> list[tuple[Origin, Pooled]]:
        with self._watching("Learning") as progress:
            return list(learn(self._sample, plan, origins, self.jobs, progress))

    def _watching(self, doing: str) -> AbstractContextManager[Progress]:
        return told_on_stderr(Stage(doing)) if self.tells_progress else nullcontext(unwatched)

    def _known(self, origin: Origin, horizon: int) -> Pooled | None:
        learnt, longest = self.material[2:]
        is_given = origin in learnt.by_origin and horizon <= longest
        return self._pooled.get((origin, horizon), learnt.at(origin) if is_given else None)

    def _start(self, chunk: int, origin: Origin) -> Start:
        earlier = [states[chunk] for (at, _), states in self._states.items() if at == origin]
        searched = {name: rows for state in earlier for name, rows in state.items()}
        return replace(self.material.start.take(self._rows[chunk]), searched=searched)

    def _fit(
        self, plan: Plan, origin: Origin, chunks: Sequence[PanelData], is_kept: bool = True
    ) -> list[Fits]:
        horizon = self.horizon(plan)
        pooled = self.pooled(plan, [origin])[0] if plan.learners else Pooled()

        is_strict = not all(model.fallback for model in plan.models.values())
        has_future = is_strict and (origin != END or not is_kept or not self.refusal(plan))

        def fit(k: int) -> Fits:
            start = self._start(k, origin)
            context = context_at(chunks[k], origin, horizon, plan.models, pooled, start)
            fits = without_fallbacks(fit_chunk(context, pooled.peers), has_future)
            advance(chunks[k].count)
            return fits

        doing = "Backtesting" if origin.cut else "Forecasting"
        with self._watching(doing) as progress:
            advance = counter(progress, Stage(doing, 0, sum(each.count for each in chunks)))
            found = in_threads(fit, range(len(chunks)), self.jobs)
        # Fits to another future are kept only as searches, which no horizon is asked for by.
        self._states[origin, horizon * is_kept] = [fits.state for fits in found]
        faults = ((name, fit.traceback) for fits in found for name, fit in fits.by_name.items())
        self.tracebacks |= {name: text for name, text in faults if text}
        return found

    def _backtest(self, plan: Plan, origin: Origin) -> list[Backtest]:
        pooled, fits, forecasts = self.published(plan, origin)
        parts = zip(self.chunks, fits, forecasts, strict=True)
        return in_threads(
            lambda part: Backtest.of(*part, origin, plan, pooled), list(parts), self.jobs
        )

    @cached_property
    def _rows(self) -> list[slice]:
        sizing = self.plan.sizing(self.specimen.calendar)
        if self.jobs == 1:  # no other core needs a share, and each chunk has a fixed cost
            sizing = sizing._replace(growth=sizing.most_points)
        return split(self.material.data, Sizing(group=EVERY_SERIES) if self._is_chunk else sizing)

    @cached_property
    def _sample(self) -> Sample:
        data = self.material.data
        return Sample.of(
            data, data.ends[data.is_forecast], len(data.values), data.is_new.any().item()
        )


def _serves(pooled: Pooled | None, plan: Plan) -> bool:
    if pooled is None:
        return False
    has_totals = pooled.calibrations.keys() <= pooled.total_calibrations.keys()
    return has_totals or not plan.forecast.totals
