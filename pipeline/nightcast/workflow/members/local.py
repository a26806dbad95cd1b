"""The local ensemble of `auto`: each series' effects, and then models of what is left."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from nightcast.judgement import ENOUGH_POINTS, LONGEST_SHORT_PERIOD, OUT_OF_PROPORTION
from nightcast.models.base import Cost, Estimator, Model, Texts, join_texts
from nightcast.models.registry import SNaive
from nightcast.models.regression import FindsEffects
from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.workflow.blending.blend import Blend, Part
from nightcast.workflow.blending.series_weights import (
    backtest_errors,
    inverse_error_weights,
    recent_span,
    stored_rows,
    weights_in,
)
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.context import Context
from nightcast.workflow.fitting.estimator_fit import fit_estimator
from nightcast.workflow.fitting.fitted_model import FittedModel, Listed
from nightcast.workflow.fitting.naming import handed_down
from nightcast.workflow.fitting.updates import Reapply
from nightcast.workflow.members.adjusted import AdjustedFit
from nightcast.workflow.members.adjustment import Adjustment
from nightcast.workflow.members.clocked import by_local_clock
from nightcast.workflow.members.local_members import Local, local_members

ADJUSTED = "adjusted"  # the scope of the members' fits


class LocalEnsemble(FindsEffects):
    kind = "local"
    cost = Cost.HIGH
    is_guarded = is_pooled = follows_life = True

    @property
    def takes_out_effects(self) -> bool:
        return True

    def members(self, periods: tuple[float, ...]) -> dict[str, Local]:
        return {
            name: each._replace(model=cast(Estimator, handed_down(self, each.model)))
            for name, each in local_members(self.period or int(periods[0]), periods).items()
        }

    def parts(self, named: Mapping[str, Model], periods: tuple[float, ...]) -> dict[str, Model]:
        return {name: each.model for name, each in self.members(periods).items()}


def fit_local(model: LocalEnsemble, context: Context) -> FittedModel:
    return by_local_clock(partial(_fit, model), context.prepared_for(model))


def _fit(model: LocalEnsemble, context: Context) -> FittedModel:
    members, name = model.members(context.data.calendar.periods), context.name_of(model)
    fits = _fit_adjusted(model, list(members.values()), context)
    if (stored := context.start.standing(name)) is None:
        chosen = _chosen(model, list(members.values()), fits, context)
        errors = _recent_errors(model, list(members.values()), fits, context)
        weights = chosen * inverse_error_weights(np.where(chosen, errors, np.inf))
        stored = stored_rows(name, weights, context)
    parts = dict(zip(members, map(Part.whole, fits), strict=True))
    return LocalFit(name, stored, parts, weights_in(stored), context)


def _fit_adjusted(
    model: LocalEnsemble, members: Sequence[Local], context: Context
) -> list[AdjustedFit]:
    adjustment = Adjustment(context.prepared_for(model).prepared)
    context = replace(context, start=context.start.sparing(), scope=(*context.scope, ADJUSTED))
    contexts = {
        is_sparse: context.with_data(adjustment.series(adjustment.is_intermittent == is_sparse))
        for is_sparse in {each.is_sparse for each in members}
    }
    factors = adjustment.ahead(adjustment.data, context.horizon)
    return [
        AdjustedFit(fit_estimator(each.model, contexts[each.is_sparse]), adjustment, factors)
        for each in members
    ]


class LocalFit(Blend):
    @property
    def _fits(self) -> list[AdjustedFit]:
        return [cast(AdjustedFit, part.fit) for part in self.parts.values()]

    def notes(self) -> Texts:
        return join_texts(self._fits[0].adjustment.notes(), super().notes())

    def listing(self, name: str) -> dict[str, Listed]:
        return self._listed

    def _expected(self, horizon: int, data: PanelData, without_holidays: bool) -> Matrix:
        """The members have no regressors, so their forecasts serve every future."""
        if horizon != self.horizon:
            return super()._expected(horizon, data, without_holidays)
        factors = self._fits[0].adjustment.ahead(data, horizon, without_holidays)
        return self.weights.mix(self._fits, lambda x: x.mean_under(factors, x.inner.forecast.mean))

    def _spread_ratio(self, parts: Sequence[Forecast], mean: Matrix, sd: Matrix) -> Matrix:
        """The members are rival accounts of a series, so their disagreement adds to the spread."""
        return np.sqrt(1 + self.weights.mix(parts, lambda part: ((part.mean - mean) / sd) ** 2))


def _recent_errors(
    model: LocalEnsemble, members: Sequence[Local], fits: Sequence[AdjustedFit], context: Context
) -> Matrix:
    """Series x member."""
    data, ragged = context.data, context.data.ragged
    span = recent_span(model, data.calendar.period)
    if (model.period or data.calendar.period) <= LONGEST_SHORT_PERIOD:
        is_old = ragged.positions < ragged.repeat(data.lengths - span)
        recent = (np.where(is_old, np.nan, fit.errors()) for fit in fits)
        return np.column_stack(list(map(ragged.root_mean_square, recent)))
    # A long season flatters the residuals. Its backtests are long too, so their errors count twice.
    judged = [k for k, each in enumerate(members) if not each.is_sparse]
    found = _replayed_errors([(members[k].model, fits[k].inner) for k in judged], span, context)
    errors = np.ones((data.count, len(fits)))
    errors[:, judged] = (found / np.fmin.reduce(found, 1)[:, None]) ** 2
    return errors


def _replayed_errors(
    fitted: Sequence[tuple[Estimator, FittedModel]], span: int, context: Context
) -> Matrix:
    """Over the adjusted series' last points. Only the seasons are found again, from before them."""
    series = replace(fitted[0][1].data, as_read=None)
    start = Reapply({name: rows for _, fit in fitted for name, rows in fit.state.items()})
    whole = replace(context.with_data(series), past=series, scope=(*context.scope, ADJUSTED))

    def fit(then: Context) -> list[FittedModel]:
        # The origin is part of the names under which the parameters are found.
        then = replace(then, origin=context.origin, start=start)
        return [fit_estimator(model, then) for model, _ in fitted]

    return backtest_errors(whole, span, fit)[0]


def _chosen(
    model: LocalEnsemble, members: Sequence[Local], fits: Sequence[AdjustedFit], context: Context
) -> Mask:
    """Series x member."""
    data, adjustment = context.data, fits[0].adjustment
    _, is_sparse, needs_season, needs_history = zip(*members, strict=True)
    is_short = data.lengths < recent_span(model, data.calendar.period)
    suited = np.array(is_sparse) == adjustment.is_intermittent[:, None]
    first = suited & (np.cumsum(suited, axis=1) == 1)
    sound = suited & ~np.column_stack([fit.fell_back for fit in fits])
    if any(needs_season):
        misses_season = fit_estimator(SNaive(period=model.period), context).fell_back
        sound &= ~(np.array(needs_season) & misses_season[:, None])
    exact = np.column_stack([fit.fits_exactly() for fit in fits])
    sound &= ~(exact & np.column_stack(list(map(_has_few_errors, fits))))
    sound &= ~_out_of_proportion(fits, sound)
    is_constant = data.ragged.minimum(data.values) == data.ragged.maximum(data.values)
    return _first_with_any(
        first & (is_constant | (adjustment.life.ended > 0))[:, None],  # all would agree
        sound & exact,
        sound & ~(is_short[:, None] & np.array(needs_history)),
        sound,
        first,  # all fell back, and it speaks for them
    )


def _first_with_any(*choices: Mask) -> Mask:
    """For each series, the first of these sets of members that is not empty."""
    return np.select([choice.any(axis=1, keepdims=True) for choice in choices], choices, False)


def _has_few_errors(fit: FittedModel) -> Mask:
    """Too few to prove a fit exact: three equal differences may be chance."""
    errors, seen = (fit.data.ragged.tally(~np.isnan(x)) for x in (fit.errors(), fit.data.values))
    return errors < np.minimum(seen / 2, ENOUGH_POINTS)


def _out_of_proportion(fits: Sequence[FittedModel], sound: Mask) -> Mask:
    """Far from the other members, as well as from the data."""
    data, forecasts = fits[0].data, [fit.forecast for fit in fits]
    size = data.ragged.maximum(np.abs(data.values))
    middle = (np.maximum(sound.sum(axis=1), 1) - 1)[None, :, None] // 2

    def with_median(figures: list[Matrix]) -> tuple[np.ndarray, Matrix]:
        ordered = np.sort(np.where(sound.T[:, :, None], figures, np.nan), axis=0)
        return np.array(figures), np.take_along_axis(ordered, middle, 0)[0]

    means, usual_mean = with_median([forecast.mean for forecast in forecasts])
    widths, usual_width = with_median(
        [np.subtract(*forecast.interval(95)[::-1]) for forecast in forecasts]
    )
    far = np.abs(means - usual_mean) > np.maximum(size[:, None], usual_width)
    wide = widths > np.maximum(2 * size[:, None], OUT_OF_PROPORTION * usual_width)
    return np.any(far | wide, axis=2).T
