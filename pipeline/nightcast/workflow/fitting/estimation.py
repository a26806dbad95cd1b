"""Estimating one model on a chunk, and trying again for the series where it does not stand."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nightcast.models import open_times
from nightcast.models.base import Distribution, Estimator, Fit
from nightcast.models.batch import Batch, Future
from nightcast.models.transformation import Transformation
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.outliers.spikes import find_spikes
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.fallbacks import Verdict, is_wild, screen
from nightcast.workflow.fitting.stored_fits import (
    HEADER,
    POWER,
    VERDICT,
    Mode,
    carried_over,
    header,
)
from nightcast.workflow.fitting.terms import batch_for
from nightcast.workflow.fitting.updates import Start


@dataclass(frozen=True)
class Attempt:
    """For each series, a transformation's power and the model estimated under it."""

    powers: Floats
    state: Matrix
    fit: Fit


class Estimated(NamedTuple):
    stored: Matrix
    fit: Fit
    distribution: Distribution | None = None  # over the future, if it had to be judged


@dataclass(frozen=True)
class Estimation:
    """An estimator on a chunk."""

    model: Estimator
    data: PanelData
    start: Start
    previous: Matrix | None
    searched: Matrix | None = None  # stored rows of the same search, made for another horizon
    span: int | None = None  # the steps of a future on which it is judged, if not all

    @cached_property
    def spikes(self) -> Floats | None:
        batch = self._with_spikes
        if not self.model.outliers:
            return None
        return find_spikes(batch.values, batch.ragged, batch.period)

    @cached_property
    def batch(self) -> Batch:
        """The series less their outliers, on the scale of the data."""
        batch = self._with_spikes
        if self.spikes is None:
            return batch
        return batch.with_values(np.where(np.isnan(self.spikes), batch.values, np.nan))

    def _first_attempt(self) -> Attempt:
        """From each series' earlier form and power, where it is to keep them."""
        powers, forms = self._chosen_powers, None
        if self.previous is not None:
            carried = carried_over(self._modes)
            forms = np.where(carried[:, None], self.previous[:, HEADER:], np.nan)
            powers = np.where(carried & ~np.isnan(powers), self.previous[:, POWER], powers)
        known = [] if forms is None else [(self._modes == Mode.kept, forms)]
        if self.searched is not None:
            stood = self.searched[:, VERDICT] <= Verdict.OUT_OF_DOMAIN  # so it was a first attempt
            known.append((stood & ~carried_over(self._modes), self.searched[:, HEADER:]))
        wanted = np.all([self._wanted, *(~rows for rows, _ in known)], axis=0)
        state = open_times.estimate(self.model, self._transformed(powers, wanted), forms)
        for rows, earlier in known:
            if rows.any():
                state = np.where(rows[:, None], open_times.widened(earlier, state.shape[1]), state)
        return self._applied(powers, state, self._wanted)

    def on_model_scale(self) -> Batch:
        """The series that it can fit, as it would see them."""
        return self._transformed(self._chosen_powers, self._wanted)

    def settle(self, future: Future) -> Estimated:
        """The model, once what fails over this future has been tried again."""
        attempt = self._first_attempt()
        judged, distribution = self._judge(attempt, future)

        drifted = self._has_drifted(attempt, judged)
        if drifted.any():
            attempt = self._searched_again(attempt, drifted, self._chosen_powers)
            judged, distribution = self._judge(attempt, future)

        out_of_domain = np.isnan(attempt.powers) & bool(self.model.transform)
        exploded = self._wanted & (judged == Verdict.WILD) & ~np.isnan(attempt.powers)
        if exploded.any():
            attempt = self._searched_again(attempt, exploded, np.full(self.data.count, np.nan))
            judged, distribution = self._judge(attempt, future)

        verdicts: list[tuple[Mask, Any]] = [
            (~self._wanted, self._screened),
            (judged != Verdict.OK, judged),
            (exploded, Verdict.WILD_WHEN_TRANSFORMED),
            (out_of_domain, Verdict.OUT_OF_DOMAIN),
        ]
        cases, choices = zip(*verdicts, strict=True)
        modes = np.where(drifted, Mode.search_drifted, self._modes)
        fields = header(modes, self.previous, self.data)
        fields[:, VERDICT] = np.select(cases, choices, Verdict.OK)
        fields[:, POWER] = attempt.powers
        return Estimated(np.hstack([fields, attempt.state]), attempt.fit, distribution)

    def restore(self, stored: Matrix, unchecked: Future | None) -> Estimated:
        """A stored fit. Over a future that its run never checked, it may need a stand-in."""
        verdicts = stored[:, VERDICT]
        attempt = self._applied(stored[:, POWER], stored[:, HEADER:], verdicts <= Verdict.WILD)
        if unchecked is None:
            return Estimated(stored, attempt.fit)
        (judged, distribution), stored = self._judge(attempt, unchecked), stored.copy()
        stored[(verdicts < Verdict.REFUSED) & (judged == Verdict.WILD), VERDICT] = Verdict.WILD
        return Estimated(stored, attempt.fit, distribution)

    @cached_property
    def _with_spikes(self) -> Batch:
        skipped = np.repeat(self.data.skipped, self.data.lengths)
        return batch_for(self.model, self.data, np.where(skipped, np.nan, self.data.values))

    @cached_property
    def _screened(self) -> Ints:
        return screen(self.model, self.batch)

    @property
    def _wanted(self) -> Mask:
        return self._screened == Verdict.OK

    @cached_property
    def _modes(self) -> Ints:
        return self.start.modes(self.previous, self.data)

    @cached_property
    def _chosen_powers(self) -> Floats:
        batch = self.batch
        return Transformation.choose(self.model, batch.values, batch.ragged, batch.period).powers

    def _transformed(self, powers: Floats, wanted: Mask) -> Batch:
        """The batch on the model's scale. Other series are blanked, so they cost no time."""
        batch = self.batch
        values = Transformation(self.model.transform, powers).forward(
            batch.values, batch.ragged.rows
        )
        usable = batch.ragged.repeat(wanted) & np.isfinite(values)
        return batch.with_values(np.where(usable, values, np.nan))

    def _applied(self, powers: Floats, state: Matrix, wanted: Mask) -> Attempt:
        fit = open_times.apply(self.model, self._transformed(powers, wanted), state.copy())
        return Attempt(powers, state, fit)

    def _searched_again(self, attempt: Attempt, rows: Mask, powers: Floats) -> Attempt:
        powers = np.where(rows, powers, attempt.powers)
        found = open_times.estimate(self.model, self._transformed(powers, rows))
        return self._applied(powers, np.where(rows[:, None], found, attempt.state), self._wanted)

    def _has_drifted(self, attempt: Attempt, judged: Ints) -> Mask:
        """Which of the forms that were carried over no longer serve."""
        if self.previous is None:
            return np.zeros(self.data.count, dtype=bool)
        errors = np.where(attempt.fit.used_up(), np.nan, attempt.fit.innovations())
        drifted = self.start.has_drifted(errors, self.previous, self.data)
        return (drifted | (judged != Verdict.OK)) & carried_over(self._modes) & self._wanted

    def _judge(self, attempt: Attempt, future: Future) -> tuple[Ints, Distribution]:
        transformation = Transformation(self.model.transform, attempt.powers)
        distribution = attempt.fit.distribution(future.shape[2], future)
        forecast = Forecast.of(distribution, transformation)
        refused, wild = (
            attempt.fit.refusals().astype(bool),
            is_wild(self.batch, forecast, self.span),
        )
        return np.select([refused, wild], [Verdict.REFUSED, Verdict.WILD], Verdict.OK), distribution
