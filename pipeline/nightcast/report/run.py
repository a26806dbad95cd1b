"""A run's record and tables, as the parts of the page read them."""

from collections.abc import Callable
from typing import Any

import polars as pl

from nightcast.numerics.caching import cached_property
from nightcast.report.labels import key_text, levels_of
from nightcast.report.plain import TIME, make_plain, plain_key
from nightcast.workflow.kinds import parse_models
from nightcast.workflow.plan import Plan

Row = dict[str, Any]


def collect(rows: pl.LazyFrame) -> pl.DataFrame:
    """In batches, so that no long table is ever whole in memory."""
    return rows.collect(engine="streaming")


class Run:
    def __init__(self, record: dict[str, Any], scan: Callable[[str], pl.LazyFrame]) -> None:
        self.record, self._scan = record, scan
        config = record["config"]
        self.models: list[str] = list(config["models"])
        self.horizon: int = config["forecast"]["horizon"]
        self.origins: int = config["accuracy"]["origins"]
        self.hierarchy: dict[str, str] | None = config.get("hierarchy")
        self.response: str = record["columns"]["response"]
        self.key_names: list[str] = record["columns"]["key"]
        self.key = [plain_key(k) for k in range(max(len(self.key_names), 1))]

    def scan(self, table: str) -> pl.LazyFrame:
        """Under plain names. A lone series gets a constant key, so that joins need no exception."""
        rows = make_plain(self._scan(table)).rows
        return rows if self.key_names else rows.with_columns(pl.lit(0).alias(self.key[0]))

    def anomalies(self) -> pl.LazyFrame:
        """With no rows for a run of a format that lacked them."""
        figures = ["actual", "expected", "lo", "hi"]
        if not self.has("anomalies"):
            blank = {name: pl.lit(None, pl.Float64) for name in figures}
            return self.scan("forecasts").clear().select(*self.key, TIME, kind=pl.lit(""), **blank)
        names = [*self.key[: len(self.key_names)], TIME, "kind", *figures]
        rows = self._scan("anomalies").select(pl.nth(k).alias(name) for k, name in enumerate(names))
        return rows if self.key_names else rows.with_columns(pl.lit(0).alias(self.key[0]))

    def final(self) -> pl.LazyFrame:
        """Under plain names. Unlike the models' tables, it has the index before `model`."""
        rows, names = self._scan("final"), [*self.key[: len(self.key_names)], TIME]
        rows = rows.rename(dict(zip(rows.collect_schema(), names, strict=False)))
        return rows if self.key_names else rows.with_columns(pl.lit(0).alias(self.key[0]))

    def scored(self, table: str) -> pl.LazyFrame:
        """A table of forecasts and actuals, less the values that a model set aside as wild."""
        rows, on = self.scan(table), [*self.key, "model", TIME]
        if "n_set_aside" not in self.summary:
            return rows
        return rows.join(self.scan("outliers").filter("wild"), on=on, how="anti", nulls_equal=True)

    @cached_property
    def groups(self) -> pl.DataFrame | None:
        return self._scan("group_accuracy").collect() if self.has("group_accuracy") else None

    def has(self, table: str) -> bool:
        return f"{table}.parquet" in self.record["files"]

    def mable(self) -> pl.LazyFrame:
        """With the column that runs of the first format lack."""
        rows = self.scan("mable")
        lacking = "series_class" not in rows.collect_schema()
        return rows.with_columns(series_class=pl.lit(None, pl.String)) if lacking else rows

    def scores(self) -> pl.LazyFrame:
        """The rows of the accuracy table that the models are judged on."""
        kind = "test" if self.origins else "training"
        return self.scan("accuracy").filter(pl.col("type") == kind)

    @cached_property
    def levels(self) -> list[str]:
        return levels_of(self.scan("forecasts").collect_schema().names())

    @cached_property
    def summary(self) -> pl.DataFrame:
        return self._scan("summary").collect()

    @cached_property
    def leaderboard(self) -> pl.DataFrame:
        """The models over the whole panel, best first. With no backtest, in the config's order."""
        whole = self.summary.filter(pl.col("level").is_null()) if self.hierarchy else self.summary
        if self.origins:
            return whole.sort("rank")
        return whole.sort(pl.col("model").replace_strict(self.models, range(len(self.models))))

    @cached_property
    def leader(self) -> str:
        """The model that is shown first. With no backtest, it is the likeliest best."""
        if final := self.record.get("final"):
            return final["model"]
        if self.origins:
            return self.leaderboard["model"][0]
        return Plan(parse_models(self.record["config"]["models"])).leading

    @property
    def name_heading(self) -> str:
        return self._joined(self.key_names) if self.key_names else "Series"

    def key_texts(self, row: Row) -> list[str]:
        columns = self.key[: len(self.key_names)]
        return [key_text(row[name], self.hierarchy is not None) for name in columns]

    def series_name(self, row: Row) -> str:
        return self._joined(self.key_texts(row)) if self.key_names else self.response

    def _joined(self, parts: list[str]) -> str:
        """A hierarchy's first key is the level, which the other keys already show."""
        return " / ".join(parts[1:] if self.hierarchy else parts)
