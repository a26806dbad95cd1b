"""The entry points: the network's inputs with one-step fitted values, and a crowd's guides."""

import math
from typing import NamedTuple

import numpy as np

from nightcast.models.pretrained.inputs.describing.analogues import (
    Analogues,
    blank_analogues,
    find_analogues,
    find_curve,
)
from nightcast.models.pretrained.inputs.describing.backtests import Backtests, blank_backtests
from nightcast.models.pretrained.inputs.describing.crowd_inputs import describe_crowd_ahead
from nightcast.models.pretrained.inputs.describing.series_inputs import describe_series
from nightcast.models.pretrained.inputs.describing.step_inputs import describe_step
from nightcast.models.pretrained.inputs.layout import (
    CANDIDATES,
    GROUPS,
    GUIDES,
    LEVELS,
    SERIES_INPUTS,
    STEP_INPUTS,
    TINY,
    Contexts,
    Cycles,
    Series,
)
from nightcast.models.pretrained.inputs.studying.guides import write_guides
from nightcast.models.pretrained.inputs.studying.smoothing import STATES
from nightcast.models.pretrained.inputs.studying.study import (
    Study,
    blank_study,
    read_series,
    study_series,
)
from nightcast.numerics.jit import (
    WIDTH,
    Floats,
    IntMatrix,
    Ints,
    Matrix,
    Singles,
    kernel,
    lane,
    routine,
    splat,
    stack_floats,
    view_lanes,
)

LONG_LOOPS = True
LARGEST_INPUT = 5.0
JUDGED = 256  # points on which the smoother of the fitted values is chosen


class Inputs(NamedTuple):
    """A row for each step of each series, except in `series` and `fitted`."""

    series: Singles
    steps: Singles
    candidates: Singles  # from the centre, in units
    centres: Floats
    units: Floats
    fitted: Floats  # one step ahead, for each value of the contexts


def inputs_of(contexts: Contexts, steps: IntMatrix) -> Inputs:
    """`steps` has a row for each series, counted from its origin."""
    inputs = Inputs(
        np.empty((len(steps), SERIES_INPUTS), np.float32),
        np.empty((steps.size, STEP_INPUTS), np.float32),
        np.empty((steps.size, CANDIDATES), np.float32),
        np.empty(steps.size),
        np.empty(steps.size),
        np.full_like(contexts.values, np.nan),
    )
    scratch = blank_study(contexts), blank_analogues(), blank_backtests()
    describe_all(contexts, steps, *scratch, inputs)
    return inputs


def guides_of(paths: Matrix, lengths: Ints, tick: int, cycles: Cycles) -> np.ndarray:
    """Guide x path x step, for paths that start together and are known for so many steps."""
    count, size = paths.shape
    none, zeros = np.empty((0, paths.size)), np.zeros(count, np.int64)
    spans = size * np.arange(count + 1), lengths, zeros + tick, np.ones(count)
    contexts = Contexts(
        paths.ravel(), *spans, none, zeros[:0], none, np.zeros(count), zeros, cycles
    )
    guides = np.zeros((GUIDES, paths.size))
    take_apart_all(contexts, blank_study(contexts), guides)
    return guides.reshape(GUIDES, count, size)


@kernel
def take_apart_all(paths: Contexts, study: Study, guides: Matrix) -> None:
    for row in range(paths.lengths.size):
        write_guides(paths, row, study, guides)


@kernel
def describe_all(
    contexts: Contexts,
    steps: IntMatrix,
    study: Study,
    analogues: Analogues,
    tests: Backtests,
    inputs: Inputs,
) -> None:
    of_series, of_step = stack_floats(SERIES_INPUTS), stack_floats(STEP_INPUTS)
    candidates = stack_floats(CANDIDATES)
    for row in range(steps.shape[0]):
        series = read_series(contexts, row)
        study_series(series, contexts, study)
        _write_fitted(series, study, inputs.fitted[contexts.offsets[row] :])
        scales = describe_series(series, study, contexts.guides, of_series)
        _narrow(of_series, LARGEST_INPUT, inputs.series, row)
        find_analogues(series, study, analogues)
        find_curve(series, study, analogues)
        for k in range(steps.shape[1]):
            at = row * steps.shape[1] + k
            inputs.centres[at], inputs.units[at] = describe_step(
                series, study, scales, analogues, steps[row, k], tests, of_step, candidates
            )
            level = abs(inputs.centres[at]) / inputs.units[at]
            describe_crowd_ahead(series, contexts.guides, steps[row, k], level, of_step)
            _narrow(of_step, LARGEST_INPUT, inputs.steps, at)
            _narrow(candidates, math.inf, inputs.candidates, at)


@routine
def _narrow(values: Floats, bound: float, out: Singles, row: int) -> None:
    narrowed = out[row]
    for k in range(values.size):
        narrowed[k] = min(max(values[k], -bound), bound)


@routine
def _write_fitted(series: Series, study: Study, fitted: Floats) -> None:
    """By the view and the level whose latest one-step forecasts have the least squared error."""
    shifts, factors, states = (
        view_lanes(study.shifts),
        view_lanes(study.factors),
        view_lanes(study.states),
    )
    best_view, best_level, least = 0, 0, math.inf
    for group in range(GROUPS):
        for level in range(LEVELS):
            squares = splat(TINY**2)
            for t in range(max(series.length - JUDGED, 1), series.length):
                if not math.isnan(series.values[t]):
                    at, state = group * series.values.size + t, ((t - 1) * GROUPS + group) * STATES
                    error = shifts[at] + factors[at] * states[state + level] - series.values[t]
                    squares += error * error
            for position in range(WIDTH):
                if lane(squares, position) < least * (1 - 1e-6):  # a tie is not left to rounding
                    best_view, best_level = group * WIDTH + position, level
                    least = lane(squares, position)
    group, position = best_view // WIDTH, best_view % WIDTH
    for t in range(1, series.values.size):  # its last points may be missing
        at, latest = group * series.values.size + t, min(t, series.length) - 1
        level = states[(latest * GROUPS + group) * STATES + best_level]
        fitted[t] = lane(shifts[at] + factors[at] * level, position)
