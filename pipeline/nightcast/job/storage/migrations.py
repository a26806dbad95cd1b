"""Reading the runs of earlier formats. Their files are never rewritten.

A migration takes `state/description.json` and the table of what was learnt from one format to the
next. It spells out what that release left implicit, as literal data, so that no later change to the
code can reach it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from nightcast.job.storage.stored_run import FORMAT_VERSION
from nightcast.series import Calendar

Description = dict[str, Any]


class State(NamedTuple):
    description: Description
    learnt: pl.DataFrame


def migrated(state: State, version: int) -> State:
    for earlier in range(version, FORMAT_VERSION):
        state = MIGRATIONS[earlier](state)
    return state


def _from_format_1(state: State) -> State:
    """It did not say what `auto` was made of, and its panels had fewer parts."""
    description = state.description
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
    pooled = {"series": 0, "tables": {}} | description["calibrations"]
    learnt = {
        "series": pooled["series"],
        "points": 0,
        "horizon": None,
        "end": 0,
        "age": 0,
        "mode": "search",
    }
    changed = {"recipes": recipes, "panel": panel, "learnt": learnt}
    return State(description | changed, _one_calibration_for_all(pooled["tables"]))


def _one_calibration_for_all(tables: dict[str, Any]) -> pl.DataFrame:
    """Format 1 had one width for each step and level, whatever the class, the size and the tail."""
    rows = []
    for key, widths in tables.items():
        upper = np.array(widths)
        knots = np.hstack([-upper[:, ::-1], np.zeros((len(upper), 1)), upper])
        for part, own in {"table": np.tile(knots, (6, 3, 1, 1)), "edges": np.zeros((6, 2))}.items():
            rows.append((f"calibration of {key}", part, list(own.shape), own.ravel().tolist()))
    return pl.DataFrame(rows, ["lesson", "part", "shape", "values"], orient="row")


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
    return {
        "version": 1,
        "power": 1 if period <= 12 else 4,
        "backtests": True,
        "members": members,
        "learner": None,
    }


# By the format that each one reads
MIGRATIONS: dict[int, Callable[[State], State]] = {1: _from_format_1}
