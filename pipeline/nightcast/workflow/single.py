"""One estimator on a chunk, with all that surrounds it: outliers, transformation, fallbacks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import (
    Coefficients,
    Estimator,
    Fit,
    Texts,
    count_texts,
    join_texts,
    texts_of,
)
from nightcast.models.batch import Batch
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.workflow import memory
from nightcast.workflow.distribution import Forecast
from nightcast.workflow.ladder import REASONS, Verdict, is_wild, screen, with_stand_ins
from nightcast.workflow.memory import HEADER, POWER, SEARCHED_AT, VERDICT, Memory, Mode
from nightcast.workflow.outcome import Draw, Outcome
from nightcast.workflow.outliers import find_spikes
from nightcast.workflow.terms import batch_for, future_for, regression_of
from nightcast.workflow.transformation import Transformation


@dataclass(frozen=True)
class Attempt:
    """An estimator and the series that it is to fit, less their outliers."""

    model: Estimator
    data: PanelData
    batch: Batch
    spikes: Floats | None

    @classmethod
    def prepare(cls, model: Estimator, data: PanelData) -> "Attempt":
        values = np.where(np.repeat(data.skipped, data.lengths), np.nan, data.values)
        batch = batch_for(model, data, values)
        if not model.outliers:
            return cls(model, data, batch, None)
        spikes = find_spikes(values, batch.ragged, batch.period)
        return cls(
            model, data, batch.with_values(np.where(np.isnan(spikes), values, np.nan)), spikes
        )

    def transformed(self, powers: Floats, wanted: Mask) -> Batch:
        """The batch on the model's scale. Other series are blanked, so they cost no time."""
        ragged = self.batch.ragged
        values = Transformation(self.model.transform, powers).forward(
            self.batch.values, ragged.rows
        )
        usable = ragged.repeat(wanted) & np.isfinite(values)
        return self.batch.with_values(np.where(usable, values, np.nan))

    def restore(self, stored: Matrix) -> "Single":
        batch = self.transformed(stored[:, POWER], stored[:, VERDICT] <= Verdict.WILD)
        return Single(self, stored, self.model.apply(batch, stored[:, HEADER:].copy()))

    def run(self, horizon: int, past: Memory, previous: Matrix | None) -> "Single":
        """Estimate, judge the forecasts over the horizon, and step down the ladder if need be."""
        model, batch = self.model, self.batch
        verdicts, modes = screen(model, batch), past.modes(previous, self.data)
        powers = Transformation.choose(model, batch.values, batch.ragged, batch.period).powers
        fresh_powers, start = powers.copy(), None
        wanted, carried = verdicts == Verdict.OK, memory.carried_over(modes)
        if previous is not None:
            start = np.where(carried[:, None], previous[:, HEADER:], np.nan)
            powers = np.where(carried & ~np.isnan(powers), previous[:, POWER], powers)
        scaled = self.transformed(powers, wanted)
        state = model.estimate(scaled, start)
        if start is not None:
            state = np.where((modes == Mode.kept)[:, None], start, state)
        fit, judged = self._judge(scaled, state, powers, horizon)

        def search_again(rows: Mask) -> tuple[Fit, Ints]:
            state[rows] = model.estimate(self.transformed(powers, rows))[rows]
            return self._judge(self.transformed(powers, wanted), state, powers, horizon)

        if previous is not None:
            wrong = judged != Verdict.OK
            if past.max_age is not None:
                wrong |= memory.has_drifted(fit.innovations(), previous[:, SEARCHED_AT], self.data)
            if (wrong := wrong & carried & wanted).any():
                modes[wrong], powers[wrong] = Mode.search_drifted, fresh_powers[wrong]
                fit, judged = search_again(wrong)
        if model.transform:
            verdicts[wanted & np.isnan(powers)] = Verdict.OUT_OF_DOMAIN
            if (wild := wanted & (judged == Verdict.WILD) & ~np.isnan(powers)).any():
                verdicts[wild], powers[wild] = Verdict.WILD_WHEN_TRANSFORMED, np.nan
                fit, judged = search_again(wild)

        fields = memory.header(modes, previous, self.data)
        fields[:, VERDICT] = np.where(wanted & (judged != Verdict.OK), judged, verdicts)
        fields[:, POWER] = powers
        return Single(self, np.hstack([fields, state]), fit)

    def _judge(
        self, scaled: Batch, state: Matrix, powers: Floats, horizon: int
    ) -> tuple[Fit, Ints]:
        fit = self.model.apply(scaled, state.copy())
        future = future_for(self.model, self.data, horizon)
        transformation = Transformation(self.model.transform, powers)
        wild = is_wild(self.batch, Forecast.of(*fit.forecast(horizon, future), transformation))
        refused = fit.refusals().astype(bool)
        return fit, np.select([refused, wild], [Verdict.REFUSED, Verdict.WILD], Verdict.OK)


class Single(Outcome):
    def __init__(self, attempt: Attempt, stored: Matrix, own_fit: Fit) -> None:
        self.attempt, self.stored, self.own_fit = attempt, stored, own_fit
        self.verdicts = stored[:, VERDICT].astype(np.int64)
        self.failed = self.verdicts == Verdict.EMPTY
        self.fell_back = (self.verdicts != Verdict.OK) & ~self.failed
        self.stands = self.verdicts < Verdict.REFUSED
        powers = np.where(self.stands, stored[:, POWER], np.nan)
        self.transformation = Transformation(attempt.model.transform, powers)

    @cached_property
    def fit(self) -> Fit:
        return with_stand_ins(self.attempt.model, self.own_fit, self.attempt.batch, self.verdicts)

    def notes(self) -> Texts:
        def reason(verdict: int) -> str | None:
            text = REASONS.get(Verdict(verdict))
            return text and text.format(transform=self.attempt.model.transform)

        reasons = texts_of(self.verdicts[:, None], reason)
        reasons = np.where(self.verdicts == Verdict.REFUSED, self.fit.refusals(), reasons)
        parts = [reasons, self.fit.notes()]
        if regression := regression_of(self.attempt.model):
            batch, longest_lag = self.attempt.batch, regression.longest_lag
            lost = np.isnan(batch.complete_rows()) & ~np.isnan(batch.values)
            counts = batch.ragged.tally(lost & (batch.ragged.positions >= longest_lag))
            parts.append(count_texts(counts, "Points left out for want of a regressor"))
        if self.attempt.spikes is not None:
            counts = self.attempt.batch.ragged.tally(~np.isnan(self.attempt.spikes))
            parts.append(count_texts(counts, "Outliers set aside"))
        return join_texts(*parts)

    @cached_property
    def _fit_summary(self) -> dict[str, NDArray[Any]]:
        return self.fit.summary()

    def summary(self) -> dict[str, NDArray[Any]]:
        columns = self._fit_summary | memory.history_columns(self.stored)
        if self.transformation.name in ("log", "box_cox"):
            columns["box_cox_lambda"] = self.transformation.powers
        return columns

    def coefficients(self) -> Coefficients:
        return self.fit.coefficients()

    def fitted(self) -> Floats:
        return self.transformation.inverse(self.fit.fitted(), self.attempt.batch.ragged.rows)

    def innovations(self) -> Floats:
        return self.fit.innovations()

    def smoothed(self) -> Floats:
        return self.transformation.inverse(self.fit.smoothed(), self.attempt.batch.ragged.rows)

    def floor(self) -> Matrix:
        batch = self.attempt.batch
        floored = (batch.ragged.minimum(batch.values) >= 0) & self.attempt.model.never_negative
        return np.where(floored, 0.0, -np.inf)[:, None]

    def forecast(self, horizon: int, data: PanelData) -> Forecast:
        forecast = Forecast.of(*self._on_model_scale(horizon, data), self.transformation)
        return replace(forecast, normal=forecast.normal | self.failed)

    def simulator(self, horizon: int, data: PanelData) -> Callable[[int, Draw], Matrix]:
        centre, _ = self._on_model_scale(horizon, data)
        batch, innovations = self.attempt.batch, self.innovations()
        sigma = self._fit_summary["sigma"]

        def paths(row: int, draw: Draw) -> Matrix:
            steps = int(batch.unseen[row]) + horizon
            shocks = draw(innovations[batch.ragged.span(row)], sigma[row], steps)
            return self.transformation.inverse(self.fit.simulate(row, shocks, centre[row]), row)

        return paths

    def _on_model_scale(self, horizon: int, data: PanelData) -> tuple[Matrix, Matrix]:
        return self.fit.forecast(horizon, future_for(self.attempt.model, data, horizon))
