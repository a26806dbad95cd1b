"""The local models of `auto`, which are fitted to each series alone."""

from typing import NamedTuple

from nightcast.judgement import LONGEST_SHORT_PERIOD, SLOW_SMOOTHING
from nightcast.models.base import Estimator
from nightcast.models.registry import ARIMA, ETS, Croston, Drift, SNaive, Theta
from nightcast.models.stl import STL


class Local(NamedTuple):
    model: Estimator
    is_sparse: bool = False  # it serves intermittent series, and no others
    needs_season: bool = False  # it knows nothing of a season that was never seen
    needs_history: bool = False  # a straight line through a few points runs wild


def local_members(period: int, periods: tuple[float, ...]) -> dict[str, Local]:
    sparse = {
        "ses": Local(ETS(error="A", trend="N", season="N", alpha=SLOW_SMOOTHING), is_sparse=True),
        "tsb": Local(Croston(method="tsb", alpha=SLOW_SMOOTHING), is_sparse=True),
    }
    if period <= LONGEST_SHORT_PERIOD:
        return _for_short_season(period > 1) | sparse
    return _for_long_season(within_day=len(periods) > 1) | sparse


def _for_short_season(seasonal: bool) -> dict[str, Local]:
    """Three automatic methods, and three fixed forms. A seasonal search would add only cost."""
    growth = STL(model=ARIMA(p=0, d=1, q=1, constant=True), transform="log")
    members = {
        "ets": Local(ETS()),
        "arima": Local(STL(model=ARIMA(average=True))),
        "theta": Local(Theta()),
        "damped": Local(STL(model=ARIMA(p=1, d=1, q=1, constant=False))),
        "growth": Local(growth, needs_history=True),
    }
    if seasonal:
        return members | {"seasonal_arima": _seasonal_arima(p=1, constant=True)}
    return members | {"drift": Local(Drift(), needs_history=True)}


def _for_long_season(within_day: bool) -> dict[str, Local]:
    """A seasonal search would be slow here, and STL can take out several seasons."""
    members = {
        "ets": Local(ETS()),
        "stl_ets": Local(STL()),
        "stl_log_arima": Local(STL(model=ARIMA(), transform="log")),
    }
    if within_day:
        return members | {
            "stl_arima": Local(STL(model=ARIMA(average=True))),
            "seasonal_arima": _seasonal_arima(p=2, constant=False),
            "snaive": Local(SNaive()),
        }
    return members | {"stl_theta": Local(STL(model=Theta()))}


def _seasonal_arima(p: int, constant: bool) -> Local:
    model = ARIMA(p=p, d=0, q=1, seasonal_p=0, seasonal_d=1, seasonal_q=1, constant=constant)
    return Local(model, needs_season=True)
