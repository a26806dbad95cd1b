"""Reading the runs of earlier formats. Their files are never rewritten.

A migration takes `state/description.json` and `state/series` from one format to the next. Their
tables and textbook fits need none, and what they learnt across the panel is never read.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from nightcast.numerics.ragged import Ragged
from nightcast.series import PanelData
from nightcast.series.panel.attributes import history_of
from nightcast.series.panel.data import as_lists, stored_prefix
from nightcast.workflow.results.storing import FORMAT_VERSION
from nightcast.workflow.watching.night import Night

Description = dict[str, Any]
Migrated = tuple[Description, pl.DataFrame]


def migrated(description: Description, series: pl.DataFrame, record: dict[str, Any]) -> Migrated:
    for earlier in range(record["format_version"], FORMAT_VERSION):
        description, series = MIGRATIONS[earlier](description, series, record["config"])
    return description, series


def _from_format_1(description: Description, series: pl.DataFrame, config: Description) -> Migrated:
    """Its panels had fewer parts."""
    panel = description["panel"] | {
        "categories": {},
        "attributes": [],
        "events": [],
        "gaps_are_zero": False,
        "ignored": [],
        "calendar": description["panel"]["calendar"] | {"anchor": []},
    }
    return description | {"panel": panel}, series


def _from_format_2(description: Description, series: pl.DataFrame, config: Description) -> Migrated:
    """It kept only an attribute's latest value, and not which zeros stood for absent rows."""
    is_hierarchy = bool(config.get("hierarchy"))
    panel = description["panel"] | {
        "common_end": is_hierarchy or config["input"]["common_end"],
        "stale_after": None if is_hierarchy else config["input"]["stale_after"],
    }
    prefix, rows = stored_prefix(panel["key"]), np.arange(series.height)
    for name in (f"{prefix}attribute_{k}" for k in range(len(panel["attributes"]))):
        history = history_of(series.height, rows, series[prefix + "start"].to_numpy(), series[name])
        series = series.with_columns(history.alias(name))
    if prefix + "closed" in series.columns:
        data = PanelData.from_frame(series, panel)
        ragged = data.ragged
        filled = (data.actuals == 0) & data.is_closed(ragged.rows, ragged.positions)
        offsets = Ragged.of_lengths(ragged.tally(filled)).offsets
        positions = as_lists(ragged.positions[filled].astype(np.float64), offsets)
        series = series.with_columns(positions.alias(prefix + "filled"))
    return description | {"panel": panel, "holidays": {}, "edition": None}, series


def _from_format_3(description: Description, series: pl.DataFrame, config: Description) -> Migrated:
    """It kept neither which series were late nor its overrides, and its forecasts ignored both."""
    data = PanelData.from_frame(series, description["panel"])
    night = Night.of(data, has_final=False)._replace(catches_up=False)._asdict()
    overrides: list[Any] | None = None if config["forecast"].get("overrides") else []
    return description | {"night": night, "overrides": overrides}, series


# By the format that each one reads
MIGRATIONS: dict[int, Callable[[Description, pl.DataFrame, Description], Migrated]] = {
    1: _from_format_1,
    2: _from_format_2,
    3: _from_format_3,
}
