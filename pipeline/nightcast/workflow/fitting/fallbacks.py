"""The fallback ladder: when a model cannot stand for a series, and what stands in for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nightcast.models import open_times
from nightcast.models.base import Coefficients, Distribution, Estimator, Fit, Texts
from nightcast.models.batch import Batch, Future
from nightcast.models.benchmarks import Mean, Naive, SNaive
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.kernels import SEASONAL_DIFFERENCES
from nightcast.numerics.ragged import Mask
from nightcast.numerics.stationarity import stationarity
from nightcast.options import MAX_HORIZON
from nightcast.series import PanelData
from nightcast.workflow.distributions.forecast import Forecast

# How far a forecast may stray beyond the data, in ranges of the data and zero together. The
# allowance grows with the square of the horizon, as a quadratic trend would.
MEAN_REACH = 4.0
INTERVAL_REACH = 200.0
CALIBRATED_REACH = 50.0  # from the median, in the larger of the data and the mean
CHECKED_LEVEL = 99


class Verdict(IntEnum):
    """Stored with a run, so a number keeps its meaning. From REFUSED on, a benchmark stands in."""

    OK = 0
    OUT_OF_DOMAIN = 1
    WILD_WHEN_TRANSFORMED = 2
    REFUSED = 3
    WILD = 4
    CONSTANT = 5
    ONE_POINT = 6
    LONG_SILENT = 7
    EMPTY = 8


REASONS = {
    Verdict.OUT_OF_DOMAIN: "The {transform} transformation was skipped: it cannot take the "
    "series' lowest value.",
    Verdict.WILD_WHEN_TRANSFORMED: "The {transform} transformation was skipped: it made the "
    "forecasts explode.",
    Verdict.WILD: "The model's forecasts exploded or were not finite.",
    Verdict.CONSTANT: "The series is constant.",
    Verdict.ONE_POINT: "The series has one value, so there are no intervals.",
    Verdict.LONG_SILENT: f"The last value is more than {MAX_HORIZON:,} steps old.",
    Verdict.EMPTY: "The series has no finite value.",
}


def screen(model: Estimator, batch: Batch) -> Ints:
    """The verdicts that need no fit."""
    constant = batch.ragged.minimum(batch.values) == batch.ragged.maximum(batch.values)
    conditions = {
        Verdict.EMPTY: batch.observed == 0,
        Verdict.ONE_POINT: batch.observed == 1,
        Verdict.CONSTANT: constant & (not model.is_benchmark or model.transform is not None),
        Verdict.LONG_SILENT: (batch.unseen > MAX_HORIZON) & (not model.is_benchmark),
    }
    return np.select(list(conditions.values()), list(conditions), Verdict.OK)


def is_wild(batch: Batch, forecast: Forecast) -> Mask:
    lowest = np.minimum(batch.ragged.minimum(batch.values), 0)[:, None]
    highest = np.maximum(batch.ragged.maximum(batch.values), 0)[:, None]
    growth = (1 + batch.steps(forecast.mean.shape[1]) / batch.observed[:, None]) ** 2
    extent = np.where(highest > lowest, highest - lowest, 1)  # zeros alone are judged as counts

    def within(values: Matrix, reach: float) -> Mask:
        room = reach * growth * extent
        return np.isfinite(values) & (values >= lowest - room) & (values <= highest + room)

    low, high = forecast.interval(CHECKED_LEVEL)
    tame = within(forecast.mean, MEAN_REACH) & np.isfinite(forecast.sd)
    tame &= within(low, INTERVAL_REACH) & within(high, INTERVAL_REACH)
    return np.any(~tame, axis=1)


def within_reach(forecast: Forecast, data: PanelData) -> Forecast:
    """Calibration comes after the check for wild forecasts, and must not undo it."""
    ragged = data.ragged
    room = CALIBRATED_REACH * np.fmax(
        ragged.maximum(np.abs(data.values))[:, None], np.abs(forecast.mean)
    )
    low, high = forecast.median - room, forecast.median + room
    return replace(
        forecast,
        sd=np.minimum(forecast.sd, room),
        at=lambda score: np.clip(forecast.at(score), low, high),
    )


def with_stand_ins(model: Estimator, fit: Fit, batch: Batch, verdicts: Ints) -> Fit:
    """Replace the fit, where its verdict says so, by the benchmark that best suits the series."""
    needed = (verdicts >= Verdict.REFUSED) & (verdicts != Verdict.EMPTY)
    if not needed.any():
        return fit
    batch = batch.with_values(np.where(batch.ragged.repeat(needed), batch.values, np.nan))
    mean, naive, seasonal = (
        open_times.apply(benchmark, batch, open_times.estimate(benchmark, batch))
        for benchmark in (Mean(), Naive(), SNaive())
    )
    mean_error, naive_error = (candidate.summary()["sigma"] for candidate in (mean, naive))
    walks = (naive_error < mean_error) | (isinstance(model, Naive) & np.isfinite(naive_error))
    strong = stationarity(batch.values, batch.ragged, batch.period)[:, SEASONAL_DIFFERENCES] == 1
    repeats = strong & ~seasonal.refusals().astype(bool)
    choices = np.select([~needed, repeats, walks], [0, 3, 2], 1)
    return Patchwork(fit.batch, fit.state, (fit, mean, naive, seasonal), choices)


@dataclass(frozen=True)
class Patchwork(Fit):
    """For each series, one of several fits."""

    fits: tuple[Fit, ...]
    choices: Ints

    def fitted(self) -> Floats:
        return self._points(lambda fit: fit.fitted())

    def innovations(self) -> Floats:
        return self._points(lambda fit: fit.innovations())

    def smoothed(self) -> Floats:
        return self._points(lambda fit: fit.smoothed())

    def used_up(self) -> Mask:
        return self.fits[0].used_up() & self.batch.ragged.repeat(self.choices == 0)

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        return self.distribution(horizon, future)[:2]

    def distribution(self, horizon: int, future: Future) -> Distribution:
        first, stands = self.fits[0].distribution(horizon, future), (self.choices == 0)[:, None]
        parts = [first[:2], *(fit.forecast(horizon, future) for fit in self.fits[1:])]
        mean, sd = (np.choose(self.choices[:, None], each) for each in zip(*parts, strict=True))
        if first.at is None or first.paths is None:
            return Distribution(mean, sd)
        shaped, paths = first.at, first.paths
        return Distribution(
            mean,
            sd,
            lambda score: np.where(
                stands, shaped(score), mean + np.where(score == 0, 0, score * sd)
            ),
            lambda row, shocks: paths(row, shocks) if stands[row] else None,
        )

    def expected(self, horizon: int, future: Future) -> Matrix:
        return np.choose(
            self.choices[:, None], [fit.expected(horizon, future) for fit in self.fits]
        )

    def summary(self) -> dict[str, NDArray[Any]]:
        summaries = [fit.summary() for fit in self.fits]
        return {
            name: np.choose(self.choices, [summary.get(name, np.nan) for summary in summaries])
            for name in summaries[0]
        }

    def coefficients(self) -> Coefficients:
        parts = [fit.coefficients() for fit in self.fits]
        chosen = [(self.choices == k)[:, None] for k in range(len(parts))]
        return Coefficients(
            [term for part in parts for term in part.terms],
            np.hstack(
                [np.where(c, p.estimates, np.nan) for c, p in zip(chosen, parts, strict=True)]
            ),
            np.hstack([part.std_errors for part in parts]),
            np.choose(self.choices, [part.freedom for part in parts]),
        )

    def refusals(self) -> Texts:
        return self.fits[0].refusals()

    def notes(self) -> Texts:
        return np.choose(self.choices, [fit.notes() for fit in self.fits])

    def simulate(self, row: int, shocks: Matrix, mean: Floats) -> Matrix:
        return self.fits[self.choices[row]].simulate(row, shocks, mean)

    def _points(self, of: Callable[[Fit], Floats]) -> Floats:
        return np.choose(self.batch.ragged.repeat(self.choices), [of(fit) for fit in self.fits])
