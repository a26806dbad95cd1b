"""The numbers that `auto` is told, where it cannot learn them. Each stands with its reason.

Kernels compile their own in: `models/effects/kernels.py` and those in `numerics/outliers`.
The sizes of samples, and the settings of calibration and of `boost`, stand with those stages.
"""

# Any rule

SURPRISE = 1e-3  # a run of zeros is a launch, an ending or a closure only if it is so unlikely
ENOUGH_POINTS = 12  # to prove a fit exact or a series steady: three equal values may be chance
OUT_OF_PROPORTION = 4.0  # times a series' record, its usual factor, or the middle member's interval

# Classes, and the life of a series

INTERMITTENT_ZEROS = 0.25  # a demand every 1.33 steps: Syntetos and Boylan's boundary
SEASONAL_CORRELATION = 0.5  # above it, zeros are the season's doing
ERRATIC_CHANGE = 0.25  # of the level, from one step or season to the next: errors are then skewed
SLOW = 10.0  # under this mean, rounding to whole units moves a bound by a tenth or more
STOCK_OUT_DAYS = 10  # a week's closure is part of a shop's year
ENDING_DAYS = 28  # most stock-outs are over by then
LAUNCH_DAYS = 183  # until then, a series' level is still settling
FEWEST_SALES = 5  # to show a level. A launch of fewer needs as many units for each zero since
RETURNS = 0.04  # the most that they are of the points, and of what was sold; prices go lower
REVIVAL = 0.35  # the chance that an ended series ever sells again: its bounds must allow for it
TRICKLE = 0.5  # the sd of stray sales after an ending, in its old level over the steps since
SETTLED_CYCLES = 4  # after a lasting change, the new level has then been seen often enough
LEAST_STEP = 0.05  # of a regressor's value, for it to explain a wild point or a lasting change

# The regression

LIKELY, POSSIBLE, RARE = 0.6, 0.1, 0.01  # that a column has an effect: of many days, few matter
ELASTIC = 3.0  # times a logarithm, so that a usual slope is an elasticity of about 1.5
BENDS = (0.25, 0.5, 0.75)  # along the past range: enough for a temperature's U
DELAYS = 4  # steps: advertising and the dip after a promotion have faded by then
LEADING_DELAYS = 14  # steps, for a column that is not known ahead: orders lead by up to two weeks
DAYS_BEFORE, DAYS_AFTER = 10, 7  # around a holiday, each day has a column: shopping starts early
STRETCHES = ((-30, 0), (-7, 0), (0, 7))  # and so has each of these. The longest is Ramadan's
MORE_STRETCHES = ((0, 1), (-14, 0), (0, 14), (0, 21))  # for steps that are longer than a day
LEVEL_DAYS, LEVEL_STEPS = 14, 12  # a level that bent more often would take the effects for itself
DOUBTED_SERIES = 4  # the panel's word counts for half with so many series beside one's own
UNKNOWN_SPREAD = 1.0  # the variance of new items' log levels where no peers show it

# A season that was seldom seen

ODDS_AGAINST = 30.0  # one, before any evidence: two cycles of noise often look alike
PANEL_FREEDOM = 6.0  # the most that the panel's evidence counts for, in a series' own points
OFF_SEASON = 0.02  # a factor this small is an estimate of zero
CLEAR = 4.0  # the squared t statistic that a place must pass to count by itself: two sds

# The members

LONGEST_SHORT_PERIOD = 12  # past it, a seasonal search is slow, and STL does as well
SLOW_SMOOTHING = 0.1  # sparse demand is too noisy to estimate a weight from
FEWEST_POINTS = 1_000  # in the panel, for a model of it to be worth training
HALF_POINTS = 5_000  # so few halve the prior of such a model
FEWEST_TO_TEST = 8  # in a series: with fewer, no backtest can check a belief in steep growth
WORST_RATIO = 5.0  # to the best blend's loss: one absurd forecast must not decide for a panel
# A backtest is one stretch of time, so weights are shrunk to a prior: always a little, and more
# where series are few. Moving all the weight between two members must cut the loss by this share.
SHRINKAGE, SHRINKAGE_PER_SERIES = 0.6, 2.0

# What a member may cost

# With so many series to tell by, a noisy class does without a costly member that gains only this.
MANY_SERIES, NEGLIGIBLE = 100, 0.005
# In so large a panel it takes minutes, so any class does without it for this, and a noisy class
# without any member but a trained one.
COSTLY_POINTS, NEGLIGIBLE_IF_COSTLY = 5_000_000, 0.02
# Within a day, local models cost about a series' points times its period. Past this, as with
# twelve weeks of hours, they are nearly all of the cost and add nothing to the other members.
LOCAL_WORK = 50_000
# A costly model's share of the sample's backtests, at each origin. Weights lean on their priors so
# heavily that more would hardly move them.
BACKTEST_SECONDS = 15.0
