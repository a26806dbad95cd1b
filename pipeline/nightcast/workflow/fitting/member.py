"""The plain contract of a member: prepared series in, and a prediction in plain arrays out.

A subclass of `Member` needs a `kind` and `predict`. It then has transformations, fallbacks,
backtests, calibration, totals and paths, and can be listed among `auto`'s members.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr

from nightcast.models.base import Distribution, Estimator, Fit, Texts, no_texts
from nightcast.models.batch import Batch, Future
from nightcast.models.pieces import placed
from nightcast.models.regression import WithPastRegressors
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.series.keys import key_hashes
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.context import Context
from nightcast.workflow.fitting.estimator_fit import EstimatorFit, estimated_afresh
from nightcast.workflow.preparing.prepared import Prepared

_SLICES = np.array([NormalDist().inv_cdf((k + 0.5) / 20) for k in range(20)])


class Prediction(NamedTuple):
    """Each matrix is series x step. A series is ok if it has no fault and its means are sane."""

    mean: Matrix
    quantiles: Mapping[float, Matrix] = {}  # by probability. Without two, backtests give a spread
    faults: Texts | None = None  # why a series has no prediction
    traceback: str | None = None  # of the first fault


class Member(WithPastRegressors, Estimator):
    """A subclass may also declare a `cost`, and a `group_size` to learn across series."""

    is_guarded = is_pooled = sees_neighbours = reads_plain_columns = takes_any_series = True

    _prepared: Prepared | None = PrivateAttr(default=None)

    @abstractmethod
    def predict(self, prepared: Prepared, future: Future) -> Prediction:
        """From `prepared.data`, and from `future`, which is series x regressor x step.

        It gets one group at a time, or a whole chunk if `group_size` is one. The series of a call
        are all seen as of one origin.
        """

    def given(self, prepared: Prepared) -> Self:
        twin = self.model_copy()
        twin._prepared = prepared
        return twin

    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        return np.zeros((batch.count, 1))

    def apply(self, batch: Batch, state: Matrix) -> Fit:
        assert self._prepared is not None
        on_model_scale = replace(self._prepared.data, values=batch.values)
        return PredictedFit(batch, state, self, replace(self._prepared, data=on_model_scale))


def fit_member(model: Member, context: Context) -> "FittedMember":
    context = context.prepared_for(model)
    if model.is_costly and context.afforded is not None:
        data = context.data
        skipped = data.skipped | ~np.isin(key_hashes(data.keys), context.afforded)
        context = replace(
            context, prepared=replace(context.prepared, data=replace(data, skipped=skipped))
        )
    return FittedMember(*estimated_afresh(model.given(context.prepared), context), context)


class FittedMember(EstimatorFit):
    has_fitted_values = False

    @property
    def has_known_spread(self) -> bool:  # type: ignore[override]
        return self.model.knows_own_doubt

    @property
    def predicted(self) -> "PredictedFit":
        return cast(PredictedFit, self.unpatched)

    @property
    def traceback(self) -> str | None:  # type: ignore[override]
        return self.predicted.first.traceback

    def lacks_its_function(self) -> Mask:
        return ~self.stands

    def errors(self) -> Floats:
        """A naive forecast's, by which a hierarchy weighs its nodes and paths move together."""
        stands = self.data.ragged.repeat(self.stands)
        return np.where(stands, self.predicted.naive_errors, super().errors())

    def _expected(self, horizon: int, data: PanelData, without_holidays: bool) -> Matrix:
        """A prediction may depend on its horizon, and the published steps must stay as they are."""
        mean = super()._expected(horizon, data, without_holidays)
        if horizon <= self.horizon:
            return mean
        first = super()._expected(self.horizon, data, without_holidays)
        return np.hstack([first, mean[:, self.horizon :]])

    def _shocks(self) -> tuple[Floats, Floats]:
        errors = self.errors()
        return errors, self.data.ragged.root_mean_square(errors)


@dataclass(frozen=True)
class PredictedFit(Fit):
    """A member has no fitted values. A naive forecast's errors give it a spread to calibrate."""

    model: Member
    prepared: Prepared
    _predictions: dict[tuple[int, bytes], Prediction] = field(default_factory=dict)  # by future

    @property
    def first(self) -> Prediction:
        """Of the future that the fit was judged on."""
        return next(iter(self._predictions.values()))

    def fitted(self) -> Floats:
        return np.full_like(self.batch.values, np.nan)

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        return self.distribution(horizon, future)[:2]

    def summary(self) -> dict[str, NDArray[Any]]:
        specs = np.full(self.batch.count, self.model.kind.upper(), dtype=object)
        return {"spec": specs, "sigma": np.full(self.batch.count, np.nan)}

    def refusals(self) -> Texts:
        return no_texts(self.batch.count) if self.first.faults is None else self.first.faults

    @cached_property
    def naive_errors(self) -> Floats:
        """Of the naive or the seasonal naive forecast, whichever are the smaller."""
        values, ragged = self.batch.values, self.batch.ragged
        last, season = (values - ragged.lag(values, lag) for lag in (1, self.batch.period))
        is_seasonal = ragged.mean(np.abs(season)) < ragged.mean(np.abs(last))
        return np.where(ragged.repeat(is_seasonal), season, last)

    def distribution(self, horizon: int, future: Future) -> Distribution:
        if (asked := (horizon, future.tobytes())) not in self._predictions:
            self._predictions[asked] = self._predict(future)
        mean, quantiles, *_ = self._predictions[asked]
        ragged, values = self.batch.ragged, self.batch.values
        sd = ragged.root_mean_square(self.naive_errors)[:, None]
        lowest, highest = ragged.minimum(values)[:, None], ragged.maximum(values)[:, None]
        sd = np.where(np.isnan(sd), highest - lowest, sd)
        # Errors in sales grow with the level, at least as those of counts do.
        growth = np.sqrt(
            np.clip(np.nan_to_num(mean / ragged.mean(values)[:, None], nan=1), 0.1, 10)
        )
        sd = sd * np.where(lowest >= 0, growth, 1)
        # A constant series has no errors, but a move from it is no sure thing.
        sd = np.where(lowest == highest, np.abs(mean - lowest), sd)
        if len(quantiles) < 2:
            return Distribution(mean, sd)
        scores = np.array([NormalDist().inv_cdf(p) for p in sorted(quantiles)])
        knots = np.sort(list(quantiles.values()), axis=0)
        knots = np.where(np.isnan(knots), mean + scores[:, None, None] * sd, knots)
        at = Forecast.through(mean, sd, scores, knots).at

        def paths(row: int, shocks: Matrix) -> Matrix:
            one = Forecast.through(mean[[row]], sd[[row]], scores, knots[:, [row]])
            return one.at(shocks[:, None, -horizon:])[:, 0]

        slices = at(_SLICES[:, None, None])
        unit = np.abs(slices).max(axis=0) + 1e-300  # squares must not overflow
        return Distribution(mean, (slices / unit).std(axis=0) * unit / _SLICES.std(), at, paths)

    def _predict(self, future: Future) -> Prediction:
        count, size = self.batch.count, self.model.group_size
        if size == 1 or size >= count:
            return self.model.predict(self.prepared, future)
        groups = np.split(np.arange(count), range(size, count, size))
        found = [
            (rows, self.model.predict(self.prepared.take(rows), future[rows])) for rows in groups
        ]
        quantiles = {
            p: placed(
                count, [(rows, x.quantiles[p]) for rows, x in found if p in x.quantiles], np.nan
            )
            for p in {p for _, each in found for p in each.quantiles}
        }
        faults = [no_texts(len(rows)) if x.faults is None else x.faults for rows, x in found]
        return Prediction(
            np.vstack([each.mean for _, each in found]),
            quantiles,
            np.concatenate(faults),
            next((each.traceback for _, each in found if each.traceback), None),
        )
