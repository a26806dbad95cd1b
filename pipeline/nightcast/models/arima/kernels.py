"""The ARIMA kernels before and after the search: each loops over a batch of series."""

import math

from nightcast.models.arima import layout
from nightcast.models.arima.differenced import STRETCH, TESTS, Workspace
from nightcast.models.arima.differences import choose_differences
from nightcast.models.arima.inference import filter_series, standard_errors
from nightcast.models.arima.search import Rules
from nightcast.numerics.gaps import observed_span
from nightcast.numerics.jit import Floats, IntMatrix, Ints, Matrix, kernel
from nightcast.numerics.linear import copy, fill


@kernel
def choose_differences_all(
    values: Floats,
    offsets: Ints,
    regressors: Matrix,
    rules: Rules,
    total_limit: int,
    work: Workspace,
    differences: IntMatrix,
) -> None:
    """Fill each row of (d, D) that is negative."""
    for i in range(offsets.size - 1):
        start, stop = observed_span(values[offsets[i] : offsets[i + 1]])
        if differences[i, 0] < 0 and stop > start:
            differences[i, 0], differences[i, 1] = choose_differences(
                values[offsets[i] + start : offsets[i] + stop],
                regressors,
                offsets[i] + start,
                rules.period,
                rules.allowed_d,
                rules.allowed_seasonal_d,
                total_limit,
                work,
            )


@kernel
def filter_all(
    errors: Floats,
    offsets: Ints,
    models: Matrix,
    regressor_count: int,
    rules: Rules,
    smoothing: int,
    work: Workspace,
    record: Floats,
    fitted: Floats,
    mean: Matrix,
    sd: Matrix,
    summaries: Matrix,
) -> None:
    horizon = mean.shape[1]
    for i in range(offsets.size - 1):
        model = models[i]
        start, stop = observed_span(errors[offsets[i] : offsets[i + 1]])
        lead_in = model[layout.D] + model[layout.SEASONAL_D] * rules.period
        if model[layout.PROBLEM] != layout.FITTED or stop - start <= lead_in:
            continue
        size = offsets[i + 1] - offsets[i] - start
        extended = work.rows[STRETCH, : size + horizon]
        path, spread = work.rows[TESTS, : extended.size], work.rows[TESTS + 1, : extended.size]
        for row in (extended, path, spread):
            fill(row, math.nan)
        copy(errors[offsets[i] + start : offsets[i + 1]], extended)
        filter_series(
            extended,
            model,
            model[model.size - regressor_count - 1 :],
            rules.period,
            rules.conditional != 0,
            smoothing != 0,
            work,
            record,
            path,
            spread,
            summaries[i],
        )
        copy(path[:size], fitted[offsets[i] + start :])
        copy(path[size:], mean[i])
        copy(spread[size:], sd[i])


@kernel
def standard_errors_all(
    values: Floats,
    offsets: Ints,
    regressors: Matrix,
    models: Matrix,
    rules: Rules,
    work: Workspace,
    out: Matrix,
) -> None:
    for i in range(offsets.size - 1):
        start, stop = observed_span(values[offsets[i] : offsets[i + 1]])
        lead_in = models[i, layout.D] + models[i, layout.SEASONAL_D] * rules.period
        if models[i, layout.PROBLEM] == layout.FITTED and stop - start > lead_in:
            first = offsets[i] + start
            series, conditional = values[first : offsets[i] + stop], rules.conditional != 0
            standard_errors(
                series, regressors, first, models[i], rules.period, conditional, work, out[i]
            )
