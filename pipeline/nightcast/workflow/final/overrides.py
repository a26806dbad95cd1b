"""Applying a planner's overrides to the final forecasts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Ragged
from nightcast.series.tidying.overrides import Override

WIDEST = 10.0  # times the baseline's interval. A value may be many times a baseline of next to none
ROUNDING = 1e-9


def overridden(
    cells: pl.DataFrame,
    overrides: Sequence[Override],
    named: Sequence[Ints],
    horizon: int,
    limits: tuple[float, float],
) -> tuple[Floats, Ints, list[dict[str, Any]]]:
    """For `series`, `tick`, `h` and `baseline`: each cell's value, and the override that set it.

    The cells are in the order of their series. Each override gets an account of those it covers.
    """
    series, ticks, steps, baseline = (each.to_numpy() for each in cells.get_columns())
    values, owners, accounts = baseline.copy(), np.full(len(baseline), -1), []
    for k, (override, rows) in enumerate(zip(overrides, named, strict=True)):
        starts, stops = np.searchsorted(series, [rows, rows + 1])
        runs = Ragged.of_lengths(stops - starts)
        at = runs.repeat(starts) + runs.positions
        at = at[(ticks[at] >= override.first) & (ticks[at] <= override.last)]
        if len(at) and override.value is not None:
            firsts = ticks[at] - steps[at] + 1
            inside = np.minimum(override.last + 1, firsts + horizon)
            inside -= np.maximum(override.first, firsts)
            # Series that end on different dates have different parts of the span forecast.
            stretch = (override.last - override.first + 1) / inside
            share = 1 / np.average(stretch, weights=_sizes(baseline[at]))
            values[at] = _shared(override.value * share, baseline[at])
        elif override.factor is not None:
            values[at] = _limited(override.factor * baseline[at], limits)
        owners[at] = k
        sums = {"baseline": float(baseline[at].sum()), "value": float(values[at].sum())}
        covered = {"series": len(np.unique(series[at])), "steps": len(np.unique(ticks[at]))}
        accounts.append({"line": override.line, **covered, **sums, "comment": override.comment})
        if (np.abs(values[at] - _limited(values[at], limits)) > ROUNDING * abs(values[at])).any():
            accounts[-1]["warning"] = "passes forecast.lower or upper, and stands. Check its value."
    return values, owners, accounts


def _limited(values: Floats, limits: tuple[float, float]) -> Floats:
    """A zero is a closure, which no limit lifts."""
    return np.where(values == 0, values, values.clip(*limits))


def _sizes(baseline: Floats) -> Floats:
    return np.abs(baseline) if baseline.any() else np.ones_like(baseline)


def _shared(total: float, baseline: Floats) -> Floats:
    """In proportion, or evenly over zeros. Where signs differ, it is the change that is shared."""
    sizes = _sizes(baseline)
    shares = sizes / sizes.sum()
    if baseline.min() < 0 < baseline.max():
        return baseline + (total - baseline.sum()) * shares
    return total * shares


def spread_factor() -> pl.Expr:
    """A step's spread is scaled as its value was, or is kept where no factor would do."""
    ratio = pl.col("value") / pl.col("baseline")
    return pl.when(ratio.is_finite() & (ratio >= 0)).then(ratio.clip(0, WIDEST)).otherwise(1)


def moved(quantile: str, factor: pl.Expr, lower: Any, upper: Any) -> pl.Expr:
    """A quantile of the baseline, as one of the value. It keeps within the limits if that does."""
    value, baseline, old = pl.col("value"), pl.col("baseline"), pl.col(quantile)
    free = pl.when(factor == value / baseline).then(factor * old)  # this way a zero stays zero
    shifted = free.otherwise(value + factor * (old - baseline))
    return (
        pl.when(value.is_between(lower, upper)).then(shifted.clip(lower, upper)).otherwise(shifted)
    )
