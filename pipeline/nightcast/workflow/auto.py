"""The `auto` kind: a combination whose members and weights suit each series."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from nightcast.models.base import Model
from nightcast.models.registry import ARIMA, ETS, STL, Croston, Drift, SNaive, Theta
from nightcast.numerics.correlation import autocorrelations
from nightcast.numerics.jit import Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import Calendar
from nightcast.workflow.blend import Blender
from nightcast.workflow.combination import inverse_error_weights
from nightcast.workflow.fitter import Fitter

LONGEST_SHORT_PERIOD = 12
# Long seasons come with long backtests, whose verdicts deserve more trust.
SHORT_POWER, LONG_POWER = 1, 4
FOR_INTERMITTENT = ("ses", "tsb")
INTERMITTENT_ZEROS = 0.25  # a demand every 1.33 steps: Syntetos and Boylan's boundary
SEASONAL_CORRELATION = 0.5  # above it, zeros are the season's doing
SLOW_SMOOTHING = 0.1  # sparse demand is too noisy to estimate a weight from
EXACT = 1e-9  # an error this small, relative to the data, is rounding


class Auto(Blender):
    """The best general-purpose forecast, with calibrated intervals."""

    kind = "auto"
    keeps_sign = True
    is_mixture = True

    intervals: Literal["normal", "simulated", "bootstrap", "calibrated"] = "calibrated"

    def parts(self, named: Mapping[str, Model], calendar: Calendar) -> dict[str, Model]:
        period = self.period or calendar.period
        if period <= LONGEST_SHORT_PERIOD:
            members = _for_short_season(period > 1)
        else:
            members = _for_long_season(within_day=len(calendar.periods) > 1)
        members["ses"] = ETS(error="A", trend="N", season="N", alpha=SLOW_SMOOTHING)
        members["tsb"] = Croston(method="tsb", alpha=SLOW_SMOOTHING)
        return {name: self.handed_down(member) for name, member in members.items()}

    def weigh(self, fitter: Fitter, members: dict[str, Model]) -> Matrix:
        values, ragged = fitter.data.values, fitter.ragged
        period = self.period or fitter.data.calendar.period
        outcomes = [fitter.fit(member) for member in members.values()]
        sparse_members = np.isin(list(members), FOR_INTERMITTENT)
        sparse = _is_intermittent(fitter, period)[:, None]
        # A member that fell back sits out, unless all did: then the first speaks for them.
        lost = np.column_stack([outcome.fell_back for outcome in outcomes])
        if "seasonal_arima" in members:  # it knows nothing of a season that was never seen
            unseen = fitter.fit(SNaive(period=self.period)).fell_back
            lost[:, list(members).index("seasonal_arima")] |= unseen
        suited = sparse_members == sparse
        eligible = suited & ~lost
        constant = ragged.minimum(values) == ragged.maximum(values)
        for_want = ~eligible.any(axis=1) | constant
        eligible[for_want] = (suited & (np.cumsum(suited, axis=1) == 1))[for_want]

        errors = np.ones(eligible.shape)
        for k in np.flatnonzero(~sparse_members):
            errors[:, k] = fitter.recent_error(list(members.values())[k])
        in_sample = np.column_stack(
            [ragged.root_mean_square(values - o.fitted()) for o in outcomes]
        )
        exact = eligible & (in_sample <= EXACT * ragged.maximum(np.abs(values))[:, None])
        # A straight line through a few points is trusted only once a backtest has tried it.
        untried = np.isnan(errors) & np.isin(list(members), ["drift", "growth"])
        eligible &= ~untried | (eligible.sum(axis=1, keepdims=True) == 1)
        eligible = np.where(exact.any(axis=1, keepdims=True), exact, eligible)

        power = SHORT_POWER if period <= LONGEST_SHORT_PERIOD else LONG_POWER
        return inverse_error_weights(np.where(eligible, errors, np.inf), power) * eligible


def _for_short_season(seasonal: bool) -> dict[str, Model]:
    """Three automatic methods, and three fixed forms, which have no choice to get wrong."""
    members: dict[str, Model] = {
        "ets": ETS(),
        "arima": ARIMA(average=True),
        "theta": Theta(),
        "damped": STL(model=ARIMA(p=1, d=1, q=1, constant=False)),
        "growth": STL(model=ARIMA(p=0, d=1, q=1, constant=True), transform="log"),
    }
    if seasonal:
        return members | {"seasonal_arima": _seasonal_arima(p=1, constant=True)}
    return members | {"drift": Drift()}


def _for_long_season(within_day: bool) -> dict[str, Model]:
    """A seasonal search would be slow here, and STL can take out several seasons."""
    members: dict[str, Model] = {
        "ets": ETS(),
        "stl_ets": STL(),
        "stl_arima": STL(model=ARIMA(average=True)),
        "stl_log_arima": STL(model=ARIMA(), transform="log"),
    }
    if within_day:
        return members | {
            "seasonal_arima": _seasonal_arima(p=2, constant=False),
            "snaive": SNaive(),
        }
    return members | {"stl_theta": STL(model=Theta())}


def _seasonal_arima(p: int, constant: bool) -> ARIMA:
    return ARIMA(p=p, d=0, q=1, seasonal_p=0, seasonal_d=1, seasonal_q=1, constant=constant)


def _is_intermittent(fitter: Fitter, period: int) -> Mask:
    values, ragged = fitter.data.values, fitter.ragged
    zeros = ragged.tally(values == 0) / ragged.tally(~np.isnan(values))
    # A series that has moved on from its zeros, or follows a season, is well served by the others.
    correlations = autocorrelations(values, ragged, period)[:, [0, -1]]
    patterned = (correlations > SEASONAL_CORRELATION).any(axis=1)
    return (zeros >= INTERMITTENT_ZEROS) & (ragged.minimum(values) == 0) & ~patterned
