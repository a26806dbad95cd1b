"""What the kernels read and write, and how wide it is."""

from typing import NamedTuple

from nightcast.numerics.jit import WIDTH, Floats, Ints, Matrix

VIEWS = 8  # ways to adjust a series for its seasons and regressors; one in each lane
GROUPS = VIEWS // WIDTH  # the vectors that hold them
LEVELS, TRENDS = 5, 3  # the candidates of each view
REPEATS = 16  # the candidates that repeat earlier values
SMOOTHERS = (LEVELS + TRENDS) * VIEWS
SCORED = SMOOTHERS + REPEATS  # the candidates whose past errors are known
CANDIDATES = SCORED + 6  # with four analogues, the usual order and the lowest value

SERIES_INPUTS = 160
STEP_EXTRAS = 80
STEP_INPUTS = 4 * SCORED + STEP_EXTRAS

TINY = 1e-10  # of a context's range: below this, a difference is rounding

# The rows of the guides, which say what a series' crowd did. The first four are logarithms of
# factors, and are known ahead. The crowd's path less those is its move, which is NaN where it is
# unknown, and that move smoothed is its level.
OF_CYCLES, OF_YEAR, OF_DATES, OF_AGE, MOVE, LEVEL = range(6)
FACTORS, GUIDES = 4, 6


class Cycles(NamedTuple):
    """In steps."""

    short: int  # 1 if there is no season
    long: int  # such as the week of hourly data; or 0
    day: float  # 0 if the index has no dates


class Contexts(NamedTuple):
    """The latest part of each series, scaled to lie in [0, 1], and then NaN for the steps ahead."""

    values: Floats
    offsets: Ints
    lengths: Ints  # to the origin, which is the last observed point
    ticks: Ints  # the time of each first point, in steps
    floors: Floats  # 1 for a series that is never negative, and else 0
    regressors: Matrix
    is_category: Ints  # for each regressor; a category is a code, and 0 is the usual one
    guides: Matrix
    crowds: Floats  # how many series each one's crowd is worth; 0 if it has none
    leads: Ints  # the steps for which its crowd has reported since its origin
    cycles: Cycles


class Series(NamedTuple):
    """One context."""

    values: Floats
    length: int
    tick: int
    floor: float
    cycles: Cycles
    pace: float  # the steps in which a level is usually judged: a day's, or else eight
    mean: float
    first: int  # its first column in the regressors and the guides
    crowd: float
    lead: int
