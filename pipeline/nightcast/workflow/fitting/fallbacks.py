"""The fallback ladder: when a model cannot stand for a series, and what stands in for it."""

from dataclasses import replace
from enum import IntEnum

import numpy as np

from nightcast.models import open_times
from nightcast.models.base import Estimator, Fit
from nightcast.models.batch import Batch
from nightcast.models.benchmarks import Mean, Naive, SNaive
from nightcast.models.pieces import Piece, PiecedFit, placed
from nightcast.numerics.jit import Ints, Matrix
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
JUDGED_STEPS = (10, 24)  # a textbook kind must be sane for one period, kept within these
STAND_INS = Mean(), Naive(), SNaive()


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
        Verdict.CONSTANT: constant & (not model.takes_any_series or model.transform is not None),
        Verdict.LONG_SILENT: (batch.unseen > MAX_HORIZON) & (not model.takes_any_series),
    }
    return np.select(list(conditions.values()), list(conditions), Verdict.OK)


def is_wild(batch: Batch, forecast: Forecast, steps: int | None = None) -> Mask:
    """Within its first so many steps, or else any."""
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
    return np.any(~tame[:, :steps], axis=1)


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
    fallen = batch.take(needed)
    mean, naive, seasonal = (_fitted(benchmark, fallen) for benchmark in STAND_INS)
    mean_error, naive_error = (candidate.summary()["sigma"] for candidate in (mean, naive))
    walks = (naive_error < mean_error) | (model.is_random_walk & np.isfinite(naive_error))
    strong = stationarity(fallen.values, fallen.ragged, batch.period)[:, SEASONAL_DIFFERENCES] == 1
    repeats = strong & ~seasonal.refusals().astype(bool)
    choices = placed(batch.count, [(needed, np.select([repeats, walks], [2, 1], 0))], -1)
    stand_ins = [
        Piece.of(batch, rows, _fitted(benchmark, batch.take(rows)))
        for k, benchmark in enumerate(STAND_INS)
        if (rows := choices == k).any()
    ]
    everyone = Piece.of(batch, np.ones(batch.count, dtype=bool), fit)
    return PiecedFit(fit.batch, fit.state, [everyone, *stand_ins])


def _fitted(benchmark: Estimator, batch: Batch) -> Fit:
    return open_times.apply(benchmark, batch, open_times.estimate(benchmark, batch))
