"""Fitting models to a chunk of series and to its past, each model once."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from nightcast.models.base import Estimator, Model
from nightcast.models.learner import Learner, LearntFit, Memos, Trained
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask, Ragged
from nightcast.series import Calendar, PanelData
from nightcast.workflow.fitting.estimation import Estimation
from nightcast.workflow.fitting.estimator_fit import EstimatorFit
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.stored_fits import AGE, MODE, Mode, fit_name, scattered
from nightcast.workflow.fitting.terms import future_for, users_of_regressors
from nightcast.workflow.fitting.updates import Complete, Loaded, Refit, Start


class Origin(NamedTuple):
    """Where a forecast starts: `cut` points before each series' end, after `window` at most."""

    cut: int = 0
    window: int | None = None


END = Origin()
Result = TypeVar("Result")


class LostFit(LookupError):
    """A stored run lacks something that its tables were made from."""


class Trials(Protocol):
    """Backtests of a sample of the panel."""

    @property
    def panel_points(self) -> int: ...

    @property
    def series(self) -> int: ...

    @property
    def points(self) -> int: ...

    def each(self, score: Callable[["Fitter", Matrix], Result]) -> list[Result]:
        """From each chunk as it stood at each origin, and the values that followed."""


class Pool(Protocol):
    """What is learnt from a sample of the whole panel, as it stood at an origin."""

    @property
    def is_trial(self) -> bool: ...

    @property
    def history(self) -> tuple[Mode, int]:
        """How the run came by what it has learnt, and how many updates have reused that."""

    def lesson(
        self, model: Model, origin: Origin, learn: Callable[[PanelData], Trained]
    ) -> Trained: ...

    def trained(self, model: Learner, origin: Origin, horizon: int) -> Trained: ...

    def shares(
        self, model: Model, fitter: "Fitter", choose: Callable[[Trials], Trained]
    ) -> Trained: ...


class Composite(Model):
    """A kind whose fit is made from the fits of others."""

    @abstractmethod
    def parts(self, named: Mapping[str, Model], calendar: Calendar) -> dict[str, Model]:
        """The members by name, given the user's models."""

    @abstractmethod
    def combine(self, fitter: "Fitter", previous: Matrix | None) -> FittedModel:
        """Its fit, given its rows of the fitter's start."""


class _Known(NamedTuple):
    model: Model  # kept, so that no other takes its id
    members: dict[str, Model]
    identity: Any


@dataclass(frozen=True)
class Fitter:
    """Sees each series as it stood at an origin."""

    whole: PanelData
    named: Mapping[str, Model]
    horizon: int  # how far ahead a model must forecast sensibly to stand
    pool: Pool
    start: Start = field(default_factory=Start)
    origin: Origin = END
    # By name. Every origin shares both, and every horizon the groundwork.
    fits: dict[str, FittedModel] = field(default_factory=dict)
    groundwork: dict[str, Any] = field(default_factory=dict)
    pasts: dict[Origin, PanelData] = field(default_factory=dict)  # the series, by origin
    parts: list[tuple[Mask, Ints, "Fitter"]] = field(default_factory=list)  # made by `only`
    substitute: PanelData | None = None  # other series to see
    # Every part shares these, by the model's id. Working them out takes longer than a small fit.
    known: dict[int, _Known] = field(default_factory=dict)
    selection: tuple[Any, ...] = ()  # what made it see only some of the chunk's series
    lineage: tuple[Any, ...] = ()  # and what made those differ from the chunk's
    head_start: int = 0  # models keep the forms that were found so many steps earlier

    @cached_property
    def data(self) -> PanelData:
        if self.substitute:
            return self.substitute
        if self.origin.cut and self.origin not in self.pasts:
            self.pasts[self.origin] = truncate(self.whole, *self.origin)
        return self.pasts.get(self.origin, self.whole)

    @cached_property
    def ragged(self) -> Ragged:
        return Ragged(self.data.offsets)

    def earlier(self, steps: int, window: int | None = None) -> "Fitter":
        origin = Origin(self.origin.cut + steps, window or self.origin.window)
        return self if origin == self.origin else replace(self, origin=origin)

    def seeing(self, data: PanelData, identity: Any) -> "Fitter":
        """For series derived from those at this origin."""
        return replace(self, substitute=data, lineage=(*self.lineage, identity))

    def only(self, wanted: Mask, identity: Any) -> tuple[Ints, "Fitter"]:
        """For some series. With none it skips the first, so that all chunks have the same fits."""
        rows = np.flatnonzero(wanted) if wanted.any() else np.zeros(1, np.int64)
        whole = self.whole.take(rows)
        whole = replace(whole, skipped=whole.skipped | ~wanted[rows])
        start = self.start.take(rows) if wanted.any() else Start()
        part = Fitter(whole, self.named, self.horizon, self.pool, start, self.origin)
        part = replace(part, known=self.known, selection=(*self.selection, identity, *self.origin))
        self.parts.append((wanted, rows, part))
        return rows, part

    def facing(self, horizon: int, whole: PanelData) -> "Fitter":
        """For another horizon, or the same series with other future regressors."""
        return replace(self, horizon=horizon, whole=whole, fits={}, parts=[])

    def held_out(self, steps: int, horizon: int) -> Matrix:
        """The `horizon` values after the end of `earlier(steps)`, as far as this view sees."""
        first = self.ragged.lengths[:, None] - steps
        return np.where(
            first > 0, self.ragged.at(self.data.values, first + np.arange(horizon)), np.nan
        )

    def telling_actuals(self, steps: int, horizon: int) -> Matrix:
        """`held_out`, except where under half of a series came before: that says little of it."""
        return np.where(
            self.ragged.lengths[:, None] >= 2 * steps, self.held_out(steps, horizon), np.nan
        )

    def fit(self, model: Model) -> FittedModel:
        name = self.name_of(model)
        if name not in self.fits:
            self.fits[name] = self._fit(model, self.start.fits.get(name))
        return self.fits[name]

    def named_fits(self) -> Iterator[tuple[str, FittedModel]]:
        return ((name, self.fit(model)) for name, model in self.named.items())

    def once(self, model: Model, make: Callable[[], Result]) -> Result:
        """Work for a model at this origin that is the same at every horizon."""
        name = self.name_of(model)
        if name not in self.groundwork:
            self.groundwork[name] = make()
        return self.groundwork[name]

    def estimation(self, model: Estimator) -> Estimation:
        if isinstance(model, Learner):  # it is trained for its horizon
            trained = self.pool.trained(model, self.origin, self.horizon)
            memos = self.start.memos.get(self.name_of(model))
            return Estimation(model.given(trained, memos), self.data, Start(), None)
        start, previous = self.start, self.start.fits.get(self.name_of(model))
        if self.head_start and previous is None:
            before = replace(self, head_start=0).earlier(self.head_start)
            start, previous = Refit(), self.fits[before.name_of(model)].stored
        tried = start.tried.get(replace(self, selection=()).name_of(model)) if start.tried else None
        return self.once(model, lambda: Estimation(model, self.data, start, previous, tried))

    def stored_fits(self) -> dict[str, Matrix]:
        stored = {name: fit.stored for name, fit in self.fits.items() if fit.stored.size}
        for wanted, rows, part in self.parts:
            for name, own in part.stored_fits().items():
                stored[name] = np.where(wanted[:, None], scattered(own, rows, len(wanted)), np.nan)
        return stored

    def memos(self) -> dict[str, Memos]:
        """Of the learners that give this origin's fitted values, by name."""
        models = (each for model in self.named.values() for each in self.within(model))
        fits = {name: self.fits.get(name) for name in map(self.name_of, models)}
        return {
            name: fit.own_fit.memos()
            for name, fit in fits.items()
            if isinstance(fit, EstimatorFit) and isinstance(fit.own_fit, LearntFit)
        }

    def recent_error(self, model: Model) -> Floats:
        """Each series' root mean squared error in backtests over its last two cycles or so."""
        span = self._recent_span(model)
        errors = [
            self.telling_actuals(steps, steps) - self.earlier(steps).fit(model).forecast(steps).mean
            for steps in (span // 2, span)
        ]
        together = np.hstack(errors)
        return Ragged.of_rows(together).root_mean_square(together.ravel())

    def recent_residual(self, model: Model) -> Floats:
        """The same of its one-step errors, which need no other fit. NaN for a shorter series."""
        span, ragged = self._recent_span(model), self.ragged
        latest = ragged.at(self.fit(model).errors(), ragged.lengths[:, None] - 1 - np.arange(span))
        errors = Ragged.of_rows(latest).root_mean_square(latest.ravel())
        return np.where(ragged.lengths >= span, errors, np.nan)

    def members(self, model: Composite) -> dict[str, Model]:
        return self._know(model).members

    def within(self, model: Model) -> list[Model]:
        """The model, its members, and theirs."""
        members = self.members(model).values() if isinstance(model, Composite) else ()
        return [model, *(each for member in members for each in self.within(member))]

    def name_of(self, model: Model) -> str:
        calendar = self.whole.calendar
        identity = self._know(model).identity, calendar.interval, calendar.period, *self.origin
        return fit_name(
            model.kind, *identity, *self.selection, *self.lineage, *filter(None, [self.head_start])
        )

    def _recent_span(self, model: Model) -> int:
        return int(np.clip(2 * (model.period or self.whole.calendar.period), 6, 48))

    def _fit(self, model: Model, previous: Matrix | None) -> FittedModel:
        if isinstance(model, Composite):
            return model.combine(self, previous)
        assert isinstance(model, Estimator)
        estimation, future = self.estimation(model), future_for(model, self.data, self.horizon)
        if isinstance(self.start, Loaded) and previous is not None:
            unchecked = future if self.horizon > self.start.horizon else None
            return EstimatorFit(estimation, self.data, *estimation.restore(previous, unchecked))
        if isinstance(self.start, Complete):
            raise LostFit
        stored, fit = estimation.settle(future)
        if isinstance(model, Learner):
            stored[:, MODE], stored[:, AGE] = self.pool.history
        return EstimatorFit(estimation, self.data, stored, fit)

    def _know(self, model: Model, is_member: bool = False) -> _Known:
        if known := self.known.get(id(model)):
            return known
        calendar = self.whole.calendar
        members = model.parts(self.named, calendar) if isinstance(model, Composite) else {}
        known = _Known(model, members, self._identity(model, members))
        if members or is_member:  # any other is cheap, and may be made anew for each use
            self.known[id(model)] = known
        return known

    def _identity(self, model: Model, members: Mapping[str, Model]) -> Any:
        """All that decides a fit. How its intervals are made does not."""
        options = model.changed_options()
        options.pop("intervals", None)
        user = users_of_regressors(model)
        if words := [
            self.whole.categories.get(name)
            for name in (user.columns if user else ())
            if name in self.whole.categories
        ]:
            options["words"] = words  # each is a term of its own
        if isinstance(model, Composite):
            options["parts"] = [[m.kind, self._know(m, True).identity] for m in members.values()]
        return options


def truncate(data: PanelData, cut: int, window: int | None) -> PanelData:
    """The panel as it stood `cut` steps before each series' end. One not yet begun is one NaN."""
    ends = data.lengths - cut
    firsts = np.maximum(ends - window, 0) if window else np.zeros_like(ends)
    whole, kept = Ragged(data.offsets), Ragged.of_lengths(np.maximum(ends - firsts, 1))
    points = kept.repeat(data.offsets[:-1] + firsts) + kept.positions
    ahead = ends[:, None] + np.arange(cut) if data.regressors else ends

    def future(name: str) -> Matrix:
        held = whole.at(whole.carry_forward(data.regressors[name]), ahead)
        # A learner looks a step past the horizon, and only an event is always known there.
        return np.hstack([held, data.known_ahead(name, 1)]) if name in data.events else held

    return replace(
        data,
        values=np.where(kept.repeat(ends > 0), data.values[points], np.nan),
        as_read=None,
        offsets=kept.offsets,
        starts=data.starts + firsts,
        regressors={name: values[points] for name, values in data.regressors.items()},
        future={name: future(name) for name in data.regressors},
    )
