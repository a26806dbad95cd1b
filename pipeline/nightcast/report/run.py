"""A run's record and tables, as the parts of the page read them."""

import re
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import numpy as np
import polars as pl

from nightcast.numerics.caching import cached_property
from nightcast.report.clock import Clock
from nightcast.report.labels import counted, figure, key_text, levels_of
from nightcast.report.markup import Content, Html, element
from nightcast.report.plain import TIME, make_plain, plain_key
from nightcast.series import Calendar
from nightcast.series.panel.data import stored_prefix
from nightcast.series.structure import HierarchyOptions
from nightcast.workflow.final.roster import Roster, as_labels, leaf_level
from nightcast.workflow.kinds import parse_models
from nightcast.workflow.plan import Plan

Row = dict[str, Any]

_POINTS = (72, 600)  # the fewest and the most of a history that are drawn
_NEVER_SUMMED = re.compile(
    r"(?<![a-z])(price|rate|ratio|percent|percentage|pct|share|temp|temperature|humidity|pressure"
    r"|speed|latency|utili[sz]ation|index|score|average|avg|mean|close)(?![a-z])"
)


def collect(rows: pl.LazyFrame) -> pl.DataFrame:
    """In batches, so that no long table is ever whole in memory."""
    return rows.collect(engine="streaming")


class Run:
    def __init__(self, record: Row, description: Row, scan: Callable[[str], pl.LazyFrame]) -> None:
        self.record, self.description, self._scan = record, description, scan
        config, panel = record["config"], description["panel"]
        self.models: list[str] = list(config["models"])
        self.horizon: int = config["forecast"]["horizon"]
        self.origins: int = config["accuracy"]["origins"]
        nesting = config.get("hierarchy")
        self.hierarchy = HierarchyOptions(**nesting) if nesting else None
        self.response: str = record["columns"]["response"]
        self.key_names: list[str] = record["columns"]["key"]
        self.key = [plain_key(k) for k in range(max(len(self.key_names), 1))]
        # Each attribute's column in `series`. The first two formats stored them in another way.
        names = panel["attributes"] if record["format_version"] > 2 else []
        self.attributes = {name: f"__attribute_{k}" for k, name in enumerate(names)}
        self.roster = Roster(scan, panel["key"], names)
        self.calendar = Calendar.from_description({"anchor": []} | panel["calendar"])
        self.clock = Clock(self.calendar, self.horizon)
        self.drawn = int(np.clip(5 * self.horizon, *_POINTS))

    def has(self, table: str) -> bool:
        return f"{table}.parquet" in self.record["files"]

    def scan(self, table: str) -> pl.LazyFrame:
        """A table that has the column `model`, under plain names."""
        return self._with_a_key(make_plain(self._scan(table)).rows)

    def keyed(self, table: str, *following: str) -> pl.LazyFrame:
        """Any other table of series, with plain names for its keys and the columns that follow."""
        rows, names = self._scan(table), [*self.key[: len(self.key_names)], *following]
        return self._with_a_key(rows.rename(dict(zip(rows.collect_schema(), names, strict=False))))

    def whole(self, table: str) -> pl.DataFrame | None:
        """A small table with no keys, which a run may lack."""
        return self._scan(table).collect() if self.has(table) else None

    def _with_a_key(self, rows: pl.LazyFrame) -> pl.LazyFrame:
        """A lone series gets a constant key, so that joins need no exception."""
        return rows if self.key_names else rows.with_columns(pl.lit(0).alias(self.key[0]))

    def joined(self, rows: pl.DataFrame, *tables: pl.DataFrame) -> pl.DataFrame:
        """These series in their order, with the columns that each table has for them."""
        for table in tables:
            rows = rows.join(table, self.key, "left", nulls_equal=True, maintain_order="left")
        return rows

    def published(self) -> pl.LazyFrame:
        """The steps of `final`. A run without that has the leader's forecasts in the same form."""
        if self.has("final"):
            return self.keyed("final", TIME)
        rows = self.scan("forecasts").filter(pl.col("model") == self.leader)
        return rows.with_columns(value="mean", baseline="mean", comment=pl.lit(None, pl.String))

    def anomalies(self) -> pl.LazyFrame:
        """With no rows for a run of a format that lacked them."""
        if self.has("anomalies"):
            return self.keyed("anomalies", TIME)
        blank = {name: pl.lit(None, pl.Float64) for name in ("actual", "expected", "lo", "hi")}
        return self.scan("forecasts").clear().select(*self.key, TIME, kind=pl.lit(""), **blank)

    def left_out(self) -> pl.LazyFrame:
        """The points that each model was fitted without."""
        rows = self.scan("outliers") if self.has("outliers") else self.scan("fitted").clear()
        return rows.select(*self.key, "model", TIME, is_left_out=True)

    def scored(self, table: str) -> pl.LazyFrame:
        """A table of forecasts and actuals, less the values that a model set aside as wild."""
        rows, on = self.scan(table), [*self.key, "model", TIME]
        if "n_set_aside" not in self.summary:
            return rows
        return rows.join(self.scan("outliers").filter("wild"), on=on, how="anti", nulls_equal=True)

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
    def series(self) -> pl.DataFrame:
        """Each series' `number` in key order, its keys and attributes, and whether it `is_leaf`.

        It is `closed` at some places in the week. Before its `own_start`, its history is borrowed.
        """
        rows = self.keyed("state/series")
        prefix, stored = stored_prefix(list(self.roster.key)), rows.collect_schema()
        closed, own_start = pl.lit([], pl.List(pl.Int64)), pl.lit(-np.inf)
        if f"{prefix}closed" in stored:
            closed = pl.col(f"{prefix}closed").cast(pl.List(pl.Int64))
        if f"{prefix}succession" in stored:
            own_start = pl.col(f"{prefix}succession").struct["own_start"].fill_null(own_start)
        found = rows.select(*self.key, is_leaf=self.is_leaf, closed=closed, own_start=own_start)
        labels = (
            as_labels(each).alias(self.attributes[name])
            for name, each in self.roster.attributes.items()
        )
        return found.collect().with_columns(labels).with_row_index("number")

    @property
    def is_leaf(self) -> pl.Expr:
        """False for a hierarchy's sums, which must never be counted with their leaves."""
        if not self.hierarchy:
            return pl.lit(True)
        return pl.col(self.key[0]) == leaf_level(self.hierarchy)

    @cached_property
    def is_amount(self) -> bool:
        """Whether series and steps add up. The config may show it; or else the response's name."""
        config = self.record["config"]
        source = config["input"]
        if "mean" in (source["aggregate"], source["duplicates"]):
            return False
        signs = self.hierarchy, config["forecast"].get("totals"), config.get("orders")
        if any(signs) or source.get("price") or source["aggregate"] or source["gaps"] == "zero":
            return True
        words = re.sub("(?<=[a-z])(?=[A-Z])", " ", self.response).lower()
        return not _NEVER_SUMMED.search(words)

    @cached_property
    def has_revenue(self) -> bool:
        return "revenue" in self.published().collect_schema()

    @property
    def digits(self) -> int:
        """Nobody plans for 61.34 units, but a price may need its fourth digit."""
        return 3 if self.is_amount else 4

    def figure(self, value: float | None) -> str:
        return figure(value, self.digits)

    @cached_property
    def groups(self) -> pl.DataFrame | None:
        return self.whole("group_accuracy")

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
        plan = Plan(parse_models(self.record["config"]["models"]))
        # Another system's table may lead the backtest, but it is not tonight's forecast.
        own = (name for name in self.leaderboard["model"] if name not in plan.imported)
        return next(own, plan.leading) if self.origins else plan.leading

    @property
    def name_heading(self) -> str:
        return self._joined(self.key_names) if self.key_names else "Series"

    def key_texts(self, row: Row) -> list[str]:
        columns = self.key[: len(self.key_names)]
        return [key_text(row[name], self.hierarchy is not None) for name in columns]

    def series_name(self, row: Row) -> str:
        return self._joined(self.key_texts(row)) if self.key_names else self.response

    def link(self, row: Row) -> str:
        """It is made of the keys, so that it finds the same series in tomorrow's report."""
        return "#series/" + "/".join(quote(text, safe="") for text in self.key_texts(row))

    def linked(self, row: Row) -> Html:
        return element("a", self.series_name(row), href=self.link(row))

    def listing(self, rows: list[Row], count: int) -> Content:
        """Links to these series, which are the first of so many."""
        links = [[", " if place else "", self.linked(row)] for place, row in enumerate(rows)]
        return [links, f" and {count - len(rows):,} more" if count > len(rows) else None]

    def count_text(self, rows: pl.DataFrame) -> str:
        """Such as "3 series", or "3 series and 2 sums"."""
        leaves = int(rows["is_leaf"].sum())
        counts = {"series": leaves, "sum": rows.height - leaves}
        return " and ".join(counted(count, noun) for noun, count in counts.items() if count)

    def _joined(self, parts: list[str]) -> str:
        """A hierarchy's first key is the level, which the other keys already show."""
        return " / ".join(parts[1:] if self.hierarchy else parts)
