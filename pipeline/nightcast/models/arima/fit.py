"""Estimated ARIMA models: one for each series, or several averaged by Akaike weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nightcast.models.arima import layout
from nightcast.models.arima.differenced import ROWS, Workspace
from nightcast.models.arima.inference import LOG_LIK, OBSERVED, SIGMA
from nightcast.models.arima.kernels import filter_all, standard_errors_all
from nightcast.models.arima.lag_polynomials import cycle_length, differenced, multiplied, roots_of
from nightcast.models.arima.search import Rules
from nightcast.models.base import (
    NO_PERIOD,
    Coefficients,
    Fit,
    Texts,
    criteria,
    first_text,
    join_texts,
    text_where,
    texts_of,
    weighted_sum,
)
from nightcast.models.batch import Batch, Future, future_regression
from nightcast.models.regression import dropped_notes
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import WIDTH, Floats, Matrix, aligned_floats
from nightcast.numerics.ragged import Mask

FACTORS = ("ar", "ma", "sar", "sma")
ORDER_COLUMNS = {
    "p": layout.P,
    "d": layout.D,
    "q": layout.Q,
    "seasonal_p": layout.SEASONAL_P,
    "seasonal_d": layout.SEASONAL_D,
    "seasonal_q": layout.SEASONAL_Q,
    "constant": layout.CONSTANT,
}


class Shape(NamedTuple):
    """The most that a specification's candidates need."""

    orders: tuple[int, int, int, int]
    arma: int
    states: int
    wants_season: bool

    def width(self, batch: Batch) -> int:
        return layout.ARMA + self.arma + 1 + len(batch.regressors)


class Filtered(NamedTuple):
    fitted: Floats
    mean: Matrix
    sd: Matrix  # for shocks of unit variance
    summaries: Matrix


def workspace(batch: Batch, shape: Shape, horizon: int) -> Workspace:
    length = batch.ragged.longest + horizon + 2 * batch.period + shape.states + 3
    regressors = len(batch.regressors)
    blocks = (shape.arma + 1 + regressors) // WIDTH + 1
    return Workspace(
        rows=np.empty((ROWS, length)),
        design=np.empty((regressors + 1, length)),
        basis=np.empty((regressors + 2, length)),
        residuals=aligned_floats(blocks * length * WIDTH),
        covariance=aligned_floats((shape.states + 2) ** 2 * WIDTH),
    )


@dataclass(frozen=True)
class ArimaFit(Fit):
    shape: Shape
    rules: Rules
    allowed: Mapping[str, tuple[int, ...] | None] = field(default_factory=dict)  # by option
    _runs: list[Filtered] = field(default_factory=list)

    @cached_property
    def models(self) -> NDArray[np.float64]:
        """Slot x series x field of `layout`. The first slot is the search's choice."""
        by_series = self.state.reshape(self.batch.count, -1, self.shape.width(self.batch))
        return np.ascontiguousarray(by_series.transpose(1, 0, 2))

    @cached_property
    def weights(self) -> Matrix:
        scores = np.nan_to_num(self.models[:, :, layout.SCORE], nan=np.inf, posinf=np.inf)
        likelihoods = np.exp((scores.min(axis=0) - scores) / 2)
        return likelihoods / sum(likelihoods)

    def fitted(self) -> Floats:
        repeat = self.batch.ragged.repeat
        pairs = zip(self.weights, self._in_sample, strict=True)
        return weighted_sum((repeat(weight), run.fitted) for weight, run in pairs)

    def used_up(self) -> Mask:
        d, seasonal_d = self.models[0][:, [layout.D, layout.SEASONAL_D]].T
        ragged, values = self.batch.ragged, self.batch.values
        exact = np.abs(values - self._in_sample[0].fitted) <= 1e-12 * ragged.repeat(
            ragged.maximum(np.abs(values))
        )
        before = np.cumsum(exact) - exact
        rank = before - ragged.repeat(before[ragged.offsets[:-1]])
        return exact & (rank < ragged.repeat(d + seasonal_d * self.rules.period))

    def smoothed(self) -> Floats:
        return self._filter(self.models[0], 0, smoothing=True).fitted

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        runs = self._filtered(horizon)
        means = [
            run.mean + future_regression(future, self._slopes(models))
            for run, models in zip(runs, self.models, strict=True)
        ]
        sds = [run.sd * run.summaries[:, [SIGMA]] for run in runs]
        if len(runs) == 1:
            return means[0], sds[0]
        weights = self.weights[:, :, None]
        mean = weighted_sum(zip(weights, means, strict=True))
        variances = np.square(sds) + np.square(np.array(means) - mean)
        return mean, np.sqrt(weighted_sum(zip(weights, variances, strict=True)))

    def summary(self) -> dict[str, NDArray[Any]]:
        return self.summary_of(0, self._in_sample[0].summaries)

    def summary_of(self, slot: int, figures: Matrix | None = None) -> dict[str, NDArray[Any]]:
        models = self.models[slot]
        figures = self._filter(models, 0).summaries if figures is None else figures
        parameters = np.isfinite(models[:, layout.ARMA :]).sum(axis=1) + 1.0
        first_two = models.take([layout.ARMA, layout.ARMA + 1], axis=1, mode="clip").T
        return {
            "spec": texts_of(models[:, list(ORDER_COLUMNS.values())], self._label),
            **{name: models[:, place] for name, place in ORDER_COLUMNS.items()},
            "sigma": figures[:, SIGMA],
            "log_lik": figures[:, LOG_LIK],
            **criteria(-2 * figures[:, LOG_LIK], parameters, figures[:, OBSERVED]),
            "lb_dof": models[:, layout.P : layout.CONSTANT].sum(axis=1),
            "process_mean": models[:, layout.ARMA + self.shape.arma],
            "cycle_length": np.where(models[:, layout.P] == 2, cycle_length(*first_two), np.nan),
        }

    def coefficients(self) -> Coefficients:
        batch, best = self.batch, self.models[0]
        errors = np.full_like(best, np.nan)
        work = workspace(batch, self.shape, 0)
        standard_errors_all(
            batch.complete_rows(), batch.offsets, batch.regressors, best, self.rules, work, errors
        )
        ar, _, seasonal_ar, _ = self.factors(best)
        # Without regressors the constant is reported as c = mu (1 - sum of phi).
        gain = (1 - np.nansum(ar, axis=1)) * (1 - np.nansum(seasonal_ar, axis=1))
        gain = np.ones(batch.count) if batch.regressor_names else gain

        def table(rows: Matrix) -> Matrix:
            constant = rows[:, layout.ARMA + self.shape.arma] * gain
            return np.column_stack([*self.factors(rows), self._slopes(rows), constant])

        orders = zip(FACTORS, self.shape.orders, strict=True)
        terms = [f"{factor}{j + 1}" for factor, order in orders for j in range(order)]
        terms += [*batch.regressor_names, "intercept" if batch.regressor_names else "constant"]
        observed = self._in_sample[0].summaries[:, OBSERVED]
        return Coefficients(terms, table(best), table(errors), observed)

    def refusals(self) -> Texts:
        problems = self.models[0, :, layout.PROBLEM]
        return first_text(
            text_where(problems == layout.TOO_SHORT, "Too few points for these ARIMA orders."),
            text_where(problems != layout.FITTED, "No ARIMA candidate had a finite likelihood."),
        )

    def notes(self) -> Texts:
        batch, period = self.batch, self.batch.period
        seasonal = np.full(batch.count, self.shape.wants_season and period > 1)
        unused = ~self.models[0][:, [layout.SEASONAL_P, layout.SEASONAL_D, layout.SEASONAL_Q]].any(
            1
        )
        averaged = (self.weights > 0).sum(axis=0)
        return join_texts(
            first_text(
                text_where(
                    seasonal & (self.rules.period != period),
                    f"Season dropped: a period of {period} is too long for seasonal ARIMA terms. "
                    "Use fourier terms.",
                ),
                text_where(
                    seasonal & unused & (batch.last_seen < 2 * period),
                    f"Season dropped: too few points for a period of {period}.",
                ),
            ),
            dropped_notes(batch.regressor_names, self._slopes(self.models[0])),
            text_where(averaged > 1, "Averaged with the next best candidates by Akaike weights."),
        )

    def departures(self) -> Texts:
        best, period = self.models[0], self.batch.period
        unmet = {x: (best[:, [ORDER_COLUMNS[x]]] != y).all(1) for x, y in self.allowed.items() if y}

        def describe(*is_unmet: int) -> str | None:
            if not (names := list(compress(unmet, is_unmet))):
                return None
            reason = "the series has no noise left for it to explain"
            if names[-1].startswith("seasonal") and self.rules.period == 1:
                reason = NO_PERIOD if period == 1 else f"a period of {period} is too long for it"
            return f"It lacks the {', '.join(names)} that was asked for: {reason}."

        return texts_of(np.column_stack(list(unmet.values())), describe)

    def shock_filter(self, row: int) -> tuple[Floats, Floats]:
        ar, ma = (multiplied(*side, self.rules.period) for side in self._sides(row))
        d, seasonal_d = self.models[0, row, [layout.D, layout.SEASONAL_D]].astype(int)
        return ma, differenced(ar, d, seasonal_d, self.rules.period)

    def roots(self, row: int) -> list[np.ndarray]:
        """One series' AR roots and MA roots."""
        return [roots_of(*side, self.rules.period) for side in self._sides(row)]

    def standard_forecast(self, horizon: int) -> tuple[Matrix, Matrix]:
        """The best models' means, and their sd for shocks of unit variance."""
        run = self._filtered(horizon)[0]
        return run.mean, run.sd

    def factors(self, rows: Matrix) -> list[Matrix]:
        """Unpack the best models' ar, ma, sar and sma places of `rows`, padded with NaN."""
        orders = np.nan_to_num(self.models[0, :, layout.P : layout.CONSTANT]).astype(np.int64)
        starts = layout.ARMA + np.cumsum(orders, axis=1) - orders
        unpacked = []
        for k, longest in enumerate(self.shape.orders):
            present = np.arange(longest) < orders[:, [k]]
            places = np.where(present, starts[:, [k]] + np.arange(longest), 0)
            unpacked.append(np.where(present, np.take_along_axis(rows, places, axis=1), np.nan))
        return unpacked

    @cached_property
    def _best_factors(self) -> list[Matrix]:
        return self.factors(self.models[0])

    @property
    def _in_sample(self) -> list[Filtered]:
        return self._filtered(0)

    def _filtered(self, horizon: int) -> list[Filtered]:
        """The filter's results are kept, since the longest horizon serves every shorter one."""
        if not self._runs or self._runs[0].mean.shape[1] < horizon:
            self._runs[:] = [self._filter(models, horizon) for models in self.models]
        return [r._replace(mean=r.mean[:, :horizon], sd=r.sd[:, :horizon]) for r in self._runs]

    def _sides(self, row: int) -> list[tuple[Floats, Floats]]:
        ar, ma, seasonal_ar, seasonal_ma = (f[row][~np.isnan(f[row])] for f in self._best_factors)
        return [(-ar, -seasonal_ar), (ma, seasonal_ma)]

    def _slopes(self, rows: Matrix) -> Matrix:
        return rows[:, layout.ARMA + self.shape.arma + 1 :]

    def _filter(self, models: Matrix, horizon: int, smoothing: bool = False) -> Filtered:
        batch = self.batch
        regression = batch.regression(self._slopes(models))
        work = workspace(batch, self.shape, horizon)
        record = np.empty(work.rows.shape[1] * (self.shape.states + 1 if smoothing else 2))
        run = Filtered(
            np.full_like(batch.values, np.nan),
            np.full((batch.count, horizon), np.nan),
            np.full((batch.count, horizon), np.nan),
            np.full((batch.count, 3), np.nan),
        )
        errors, regressors = batch.complete_rows() - regression, len(batch.regressors)
        filter_all(
            errors, batch.offsets, models, regressors, self.rules, smoothing, work, record, *run
        )
        return run._replace(fitted=run.fitted + regression)

    def _label(self, p: int, d: int, q: int, sp: int, sd: int, sq: int, constant: int) -> str:
        label = f"ARIMA({p},{d},{q})"
        if sp or sd or sq:
            label += f"({sp},{sd},{sq})[{self.rules.period}]"
        if self.batch.regressor_names:
            return f"LM w/ {label} errors"
        return f"{label} w/ {('mean', 'drift', 'poly')[min(d + sd, 2)]}" if constant else label
