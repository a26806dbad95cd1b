"""An estimator's fit on the scale of the data, with benchmarks standing in where it fell."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import (
    Coefficients,
    Distribution,
    Estimator,
    Fit,
    Texts,
    count_texts,
    join_texts,
    text_where,
    texts_of,
)
from nightcast.models.transformation import Transformation
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.context import Context
from nightcast.workflow.fitting.estimation import Estimated, Estimation
from nightcast.workflow.fitting.fallbacks import (
    JUDGED_STEPS,
    REASONS,
    Verdict,
    is_wild,
    with_stand_ins,
)
from nightcast.workflow.fitting.fitted_model import Draw, FittedModel
from nightcast.workflow.fitting.stored_fits import POWER, VERDICT, history_columns
from nightcast.workflow.fitting.terms import future_for, unbuilt_terms
from nightcast.workflow.fitting.updates import Start


def fit_estimator(model: Estimator, context: Context) -> FittedModel:
    name, start, data = context.name_of(model), context.start, context.data
    # The user's own fit must not depend on the horizon. `auto` chooses its members for one.
    period = model.period or data.calendar.period
    span = context.horizon if context.scope else int(np.clip(period, *JUDGED_STEPS))
    earlier = start.fits.get(name), start.searched.get(name)
    estimation = Estimation(model, data, start, *earlier, span)
    future = future_for(model, data, max(span, context.horizon))
    if (stored := start.standing(name)) is None:
        return EstimatorFit(estimation, estimation.settle(future), context)
    is_unchecked = context.scope and span > start.checked
    restored = estimation.restore(stored, future if is_unchecked else None)
    return EstimatorFit(estimation, restored, context)


def estimated_afresh(model: Estimator, context: Context) -> tuple[Estimation, Estimated]:
    """For a kind that keeps no parameters for each series, and so owes nothing to a stored fit."""
    estimation = Estimation(model, context.data, Start(), None)
    return estimation, estimation.settle(future_for(model, context.data, context.horizon))


class EstimatorFit(FittedModel):
    def __init__(self, estimation: Estimation, estimated: Estimated, context: Context) -> None:
        self.model, self.batch, self.spikes = estimation.model, estimation.batch, estimation.spikes
        stored, self.unpatched, self._judged = estimated
        self.prepared, self.horizon = context.prepared, context.horizon
        self.stored, self.state = stored, {context.name_of(self.model): stored}
        self.is_learner = self.model.reads_features
        self.verdicts = stored[:, VERDICT].astype(np.int64)
        self.failed = self.verdicts == Verdict.EMPTY
        self.fell_back = (self.verdicts != Verdict.OK) & ~self.failed
        self.stands = self.verdicts < Verdict.REFUSED
        powers = np.where(self.stands, stored[:, POWER], np.nan)
        self.transformation = Transformation(self.model.transform, powers)

    @cached_property
    def fit(self) -> Fit:
        return with_stand_ins(self.model, self.unpatched, self.batch, self.verdicts)

    def family_fits(self) -> list[tuple[Ints, Fit, Mask]]:
        return [(rows, fit, self.stands[rows]) for rows, fit in self.unpatched.pieces()]

    def notes(self) -> Texts:
        def reason(verdict: int) -> str | None:
            text = REASONS.get(Verdict(verdict))
            return text and text.format(transform=self.model.transform)

        reasons = texts_of(self.verdicts[:, None], reason)
        reasons = np.where(self.verdicts == Verdict.REFUSED, self.unpatched.refusals(), reasons)
        parts = [reasons, np.where(self.failed, np.array(None), self.fit.notes())]
        if regression := self.model.regression:
            batch, longest_lag = self.batch, regression.longest_lag
            lost = np.isnan(batch.complete_rows()) & ~np.isnan(batch.values)
            counts = batch.ragged.tally(lost & (batch.ragged.positions >= longest_lag))
            parts.append(count_texts(counts, "Points left out for want of a regressor"))
        if self.spikes is not None:
            counts = self.batch.ragged.tally(~np.isnan(self.spikes))
            parts.append(count_texts(counts, "Outliers set aside"))
        return join_texts(*parts)

    def departures(self) -> Texts:
        texts = [self.unpatched.departures()]
        if unbuilt := unbuilt_terms(self.model, self.data):
            texts.append(text_where(self.stands, unbuilt))
        if self.model.regression or self.model.ignores_first_moves:
            texts.append(self._unknown_effects())
        return np.where(self.stands, join_texts(*texts), np.array(None))

    def runs_away(self) -> Mask:
        if self.model.is_pooled:  # it was judged over this horizon
            return super().runs_away()
        return self.stands & is_wild(self.batch, self.forecast)

    def _unknown_effects(self) -> Texts:
        """Of terms that never moved in the past, and do in the future."""
        batch, future = self.batch, future_for(self.model, self.data, self.horizon)
        is_used, is_open = ~np.isnan(batch.complete_rows()), ~self.data.closed_ahead(self.horizon)
        names, past = list(batch.regressor_names), list(batch.regressors)
        if seasons := [k for k, name in enumerate(names) if name.startswith("season()")]:
            # The first season has no term of its own: it is where all the others are zero.
            names.append("season()1")
            past.append(batch.regressors[seasons].sum(axis=0))
            future = np.hstack([future, future[:, seasons].sum(axis=1, keepdims=True)])
        moves = np.zeros(future.shape[:2], dtype=bool)
        for k, column in enumerate(np.where(is_used, x, np.nan) for x in past):
            low, high = batch.ragged.minimum(column), batch.ragged.maximum(column)
            moves[:, k] = (low == high) & (~np.isclose(future[:, k], low[:, None]) & is_open).any(1)

        def describe(*has_moved: int) -> str | None:
            listed = ", ".join(compress(names, has_moved))
            return f"The forecast ignores {listed}, which never changed before." if listed else None

        return texts_of(moves, describe)

    @cached_property
    def _fit_summary(self) -> dict[str, NDArray[Any]]:
        return self.fit.summary()

    def summary(self) -> dict[str, NDArray[Any]]:
        columns = self._fit_summary | history_columns(self.stored)
        if self.transformation.name in ("log", "box_cox"):
            columns["box_cox_lambda"] = self.transformation.powers
        return columns

    def coefficients(self) -> Coefficients:
        return self.fit.coefficients()

    def _fitted(self) -> Floats:
        return self.transformation.inverse(self.fit.fitted(), self.batch.ragged.rows)

    def used_up(self) -> Mask:
        return self.fit.used_up()

    def innovations(self) -> Floats:
        return self.fit.innovations()

    def smoothed(self) -> Floats:
        return self.transformation.inverse(self.fit.smoothed(), self.batch.ragged.rows)

    def floor(self) -> Matrix:
        batch = self.batch
        floored = (batch.ragged.minimum(batch.values) >= 0) & self.model.never_negative
        return np.where(floored, 0.0, -np.inf)[:, None]

    def _forecast(self) -> Forecast:
        forecast = Forecast.of(self._on_model_scale, self.transformation)
        return replace(forecast, normal=forecast.normal | self.failed)

    def _expected(self, horizon: int, data: PanelData, without_holidays: bool) -> Matrix:
        future = future_for(self.model, data, horizon, without_holidays)
        if self.transformation.name is None:
            return self.fit.expected(horizon, future)
        return self.transformation.moments(*self.fit.forecast(horizon, future))[0]

    def _simulator(self) -> Callable[[int, Draw], Matrix]:
        centre, _, _, shaped = self._on_model_scale
        batch, (innovations, sigma) = self.batch, self._shocks()

        def paths(row: int, draw: Draw) -> Matrix:
            steps = int(batch.unseen[row]) + self.horizon
            shocks = draw(innovations[batch.ragged.span(row)], sigma[row], steps)
            drawn = shaped(row, np.nan_to_num(shocks / sigma[row])) if shaped else None
            drawn = self.fit.simulate(row, shocks, centre[row]) if drawn is None else drawn
            return self.transformation.inverse(drawn, row)

        return paths

    def _shocks(self) -> tuple[Floats, Floats]:
        """The past ones, and each series' sd of them."""
        return np.where(self.used_up(), np.nan, self.innovations()), self._fit_summary["sigma"]

    @cached_property
    def _on_model_scale(self) -> Distribution:
        if self._judged and self.fit is self.unpatched and self._judged.sd.shape[1] == self.horizon:
            return self._judged
        return self.fit.distribution(self.horizon, future_for(self.model, self.data, self.horizon))
