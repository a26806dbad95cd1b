"""The spans that totals are taken over: so many steps, a lead time, or those of the calendar."""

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
from nightcast.workflow.plan import CALENDAR_SPANS, SPAN_ADVICE, ForecastOptions
from nightcast.workflow.uncertainty.totals import over

MOST_STEPS = 2_000


class Spans(NamedTuple):
    """Series x span. Steps count from zero for the first that is forecast."""

    names: list[str]
    first: IntMatrix  # below zero for a span in progress
    stop: IntMatrix
    covered: Mask  # by the horizon

    @property
    def ahead(self) -> tuple[IntMatrix, IntMatrix]:
        return np.maximum(self.first, 0), self.stop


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
    names, firsts, stops = [], [], []
    for span in totals:
        if span in CALENDAR_SPANS:
            first, stop = _of_calendar(data, Interval.parse(span), horizon)
        else:
            steps = span if isinstance(span, int) else lead_times(data.attributes[span])
            first, stop = np.zeros((data.count, 1), np.int64), np.full(data.count, steps)[:, None]
        names += [str(span)] * first.shape[1]
        firsts.append(first)
        stops.append(stop)
    first, stop = np.hstack(firsts), np.hstack(stops)
    covered = (stop <= horizon) & (stop > np.maximum(first, 0))
    return Spans(names, np.where(covered, first, 0), np.where(covered, stop, 0), covered)


def past_of(spans: Spans, fit: FittedModel, in_hierarchy: bool) -> tuple[Matrix, Matrix, Matrix]:
    """Of each span's steps so far: the sum of the actuals, of the estimates for the missing, and
    the number of those.
    """
    data, ragged, back = fit.data, fit.data.ragged, max(-int(spans.first.min()), 1)
    positions = data.lengths[:, None] - back + np.arange(back)
    actual = ragged.at(data.actuals, positions)
    missing = (
        np.isnan(actual)
        & (positions >= 0)
        & ~data.is_closed(np.arange(data.count)[:, None], positions)
    )
    estimates = ragged.at(_estimates(fit, in_hierarchy), positions) if missing.any() else actual
    # Summed backwards from the last step, so that rounding does not depend on the other series
    ends = 0 * spans.first, np.maximum(-spans.first, 0)
    so_far, estimated, lacking = (
        over(np.nan_to_num(each)[:, ::-1], *ends)
        for each in (actual, np.where(missing, estimates, 0), 1.0 * missing)
    )
    return so_far, estimated, lacking


def _estimates(fit: FittedModel, in_hierarchy: bool) -> Floats:
    """Where a model has none, earlier values stand in. A leaf takes those, as its sums did."""
    batch = batch_for(Naive(), fit.data, fit.data.values)
    estimates = fit.data.values if in_hierarchy else fit.smoothed()
    for model in (SNaive(), Naive()):
        stand_ins = model.apply(batch, model.estimate(batch)).smoothed()
        estimates = np.where(np.isnan(estimates), stand_ins, estimates)
    return estimates


def _of_calendar(data: PanelData, span: Interval, horizon: int) -> tuple[IntMatrix, IntMatrix]:
    """A step counts to the span that its date falls in."""
    back = int(1.1 * span.days / data.calendar.step.days) + 2
    steps = np.arange(-back, horizon + 1)
    ends = np.column_stack([data.ends, data.phases])
    distinct, which = np.unique(ends, axis=0, return_inverse=True)
    times = data.calendar.times(
        (distinct[:, :1] + steps).ravel(), distinct[:, 1].repeat(len(steps))
    )
    starts = pl.select(start_of_step(pl.lit(times), times.dtype, span)).to_series()
    numbers = starts.to_physical().to_numpy().reshape(len(distinct), -1)
    numbers = np.cumsum(np.diff(numbers, prepend=numbers[:, :1]) != 0, axis=1)
    numbers -= numbers[:, [back]]
    count = int(numbers.max()) + 1
    edges = np.array([np.searchsorted(row, np.arange(count + 1)) for row in numbers]) - back
    return edges[which.ravel(), :-1], edges[which.ravel(), 1:]
