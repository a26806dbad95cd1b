"""The lines of the planner's file: what each did, to which series and on which dates."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from nightcast.report.plain import TIME
from nightcast.report.run import Row, Run
from nightcast.report.steps import Steps
from nightcast.series.structure import leaf_keys
from nightcast.series.tidying.overrides import Override
from nightcast.workflow.final.naming import named_series

_MOST_LINES = 50
MOST_LINKS = 5  # to the series of one line


class Line(NamedTuple):
    account: Row  # as in run.json
    labels: dict[str, str]
    ranks: np.ndarray  # of the series that it covers
    times: list[Any]  # those that it covers, in order


def accounts_of(run: Run) -> list[Row]:
    return (run.record.get("final") or {}).get("overrides") or []


def override_lines(run: Run, steps: Steps, ranked: pl.DataFrame) -> list[Line]:
    """In the file's order. Of a long file, those with warnings and those that moved most."""

    def weight(account: Row) -> tuple[bool, float]:
        return "warning" in account, abs(account["value"] - account["baseline"])

    listed = sorted(accounts_of(run), key=weight, reverse=True)[:_MOST_LINES]
    listed.sort(key=lambda account: account["line"])
    # A run of the third format did not keep its overrides, but only their accounts.
    if not (listed and (stored := run.description.get("overrides"))):
        return [Line(account, {}, np.empty(0, int), []) for account in listed]

    overrides = {each.line: each for each in map(Override._make, stored)}
    keys = dict(zip(run.roster.key, run.key, strict=False))
    names = leaf_keys(run.roster.key, run.hierarchy, ())
    labels = run.roster.attributes | {name: run.series[keys[each]] for name, each in names.items()}
    numbers = ranked["number"].to_numpy()
    is_forecast = (ranked["is_leaf"] & ranked["model"].is_not_null()).to_numpy()

    def line(account: Row) -> Line:
        override = overrides[account["line"]]
        if not account["steps"]:
            return Line(account, override.labels, np.empty(0, int), [])
        (rows,) = named_series([override], labels, ranked.height, run.roster.former_names)
        ranks = np.flatnonzero(np.isin(numbers, rows) & is_forecast)
        covered = steps.forecast_times.filter(
            pl.col("tick").is_between(override.first, override.last)
        )
        return Line(account, override.labels, ranks, covered[TIME].to_list())

    return list(map(line, listed))
