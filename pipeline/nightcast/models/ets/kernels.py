"""The ETS kernels: each loops over a batch of series."""

import math

from nightcast.models.ets import layout
from nightcast.models.ets.estimation import estimate_series
from nightcast.models.ets.likelihood import advance
from nightcast.models.ets.variances import linear_moments, product_moments
from nightcast.numerics.gaps import observed_span
from nightcast.numerics.jit import Floats, IntMatrix, Ints, Matrix, kernel, stack_floats
from nightcast.numerics.linear import copy, fill, magnitude

ROWS = 5  # of scratch, each as long as the longest series and its horizon


@kernel
def estimate_all(
    values: Floats,
    offsets: Ints,
    forms: IntMatrix,
    period: int,
    criterion: int,
    fixed: Floats,
    rows: Matrix,
    residuals: Floats,
    models: Matrix,
) -> None:
    for i in range(offsets.size - 1):
        start, stop = observed_span(values[offsets[i] : offsets[i + 1]])
        series = values[offsets[i] + start : offsets[i] + stop]
        estimate_series(series, forms, period, criterion, fixed, rows, residuals, models[i])


@kernel
def filter_all(values: Floats, offsets: Ints, models: Matrix, fitted: Floats) -> None:
    """Predict each point, and leave in `models` the states after the last observed one.

    The models come in with zero for what their form lacks, and phi of one.
    """
    period = models.shape[1] - layout.SEASONS
    seasons = stack_floats(period)
    for i in range(offsets.size - 1):
        model = models[i]
        start, stop = observed_span(values[offsets[i] : offsets[i + 1]])
        copy(model[layout.SEASONS :], seasons)
        level, slope = model[layout.LEVEL], model[layout.SLOPE]
        multiplies = model[layout.SEASON] == layout.MULTIPLICATIVE
        for t in range(start, offsets[i + 1] - offsets[i]):
            j, value = (t - start) % period, values[offsets[i] + t]
            fitted[offsets[i] + t], level, slope, seasons[j] = advance(
                value, not math.isnan(value), level, slope, seasons[j], model, multiplies
            )
            if t == stop - 1:
                model[layout.LEVEL], model[layout.SLOPE] = level, slope
                for k in range(period):
                    model[layout.SEASONS + k] = seasons[(j + 1 + k) % period]


@kernel
def forecast_all(
    models: Matrix, sigmas: Floats, unseen: Ints, rows: Matrix, mean: Matrix, sd: Matrix
) -> None:
    period, horizon = models.shape[1] - layout.SEASONS, mean.shape[1]
    model = stack_floats(models.shape[1])
    for i in range(models.shape[0]):
        if math.isnan(sigmas[i]):
            fill(mean[i], math.nan)
            fill(sd[i], math.nan)
            continue
        copy(models[i], model)
        relative = model[layout.ERROR] == layout.MULTIPLICATIVE
        multiplies = model[layout.SEASON] == layout.MULTIPLICATIVE
        in_units = model[layout.LEVEL : layout.SEASONS if multiplies else model.size]
        unit = magnitude(in_units) if relative else 1.0  # relative errors square the states
        for k in range(in_units.size):
            in_units[k] /= unit
        means, sds = rows[3, : unseen[i] + horizon], rows[4, : unseen[i] + horizon]
        if relative and multiplies:
            product_moments(model, period, sigmas[i], means, sds)
        else:
            linear_moments(model, period, sigmas[i], means, sds, rows)
        for h in range(horizon):
            mean[i, h], sd[i, h] = means[unseen[i] + h] * unit, sds[unseen[i] + h] * unit
