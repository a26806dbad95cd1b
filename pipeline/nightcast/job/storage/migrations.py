"""Reading the runs of earlier formats. Their files are never rewritten.

A migration takes `state/description.json` from one format to the next. It spells out what that
release left implicit, as literal data, so that no later change to the code can reach it.
"""

from collections.abc import Callable
from typing import Any

from nightcast.job.storage.stored_run import FORMAT_VERSION
from nightcast.series import Calendar

Description = dict[str, Any]


def migrated(description: Description, version: int) -> Description:
    for earlier in range(version, FORMAT_VERSION):
        description = MIGRATIONS[earlier](description)
    return description


def _from_format_1(description: Description) -> Description:
    """It did not say what `auto` was made of, and its panels had fewer parts."""
    panel = description["panel"] | {
        "categories": {},
        "attributes": [],
        "events": [],
        "gaps_are_zero": False,
        "ignored": [],
        "rules": 1,
        "calendar": description["panel"]["calendar"] | {"anchor": []},
    }
    calendar = Calendar.from_description(panel["calendar"])
    models = description["plan"]["models"].values()
    periods = {model["period"] or calendar.period for model in models}
    several_seasons = len(calendar.periods) > 1
    recipes = {str(period): _first_recipe(period, several_seasons) for period in periods}
    calibrations = {"series": 0, "horizon": None, "tables": {}} | description["calibrations"]
    return description | {"recipes": recipes, "panel": panel, "calibrations": calibrations}


def _first_recipe(period: int, several_seasons: bool) -> dict[str, Any]:
    def member(kind: str, *traits: str, **options: Any) -> dict[str, Any]:
        return {"model": {"kind": kind, **options}, "traits": list(traits)}

    def after_stl(model: dict[str, Any], *traits: str, **options: Any) -> dict[str, Any]:
        return member("stl", *traits, model=model["model"], **options)

    def seasonal_arima(p: int, constant: bool) -> dict[str, Any]:
        season = {"seasonal_p": 0, "seasonal_d": 1, "seasonal_q": 1}
        return member("arima", "needs_season", p=p, d=0, q=1, constant=constant, **season)

    members = {"ets": member("ets")}
    if period <= 12:
        members["arima"] = member("arima", average=True)
        members["theta"] = member("theta")
        members["damped"] = after_stl(member("arima", p=1, d=1, q=1, constant=False))
        members["growth"] = after_stl(
            member("arima", p=0, d=1, q=1, constant=True), "needs_trial", transform="log"
        )
        if period > 1:
            members["seasonal_arima"] = seasonal_arima(p=1, constant=True)
        else:
            members["drift"] = member("drift", "needs_trial")
    else:
        members["stl_ets"] = member("stl")
        members["stl_arima"] = after_stl(member("arima", average=True))
        members["stl_log_arima"] = after_stl(member("arima"), transform="log")
        if several_seasons:
            members["seasonal_arima"] = seasonal_arima(p=2, constant=False)
            members["snaive"] = member("snaive")
        else:
            members["stl_theta"] = after_stl(member("theta"))
    members["ses"] = member("ets", "intermittent", error="A", trend="N", season="N", alpha=0.1)
    members["tsb"] = member("croston", "intermittent", method="tsb", alpha=0.1)
    return {"version": 1, "power": 1 if period <= 12 else 4, "members": members, "learner": None}


# By the format that each one reads
MIGRATIONS: dict[int, Callable[[Description], Description]] = {1: _from_format_1}
