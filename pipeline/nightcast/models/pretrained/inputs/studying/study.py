"""All that is worked out once for a series, so that any candidate at any origin is a look-up."""

import math
from typing import NamedTuple

import numpy as np

from nightcast.models.pretrained.inputs.layout import FACTORS, GROUPS, TINY, Contexts, Series
from nightcast.models.pretrained.inputs.studying.design import MOST_COLUMNS
from nightcast.models.pretrained.inputs.studying.following import find_loadings
from nightcast.models.pretrained.inputs.studying.regression import (
    FITS,
    PROPORTIONAL,
    Effects,
    regress,
)
from nightcast.models.pretrained.inputs.studying.repeats import (
    CYCLES,
    Repeats,
    prepare,
    write_repeats,
)
from nightcast.models.pretrained.inputs.studying.seasons import (
    MULTIPLICATIVE_VIEW,
    SPARE_SLOTS,
    WORK_ARRAYS,
    Views,
    start_views,
    take_out,
)
from nightcast.models.pretrained.inputs.studying.slots import SEASONS
from nightcast.models.pretrained.inputs.studying.smoothing import STATES, smooth, write_smoothers
from nightcast.numerics.jit import WIDTH, Floats, Ints, aligned_floats, lane, routine, view_lanes

LEAST_PACE = 8.0


class Study(NamedTuple):
    """Its arrays are used again for each series."""

    effects: Effects
    repeats: Repeats
    shifts: Floats  # these three hold lanes
    factors: Floats
    states: Floats
    strengths: Floats  # of each season, and then of the found cycle
    loadings: Floats  # of the crowd's factors
    slots: Ints
    work: Floats


def blank_study(contexts: Contexts) -> Study:
    past, size = int(contexts.lengths.max()), int(np.diff(contexts.offsets).max())
    for_seasons = WIDTH * (WORK_ARRAYS * past + size + SPARE_SLOTS)
    for_regression = (
        (MOST_COLUMNS + 1) * (size + 2 * past) + 4 * size if len(contexts.is_category) else 0
    )
    return Study(
        Effects(np.empty((FITS, size)), np.empty(FITS), np.empty(FITS), np.empty(size)),
        Repeats(
            np.empty(CYCLES, np.int64),
            np.empty(past),
            np.empty((CYCLES, past)),
            np.empty((CYCLES, past)),
            np.empty(past),
            np.empty(past),
        ),
        aligned_floats(WIDTH * GROUPS * size),
        aligned_floats(WIDTH * GROUPS * size),
        aligned_floats(WIDTH * GROUPS * STATES * past),
        np.empty(SEASONS + 1),
        np.empty(FACTORS),
        np.empty(size, np.int64),
        aligned_floats(max(for_seasons, for_regression)),
    )


@routine
def read_series(contexts: Contexts, row: int) -> Series:
    first, length = contexts.offsets[row], contexts.lengths[row]
    values = contexts.values[first : contexts.offsets[row + 1]]
    total = seen = 0.0
    for t in range(length):
        if not math.isnan(values[t]):
            total, seen = total + values[t], seen + 1
    cycles = contexts.cycles
    pace = max(LEAST_PACE, float(cycles.short) if cycles.long else 0.0)
    tick, floor, mean = contexts.ticks[row], contexts.floors[row], total / seen + TINY
    crowd, lead = contexts.crowds[row], contexts.leads[row]
    return Series(values, length, tick, floor, cycles, pace, mean, first, crowd, lead)


@routine
def study_series(series: Series, contexts: Contexts, study: Study) -> None:
    guides, effects = contexts.guides, study.effects
    study.strengths[SEASONS] = prepare(series, study.repeats)
    regress(series, contexts.regressors, contexts.is_category, study.work, effects)
    find_loadings(series, guides, effects.sizes[PROPORTIONAL], study.loadings)
    trust, work = study.repeats.trust, view_lanes(study.work)
    for group in range(GROUPS):
        start = group * series.values.size
        views = Views(view_lanes(study.shifts) + start, view_lanes(study.factors) + start)
        start_views(series, effects, guides, study.loadings, group, views)
        for season in range(SEASONS):
            earned = take_out(series, season, trust, group, views, study.slots, work)
            if group == MULTIPLICATIVE_VIEW // WIDTH:
                study.strengths[season] = lane(earned, MULTIPLICATIVE_VIEW % WIDTH)
        smooth(series, trust, guides, group, views, view_lanes(study.states))


@routine
def write_candidates(
    series: Series, study: Study, step: int, targets: Ints, less: Floats, out: Floats
) -> None:
    """A row for each target: the scored candidates' forecasts from `step` before, less a value."""
    views = Views(view_lanes(study.shifts), view_lanes(study.factors))
    write_smoothers(series, views, view_lanes(study.states), step, targets, less, view_lanes(out))
    write_repeats(study.repeats, step, targets, less, out)


@routine
def view_at(series: Series, study: Study, view: int, time: int) -> tuple[float, float]:
    """One view's shift and factor."""
    place = (view // WIDTH * series.values.size + time) * WIDTH + view % WIDTH
    return study.shifts[place], study.factors[place]
