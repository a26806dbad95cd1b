"""What `auto` is made of. A run stores its recipes, so today's can change."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Any

import numpy as np

from nightcast.models.base import Model
from nightcast.models.boost import Boost
from nightcast.models.registry import (
    ARIMA,
    ESTIMATORS,
    ETS,
    Croston,
    Drift,
    SNaive,
    Theta,
    parse_model,
)
from nightcast.models.stl import STL
from nightcast.numerics.ragged import Mask
from nightcast.series import Calendar

VERSION = 2
LONGEST_SHORT_PERIOD = 12
# Long seasons come with long backtests, whose verdicts deserve more trust. Short ones would say no
# more than the latest residuals do, at three times the cost.
SHORT_POWER, LONG_POWER = 1, 4
SLOW_SMOOTHING = 0.1  # sparse demand is too noisy to estimate a weight from

MEMBER_KINDS: dict[str, type[Model]] = {**ESTIMATORS, STL.kind: STL, Boost.kind: Boost}


class Trait(StrEnum):
    """What the rules of `auto` need to know of a member. Stored, so the names stay."""

    intermittent = auto()  # it serves intermittent series, and no others
    needs_season = auto()  # it knows nothing of a season that was never seen
    needs_trial = auto()  # a straight line through a few points must have errors to be judged by


@dataclass(frozen=True)
class Member:
    model: Model
    traits: tuple[Trait, ...] = ()


@dataclass(frozen=True)
class Recipe:
    members: Mapping[str, Member]
    power: int  # weights are inverse to this power of the members' errors
    backtests: bool  # whether those errors are from backtests, or else the latest residuals
    learner: Model | None = field(default_factory=Boost)  # the model of the whole panel
    version: int = VERSION

    def having(self, trait: Trait) -> Mask:
        return np.array([trait in member.traits for member in self.members.values()])

    def describe(self) -> dict[str, Any]:
        members = {
            name: {
                "model": _describe(member.model),
                "traits": [trait.value for trait in member.traits],
            }
            for name, member in self.members.items()
        }
        return {
            "version": self.version,
            "power": self.power,
            "backtests": self.backtests,
            "members": members,
            "learner": self.learner and _describe(self.learner),
        }

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "Recipe":
        members = {
            name: Member(
                parse_model(name, member["model"], MEMBER_KINDS),
                tuple(map(Trait, member["traits"])),
            )
            for name, member in description["members"].items()
        }
        learner = description["learner"] and parse_model("", description["learner"], MEMBER_KINDS)
        return cls(
            members, description["power"], description["backtests"], learner, description["version"]
        )


def _describe(model: Model) -> dict[str, Any]:
    return {"kind": model.kind, **model.changed_options()}


def current_recipe(period: int, calendar: Calendar) -> Recipe:
    ses = ETS(error="A", trend="N", season="N", alpha=SLOW_SMOOTHING)
    sparse = {
        "ses": Member(ses, (Trait.intermittent,)),
        "tsb": Member(Croston(method="tsb", alpha=SLOW_SMOOTHING), (Trait.intermittent,)),
    }
    if period <= LONGEST_SHORT_PERIOD:
        return Recipe(_for_short_season(period > 1) | sparse, SHORT_POWER, backtests=False)
    return Recipe(
        _for_long_season(within_day=len(calendar.periods) > 1) | sparse, LONG_POWER, backtests=True
    )


def _for_short_season(seasonal: bool) -> dict[str, Member]:
    """Three automatic methods, and three fixed forms, which have no choice to get wrong."""
    growth = STL(model=ARIMA(p=0, d=1, q=1, constant=True), transform="log")
    members = {
        "ets": Member(ETS()),
        "arima": Member(ARIMA(average=True)),
        "theta": Member(Theta()),
        "damped": Member(STL(model=ARIMA(p=1, d=1, q=1, constant=False))),
        "growth": Member(growth, (Trait.needs_trial,)),
    }
    if seasonal:
        return members | {"seasonal_arima": _seasonal_arima(p=1, constant=True)}
    return members | {"drift": Member(Drift(), (Trait.needs_trial,))}


def _for_long_season(within_day: bool) -> dict[str, Member]:
    """A seasonal search would be slow here, and STL can take out several seasons."""
    members = {
        "ets": Member(ETS()),
        "stl_ets": Member(STL()),
        "stl_arima": Member(STL(model=ARIMA(average=True))),
        "stl_log_arima": Member(STL(model=ARIMA(), transform="log")),
    }
    if within_day:
        seasonal_arima = _seasonal_arima(p=2, constant=False)
        return members | {"seasonal_arima": seasonal_arima, "snaive": Member(SNaive())}
    return members | {"stl_theta": Member(STL(model=Theta()))}


def _seasonal_arima(p: int, constant: bool) -> Member:
    model = ARIMA(p=p, d=0, q=1, seasonal_p=0, seasonal_d=1, seasonal_q=1, constant=constant)
    return Member(model, (Trait.needs_season,))
