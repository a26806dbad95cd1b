"""Learning from a sample of the panel, when a chunk first asks and only once."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import polars as pl

from nightcast.models.base import Model
from nightcast.models.batch import Batch
from nightcast.models.learner import Learner, Trained
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Matrix
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.estimation import Estimation
from nightcast.workflow.fitting.fallbacks import CHECKED_LEVEL
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.fitter import Fitter, LostFit, Origin, Trials, truncate
from nightcast.workflow.fitting.stored_fits import Mode, fit_name
from nightcast.workflow.fitting.updates import Loaded, Start
from nightcast.workflow.parallel import in_threads
from nightcast.workflow.plan import Plan
from nightcast.workflow.pooling.learnt import Learnt
from nightcast.workflow.pooling.sample import training_rows, trial_rows
from nightcast.workflow.pooling.trials import SampleTrials, TrialSample
from nightcast.workflow.progress import Progress, Stage, counter, unwatched
from nightcast.workflow.uncertainty.calibration import (
    STEP_REACH,
    TOTAL_REACH,
    Calibration,
    Errors,
    Likeness,
)
from nightcast.workflow.uncertainty.scoring import scores_of, while_selling
from nightcast.workflow.uncertainty.totals import summed
from nightcast.workflow.uncertainty.unrest import learn_unrest, widened

SLOW_POINTS = 10_000  # a smaller panel trains in a moment, if at all

Result = TypeVar("Result")


class SamplePool:
    """`data` is the panel, or its `sample_rows`. With None, it knows only what was `learnt`."""

    is_trial = False

    def __init__(
        self,
        data: PanelData | None,
        plan: Plan,
        jobs: int,
        learnt: Learnt | None = None,
        on_learning: Callable[[Learnt], None] = lambda _: None,
        progress: Progress = unwatched,
    ) -> None:
        self._progress = progress
        self._data, self._plan, self._jobs, self._on_learning = data, plan, jobs, on_learning
        self.learnt = learnt or Learnt.of(data.lengths if data else np.zeros(0, np.int64))
        self._locks: dict[str, threading.Lock] = {}
        self._saving = threading.Lock()

    @property
    def history(self) -> tuple[Mode, int]:
        return self.learnt.mode, self.learnt.age

    def lesson(
        self, model: Model, origin: Origin, learn: Callable[[PanelData], Trained]
    ) -> Trained:
        key = f"{self._name(model)}/{_place(origin)}"
        return self._once(self.learnt.lessons, key, lambda: learn(self._training_data(origin)))

    def trained(self, model: Learner, origin: Origin, horizon: int) -> Trained:
        def train() -> Trained:
            sample = self._batch(model, origin)
            return model.train(sample, horizon, lambda tasks: in_threads(_call, tasks, self._jobs))

        key = self._key(self.learnt.lessons, self._name(model), origin, horizon)
        return self._once(self.learnt.lessons, key, train)

    def refresh(self, fitter: Fitter, origins: Sequence[Origin]) -> None:
        """Bring an earlier night's trained models up to tonight's sample."""

        def refresh(wanted: tuple[Learner, Origin]) -> None:
            (model, origin), lessons = wanted, self.learnt.lessons
            key = self._key(lessons, self._name(model), origin, fitter.horizon)
            if key in lessons:
                plain = model.model_copy(update={"regressors": (), "holidays": None})
                lessons[key] = model.refreshed(lessons[key], self._batch(plain, origin))

        in_threads(refresh, self._wanted(fitter, origins, with_trials=False), self._jobs)

    def shares(self, model: Model, fitter: Fitter, choose: Callable[[Trials], Trained]) -> Trained:
        # A stored run's own shares decided which fits it has, so they serve any horizon.
        origin, horizon = fitter.origin, fitter.horizon
        name = f"shares of {self._name(model)}"
        key = self._key(self.learnt.lessons, name, origin, horizon, any_horizon=True)
        return self._once(self.learnt.lessons, key, lambda: choose(self._trials(origin, horizon)))

    def calibration(
        self, name: str, origin: Origin, horizon: int, of_totals: bool = False
    ) -> Calibration | None:
        """For a calibrated model's forecasts from an origin, made from what came before that."""
        model = self._plan.models[name]
        if model.intervals != "calibrated":
            return None

        def errors(fitter: Fitter, actual: Matrix) -> Errors:
            fit, data = fitter.fit(model), fitter.data
            forecast, actual = (
                self.ready_to_calibrate(fit, origin, horizon),
                while_selling(actual, data),
            )
            if of_totals:
                stop = np.tile(np.arange(1, horizon + 1), (data.count, 1))
                forecast = summed(forecast, fit, 0 * stop, stop)
                actual = np.cumsum(np.where(data.closed_ahead(horizon), 0, actual), axis=1)
            scores = scores_of(forecast.bounded(fit.floor()), actual, data)
            return Errors(scores, np.full(data.count, fitter.origin.cut), *Likeness.of(data))

        key = self._key(self.learnt.calibrations, name + "/totals" * of_totals, origin, horizon)
        reach = TOTAL_REACH if of_totals else STEP_REACH

        def calibrate() -> Calibration:
            if self._plan.learners:  # its shares come first, or their trials would nest in these
                one = self._sample.take([0])
                Fitter(one, self._plan.models, horizon, self, origin=origin).fit(model)
            return Calibration.pool(self._trials(origin, horizon).each(errors), reach)

        return self._once(self.learnt.calibrations, key, calibrate)

    def ready_to_calibrate(self, fit: FittedModel, origin: Origin, horizon: int) -> Forecast:
        """The model's own forecast, as backtests are scored and calibrations applied."""
        forecast = fit.forecast(horizon)
        if fit.data.rules > 1:
            key = f"unrest/{_place(origin)}"
            unrest = self._once(
                self.learnt.lessons, key, lambda: learn_unrest(self._training_data(origin))
            )
            forecast = widened(forecast.with_straight_tails(CHECKED_LEVEL), fit.data, unrest)
        return forecast.closed_at(fit.data.closed_ahead(horizon))

    def train_ahead(self, fitter: Fitter, origins: Sequence[Origin]) -> None:
        """Train side by side the models that these origins will ask for one after another."""
        if self._data is None or isinstance(fitter.start, Loaded):
            return
        wanted = self._wanted(fitter, origins, with_trials=True)
        if not wanted or len(self._training_sample.values) < SLOW_POINTS:
            return
        advance = counter(self._progress, Stage("Training", 0, len(wanted), "models"))

        def train(each: tuple[Learner, Origin]) -> None:
            self.trained(*each, fitter.horizon)
            advance(1)

        in_threads(train, wanted, self._jobs)

    def tried_fits(self) -> pl.DataFrame | None:
        return self._trial_sample.stored_fits(self._plan.forecast.steps(self._sample.calendar))

    def _wanted(
        self, fitter: Fitter, origins: Sequence[Origin], with_trials: bool
    ) -> list[tuple[Learner, Origin]]:
        wanted = {
            (self._name(each), origin._replace(cut=origin.cut + back)): each
            for model in self._plan.models.values()
            for each in fitter.within(model)
            if isinstance(each, Learner)
            for origin in origins
            for back in {0, fitter.horizon * (with_trials and model.intervals == "calibrated")}
        }
        return [(model, origin) for (_, origin), model in wanted.items()]

    def _batch(self, model: Learner, origin: Origin) -> Batch:
        return Estimation(model, self._training_data(origin), Start(), None).on_model_scale()

    def _once(self, known: dict[str, Any], key: str, learn: Callable[[], Any]) -> Any:
        with self._locks.setdefault(key, threading.Lock()):
            if key not in known:
                if self._data is None:
                    raise LostFit
                with np.errstate(all="ignore"):
                    lesson = learn()
                with self._saving:
                    known[key] = lesson
                    self._on_learning(self.learnt)
        return known[key]

    def _key(
        self,
        known: dict[str, Any],
        name: str,
        origin: Origin,
        horizon: int,
        any_horizon: bool = False,
    ) -> str:
        own = f"{name}/{_place(origin)}/horizon={self.learnt.horizon}"
        if own in known and (any_horizon or horizon <= (self.learnt.horizon or 0)):
            return own
        return f"{name}/{_place(origin)}/horizon={horizon}"

    def _name(self, model: Model) -> str:
        options = {k: v for k, v in model.changed_options().items() if k != "intervals"}
        return fit_name(model.kind, options)

    @cached_property
    def _sample(self) -> PanelData:
        """With only the events' future: the rest may be given later, and must change no lesson."""
        assert self._data is not None
        data, nothing = self._data, np.empty((self._data.count, 0))
        future = {k: own if k in data.events else nothing for k, own in data.future.items()}
        return replace(data, future=future)

    @cached_property
    def _training_sample(self) -> PanelData:
        return self._sample.take(training_rows(self._sample.keys, self._sample.lengths))

    def _training_data(self, origin: Origin) -> PanelData:
        sample = self._training_sample
        return truncate(sample, *origin) if origin.cut else sample

    @cached_property
    def _trial_sample(self) -> TrialSample:
        sample = self._sample.take(trial_rows(self._sample.keys, self._sample.lengths))
        return TrialSample(sample, self._plan, self._jobs, self._progress)

    def _trials(self, origin: Origin, horizon: int) -> SampleTrials:
        values = self._training_data(origin).values
        size = self._training_sample.count, int(np.isfinite(values).sum()), self.learnt.points
        return SampleTrials(self, self._trial_sample, origin, horizon, *size)


def _place(origin: Origin) -> str:
    return f"cut={origin.cut}/window={origin.window}"


def _call(task: Callable[[], Result]) -> Result:
    return task()
