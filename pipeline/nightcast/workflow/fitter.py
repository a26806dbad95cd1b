"""Fitting models to a chunk of series and to its past, each model once."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nightcast.models.base import Estimator, Model
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Ragged
from nightcast.series import PanelData
from nightcast.workflow import memory
from nightcast.workflow.blend import Blend, Blender
from nightcast.workflow.memory import HEADER, Memory
from nightcast.workflow.outcome import Outcome
from nightcast.workflow.single import Attempt


@dataclass(frozen=True)
class Fitter:
    """Sees each series without its last `cut` points, and at most `window` of the rest."""

    whole: PanelData
    named: Mapping[str, Model]
    horizon: int  # how far ahead a model must forecast sensibly to stand
    past: Memory = field(default_factory=Memory)
    cut: int = 0
    window: int | None = None
    outcomes: dict[str, Outcome] = field(default_factory=dict)  # shared with earlier views

    @cached_property
    def data(self) -> PanelData:
        return truncate(self.whole, self.cut, self.window) if self.cut else self.whole

    @cached_property
    def ragged(self) -> Ragged:
        return Ragged(self.data.offsets)

    def earlier(self, steps: int, window: int | None = None) -> "Fitter":
        return replace(self, cut=self.cut + steps, window=window or self.window)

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

    def fit(self, model: Model) -> Outcome:
        calendar = self.whole.calendar
        name = memory.fit_name(
            model.kind,
            self._identity(model),
            calendar.interval,
            calendar.period,
            self.cut,
            self.window,
        )
        if name not in self.outcomes:
            self.outcomes[name] = self._fit(model, self.past.fits.get(name))
        return self.outcomes[name]

    def recent_error(self, model: Model) -> Floats:
        """Each series' root mean squared error in backtests over its last two cycles or so."""
        span = int(np.clip(2 * (model.period or self.whole.calendar.period), 6, 48))
        errors = []
        for steps in (span // 2, span):
            earlier = self.earlier(steps)
            forecast = earlier.fit(model).forecast(steps, earlier.data)
            errors.append(self.telling_actuals(steps, steps) - forecast.mean)
        together = np.hstack(errors)
        return Ragged.of_rows(together).root_mean_square(together.ravel())

    def members(self, model: Blender) -> dict[str, Model]:
        return model.parts(self.named, self.whole.calendar)

    def estimators(self, model: Model) -> list[Estimator]:
        if isinstance(model, Estimator):
            return [model]
        assert isinstance(model, Blender)
        return [each for member in self.members(model).values() for each in self.estimators(member)]

    def _fit(self, model: Model, previous: Matrix | None) -> Outcome:
        loaded = previous if self.past.verbatim else None
        previous = None if self.past.verbatim else previous
        if isinstance(model, Estimator):
            attempt = Attempt.prepare(model, self.data)
            if loaded is not None:
                return attempt.restore(loaded)
            return attempt.run(self.horizon, self.past, previous)
        assert isinstance(model, Blender)
        members = self.members(model)
        outcomes = {name: self.fit(member) for name, member in members.items()}
        if loaded is not None:
            return Blend(model, self.data, outcomes, loaded)
        modes = self.past.modes(previous, self.data)
        weights = model.weigh(self, members)
        weights = weights / weights.sum(axis=1, keepdims=True)
        if previous is not None:
            weights = np.where((modes == memory.Mode.kept)[:, None], previous[:, HEADER:], weights)
        stored = np.hstack([memory.header(modes, previous, self.data), weights])
        return Blend(model, self.data, outcomes, stored)

    def _identity(self, model: Model) -> Any:
        """All that decides a fit. How its intervals are made does not."""
        options = model.changed_options()
        options.pop("intervals", None)
        if isinstance(model, Blender):
            options["parts"] = [[m.kind, self._identity(m)] for m in self.members(model).values()]
        return options


def truncate(data: PanelData, cut: int, window: int | None) -> PanelData:
    """The panel as it stood `cut` steps before each series' end. One not yet begun is one NaN."""
    ends = data.lengths - cut
    firsts = np.maximum(ends - window, 0) if window else np.zeros_like(ends)
    whole, kept = Ragged(data.offsets), Ragged.of_lengths(np.maximum(ends - firsts, 1))
    points = kept.repeat(data.offsets[:-1] + firsts) + kept.positions
    ahead = ends[:, None] + np.arange(cut) if data.regressors else ends
    return replace(
        data,
        values=np.where(kept.repeat(ends > 0), data.values[points], np.nan),
        offsets=kept.offsets,
        starts=data.starts + firsts,
        regressors={name: values[points] for name, values in data.regressors.items()},
        future={
            name: whole.at(whole.carry_forward(values), ahead)
            for name, values in data.regressors.items()
        },
    )
