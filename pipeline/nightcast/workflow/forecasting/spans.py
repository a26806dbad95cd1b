"""The spans that totals are taken over: so many steps, a lead time, or those of the calendar."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.models.benchmarks import Naive, SNaive
from nightcast.numerics.jit import Floats, IntMatrix, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.options import MAX_HORIZON
from nightcast.series import Calendar, PanelData
from nightcast.series.calendar.aggregation import start_of_step
from nightcast.series.calendar.interval import Interval
from nightcast.workflow.fitting.fitted_model import FittedModel
from nightcast.workflow.fitting.terms import batch_for
from nightcast.workflow.forecasting.shared_steps import days_of_steps, first_day, is_shared
from nightcast.workflow.hierarchy.grid import Grid
from nightcast.workflow.plan import CALENDAR_SPANS, SPAN_ADVICE, ForecastOptions
from nightcast.workflow.uncertainty.totals import over

MOST_STEPS = 2_000


class Spans(NamedTuple):
    """Series x span. Steps count from zero for the first that is forecast.

    An edge has a fraction where it cuts a step.
    """

    names: list[str]
    first: Matrix  # below zero for a span in progress
    stop: Matrix
    covered: Mask  # by the horizon
    first_day: Matrix  # since 1970, for a span that shares steps by days. NaN for any other
    last_day: Matrix

    @property
    def ahead(self) -> tuple[Matrix, Matrix]:
        return np.maximum(self.first, 0), self.stop

    @property
    def last_steps(self) -> IntMatrix:
        return np.maximum(np.ceil(self.stop).astype(np.int64) - 1, 0)

    def so_far(self, recent: Matrix) -> Matrix:
        """Each span's sum of the steps that have passed. The last column is the latest."""
        # Summed backwards from the last step, so that rounding does not depend on the other series
        return over(recent[:, ::-1], 0 * self.first, np.maximum(-self.first, 0))


class Past(NamedTuple):
    """Series x step, for the latest steps: as many as any span in progress holds."""

    positions: IntMatrix
    actual: Matrix  # zero where there is none, or it is borrowed
    estimated: Matrix  # zero but where a value is missing
    missing: Mask


def check_spans(
    totals: tuple[int | str, ...], calendar: Calendar, horizon: int, attributes: Collection[str]
) -> None:
    if totals and horizon > MOST_STEPS:
        raise InputError(f"totals need a horizon of at most {MOST_STEPS:,} steps. Shorten it.")
    for span in totals:
        if isinstance(span, int) and span > horizon:
            raise InputError(
                f"totals asks for the next {span} steps, but the horizon is {horizon}. Raise it."
            )
        if isinstance(span, str) and span not in (*CALENDAR_SPANS, *attributes):
            raise InputError(f"totals cannot be taken over {span!r}: {SPAN_ADVICE}")
        if span in CALENDAR_SPANS and not 0 < calendar.step.days <= Interval.parse(span).days:
            raise InputError(
                f'totals cannot be taken by "{span}" at an interval of {calendar.interval}. Give a '
                "longer span of an index of dates, or a number of steps."
            )


def lead_times(attribute: pl.Series) -> Ints:
    """Each series' number of steps, rounded up. Zero where it has none."""
    texts = attribute.alias("").cast(pl.String).str.replace(",", ".")
    steps = texts.cast(pl.Float64, strict=False).fill_nan(None).fill_null(0)
    return steps.clip(0, MAX_HORIZON).ceil().cast(pl.Int64).to_numpy()


def lead_time_warnings(
    attributes: Mapping[str, pl.Series], options: ForecastOptions
) -> Iterator[str]:
    for name in (name for name in attributes if name in options.totals):
        steps = lead_times(attributes[name])
        if count := ((steps == 0) | (steps > (options.horizon or 0))).sum():
            yield (
                f"{count:,} series have no total over {name}: theirs is not a number of steps from "
                f"1 to the horizon of {options.horizon}. Correct it, or raise the horizon."
            )


def steps_needed(data: PanelData, totals: tuple[int | str, ...], usual: int) -> int:
    """The shortest horizon for these spans. Those of the calendar take the usual one."""
    attributes = data.attributes
    longest = {name: int(lead_times(attributes[name]).max()) for name in attributes}
    return max(1, *(span if isinstance(span, int) else longest.get(span, usual) for span in totals))


def spans_of(data: PanelData, totals: tuple[int | str, ...], horizon: int) -> Spans:
    names, parts = [], []
    for span in totals:
        if is_shared(data.calendar.step, span):
            part = _by_days(data, Interval.parse(span), horizon)
        elif span in CALENDAR_SPANS:
            part = _of_whole_steps(*_of_calendar(data, Interval.parse(span), horizon))
        else:
            steps = span if isinstance(span, int) else lead_times(data.attributes[span])
            stops = np.full(data.count, steps)[:, None]
            part = _of_whole_steps(0 * stops, stops)
        names += [str(span)] * part.shape[2]
        parts.append(part)
    first, stop, *days = np.concatenate(parts, axis=2)
    covered = (stop <= horizon) & (stop > np.maximum(first, 0))
    return Spans(names, np.where(covered, first, 0), np.where(covered, stop, 0), covered, *days)


def past_of(spans: Spans, fit: FittedModel, in_hierarchy: bool) -> Past:
    data, ragged, back = fit.data, fit.data.ragged, max(math.ceil(-spans.first.min()), 1)
    positions = data.lengths[:, None] - back + np.arange(back)
    actual = np.where(data.is_lent(positions), 0, ragged.at(data.actuals, positions))
    missing = (
        np.isnan(actual)
        & (positions >= 0)
        & ~data.is_closed(np.arange(data.count)[:, None], positions)
    )
    estimates = ragged.at(_estimates(fit, in_hierarchy), positions) if missing.any() else actual
    estimated = np.nan_to_num(np.where(missing, estimates, 0))
    return Past(positions, np.nan_to_num(actual), estimated, missing)


def _estimates(fit: FittedModel, in_hierarchy: bool) -> Floats:
    """Where a model has none, earlier values stand in. A leaf takes those that its sums did."""
    if in_hierarchy:
        grid = Grid(fit.data)
        return grid.sold()[grid.has_begun & ~grid.has_ended]
    batch, estimates = batch_for(Naive(), fit.data, fit.data.values), fit.smoothed()
    for model in (SNaive(), Naive()):
        stand_ins = model.apply(batch, model.estimate(batch)).smoothed()
        estimates = np.where(np.isnan(estimates), stand_ins, estimates)
    return estimates


def _of_whole_steps(first: IntMatrix, stop: IntMatrix) -> np.ndarray:
    no_days = np.full(first.shape, np.nan)
    return np.array([first, stop, no_days, no_days])


def _times_around_ends(
    data: PanelData, span: Interval, horizon: int
) -> tuple[pl.Series, Ints, int]:
    """The times about each distinct end, which end each series has, and how many come before it."""
    back = int(1.1 * span.days / data.calendar.step.days) + 2
    steps = np.arange(-back, horizon + 1)
    ends = np.column_stack([data.ends, data.phases])
    distinct, which = np.unique(ends, axis=0, return_inverse=True)
    times = data.calendar.times(
        (distinct[:, :1] + steps).ravel(), distinct[:, 1].repeat(len(steps))
    )
    return times, which.ravel(), back


def _of_calendar(data: PanelData, span: Interval, horizon: int) -> tuple[IntMatrix, IntMatrix]:
    """A step counts to the span that its date falls in."""
    times, which, back = _times_around_ends(data, span, horizon)
    starts = pl.select(start_of_step(pl.lit(times), times.dtype, span)).to_series()
    numbers = starts.to_physical().to_numpy().reshape(-1, back + horizon + 1)
    numbers = np.cumsum(np.diff(numbers, prepend=numbers[:, :1]) != 0, axis=1)
    numbers -= numbers[:, [back]]
    count = int(numbers.max()) + 1
    edges = np.array([np.searchsorted(row, np.arange(count + 1)) for row in numbers]) - back
    return edges[which, :-1], edges[which, 1:]


def _by_days(data: PanelData, span: Interval, horizon: int) -> np.ndarray:
    """The edges, first days and last days of spans that take their days' share of each step."""
    times, which, back = _times_around_ends(data, span, horizon)
    begins = days_of_steps(data.calendar, times)["first"]
    days = begins.to_physical().to_numpy().reshape(-1, back + horizon + 1)
    count = int(horizon * data.calendar.step.days / span.days) + 2
    current = first_day(pl.lit(begins.gather_every(days.shape[1], back)), span)
    unit = "mo" if span.unit == "month" else "d"
    turns = pl.select(
        current.dt.offset_by(f"{k * span.count}{unit}").to_physical().alias(str(k))
        for k in range(count + 1)
    ).to_numpy()
    steps = np.arange(-back, horizon + 1)
    edges = np.array(
        [np.interp(at, row, steps, right=np.inf) for at, row in zip(turns, days, strict=True)]
    )
    return np.array([edges[:, :-1], edges[:, 1:], turns[:, :-1], turns[:, 1:] - 1])[:, which]
