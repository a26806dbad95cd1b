"""The tables `final` and `final_totals`, which are made from the models' tables.

An override may name any series, and a model is chosen for the whole panel. So this stage comes
after the last chunk, and a stored run can take it again with no model fitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.numerics.caching import cached_property
from nightcast.series import PanelData
from nightcast.series.keys import label
from nightcast.series.structure import LEVEL, Hierarchy, leaf_keys, parse
from nightcast.series.tidying.overrides import Override
from nightcast.workflow.distributions.forecast import normal_score
from nightcast.workflow.final.choice import choose
from nightcast.workflow.final.naming import named_series
from nightcast.workflow.final.overrides import moved, overridden, spread_factor
from nightcast.workflow.final.revenue import REVENUE, Revenue
from nightcast.workflow.final.roster import SERIES, Roster
from nightcast.workflow.final.shares import SHARE, steps_in_spans
from nightcast.workflow.plan import Plan, level_name
from nightcast.workflow.tables.columns import TIME, output_names
from nightcast.workflow.tables.comparable import COMPARABLE
from nightcast.workflow.tables.distributions import DISTRIBUTIONS, STORED_LEVELS
from nightcast.workflow.tables.ordered import ordered_sum
from nightcast.workflow.tables.prices import REVENUE_SO_FAR

LONGEST_SPAN = 10  # horizons
CHANGE, SPREAD = "__nc_change", "__nc_spread"
_QUANTILES = ("lo_", "hi_", "q_")


@dataclass(frozen=True)
class Final:
    roster: Roster
    plan: Plan
    specimen: PanelData  # any of the panel's series, for the names and calendar that all share
    incumbent: str | None

    @property
    def facts(self) -> dict[str, Any]:
        """The leading model, and an account of what each override did."""
        return {"model": self._choice[1], "overrides": self._changes[1]}

    def warnings(self) -> list[str]:
        doubted = (each for each in self._changes[1] if "warning" in each)
        lines = [f"Line {each['line']} of the overrides {each['warning']}" for each in doubted]
        return [*lines, *self.price_warnings()]

    def price_warnings(self) -> list[str]:
        if self._revenue is None or not len(unpriced := self._revenue.unpriced):
            return []
        keys = self._keys.drop(LEVEL) if self.plan.hierarchy else self._keys
        example = f", such as {label(keys, int(unpriced[0]))}" if keys.width else ""
        sums = ", as is that of every sum above them" if self.plan.hierarchy else ""
        return [
            f"{len(unpriced):,} series have units and no {self.specimen.price!r}{example}. Their "
            f"revenue is null{sums}. Give them a price, past or planned."
        ]

    def steps(self) -> pl.LazyFrame:
        quantiles = [x for x in self._baselines.collect_schema() if x.startswith(_QUANTILES)]
        rows = self._overridden.with_columns(map(self._following, quantiles))
        names = [TIME, "model", "h", "baseline", "value", *quantiles, "comment"]
        if self._revenue:
            return self.public(self._revenue.of_steps(rows), [*names, REVENUE])
        return self.public(rows, names)

    def quantiles(self, is_wanted: pl.Expr) -> pl.LazyFrame:
        """SERIES, `h` and `value`, and then the bounds of STORED_LEVELS and the median, rising."""
        bounds = {
            f"{side}_{level_name(level)}": sign * normal_score(level)
            for side, sign in (("lo", -1), ("hi", 1))
            for level in STORED_LEVELS
        }
        stored = self.of_chosen_models(DISTRIBUTIONS).filter(is_wanted).select(SERIES, "h", *bounds)
        rows = self._overridden.filter(is_wanted).select(
            SERIES, "h", "baseline", "value", "median", "sd", CHANGE
        )
        rows = rows.join(stored, on=[SERIES, "h"], how="left").with_columns(
            pl.col(name).fill_null(pl.col("baseline") + score * pl.col("sd"))
            for name, score in bounds.items()
        )
        rising = sorted([*bounds, "median"], key=lambda name: bounds.get(name, 0))
        return rows.select(SERIES, "h", "value", *map(self._following, rising))

    def _following(self, quantile: str) -> pl.Expr:
        """A step's quantile, moved with any override."""
        is_moved, found = (
            pl.col(CHANGE).is_not_null(),
            moved(quantile, spread_factor(), *self._limits),
        )
        return pl.when(is_moved).then(found).otherwise(quantile).alias(quantile)

    def totals(self) -> pl.LazyFrame:
        """A total moves by its steps' changes. Their errors stay as correlated as they were."""
        rows = self.of_chosen_models("totals").rename({"mean": "baseline"})
        names = rows.drop(SERIES, *self.roster.plain_key).collect_schema().names()
        names.insert(names.index("baseline") + 1, "value")
        spans = [SERIES, "over", "start"]
        touched = pl.col(SERIES).is_in(self._changes[0][SERIES].unique().implode())
        steps = self._overridden.filter(touched).select(
            SERIES, TIME, CHANGE, "sd", (pl.col("sd") * spread_factor()).alias(SPREAD)
        )
        share = pl.col(SHARE)
        # A sum's variance if its steps erred apart, and if they erred as one; before and after.
        limits = {
            f"__nc_{how}_{when}": ordered_sum((share * pl.col(sd)) ** power) ** (2 / power)
            for when, sd in (("before", "sd"), ("after", SPREAD))
            for how, power in (("apart", 2), ("as_one", 1))
        }
        moves = (
            steps_in_spans(steps, rows, self.specimen.calendar, self.plan.forecast.totals)
            .group_by(spans)
            .agg(ordered_sum(pl.col(CHANGE) * share), **limits, __nc_steps=ordered_sum(share))
            .filter(pl.col(CHANGE).is_not_null())
        )
        rows = rows.join(moves, on=spans, how="left", maintain_order="left")
        rows = rows.with_columns(value=pl.col("baseline") + pl.col(CHANGE).fill_null(0))
        apart, as_one, new_apart, new_as_one = map(pl.col, limits)
        together = ((pl.col("sd") ** 2 - apart) / (as_one - apart)).fill_nan(0).clip(0, 1)
        ratio = (new_apart + together * (new_as_one - new_apart)) / (
            apart + together * (as_one - apart)
        )
        factor, so_far = ratio.sqrt().fill_nan(None).fill_null(1), pl.col("actual_so_far")
        quantiles = [x for x in names if x.startswith((*_QUANTILES, "median"))]
        lower, upper = (so_far + pl.col("__nc_steps") * limit for limit in self._limits)
        # An override may lift a closed step, or shut one, so a lower limit above zero is no guide.
        is_never_negative = (pl.min_horizontal(quantiles) >= so_far) | (self._limits[0] >= 0)
        lower = pl.when(is_never_negative).then(so_far).otherwise(lower)
        upper = pl.max_horizontal(upper, *quantiles)
        figures = {x: moved(x, factor, lower, upper) for x in quantiles} | {
            "sd": factor * pl.col("sd")
        }
        is_moved = pl.col(CHANGE).is_not_null()
        rows = rows.with_columns(
            pl.when(is_moved).then(y).otherwise(x).alias(x) for x, y in figures.items()
        )
        if self._revenue:
            return self.public(self._revenue.of_totals(rows), [*names, REVENUE])
        return self.public(rows, names)

    @cached_property
    def _revenue(self) -> Revenue | None:
        if self.specimen.price is None:
            return None
        spans = self.of_chosen_models(REVENUE_SO_FAR) if self.plan.forecast.totals else None
        return Revenue(self.roster, self._overridden, spans, self._nodes)

    @cached_property
    def _keys(self) -> pl.DataFrame:
        names = dict(zip(self.roster.plain_key, self.roster.key, strict=True))
        return self.roster.keys.drop(SERIES).rename(names)

    @cached_property
    def _nodes(self) -> Hierarchy | None:
        hierarchy = self.plan.hierarchy
        return Hierarchy.of(self._keys, parse(hierarchy.structure)) if hierarchy else None

    @cached_property
    def _choice(self) -> tuple[pl.DataFrame, str]:
        """Each series' model, and the panel's leader."""
        plan, models, keys = self.plan, self.plan.finalists, self.roster.keys
        if len(models) == 1:
            return keys.select(SERIES, model=pl.lit(models[0])), models[0]
        incumbent = self.incumbent
        if incumbent not in models and plan.models[plan.leading].weighs_members:
            incumbent = plan.leading
        place = pl.col("model").replace_strict(models, range(len(models)), return_dtype=pl.Int64)
        made = (
            self.roster.numbered("forecasts")
            .filter(pl.col("model").is_in(models))
            .select(SERIES, place)
            .unique()
            .collect(engine="streaming")
        )
        has_forecast = np.zeros((keys.height, len(models)), dtype=bool)
        has_forecast[made[SERIES].to_numpy(), made["model"].to_numpy()] = True
        accuracy = self.roster.numbered(COMPARABLE).select(SERIES, "model", "type", "rmse", "rmsse")
        options = models, incumbent, plan.accuracy.origins, plan.hierarchy is not None
        choices, leader = choose(accuracy.collect(), has_forecast, *options)
        return keys.select(SERIES, model=pl.Series(models).gather(choices)), leader

    def of_chosen_models(self, table: str) -> pl.LazyFrame:
        chosen = self._choice[0].lazy()
        return self.roster.numbered(table).join(chosen, on=[SERIES, "model"], maintain_order="left")

    @cached_property
    def _baselines(self) -> pl.LazyFrame:
        rows = self.of_chosen_models("forecasts")
        index = rows.collect_schema().names()[len(self.roster.key) + 1]
        return rows.rename({index: TIME, "mean": "baseline"})

    @property
    def _overridden(self) -> pl.LazyFrame:
        changes = self._changes[0].lazy()
        rows = self._baselines.join(changes, on=[SERIES, TIME], how="left", maintain_order="left")
        if self.plan.hierarchy and not self.plan.reconciles:  # a sum may be less than its leaves
            least = self._limits[0] - pl.col("baseline")
            is_sum = pl.col("value").is_null()
            rows = rows.with_columns(
                pl.when(is_sum).then(pl.col(CHANGE).clip(least)).otherwise(CHANGE)
            )
        return rows.with_columns(
            value=pl.coalesce("value", pl.col("baseline") + pl.col(CHANGE), "baseline")
        )

    @cached_property
    def _changes(self) -> tuple[pl.DataFrame, list[dict[str, Any]]]:
        """A hierarchy's overrides name its leaves, and each node moves by the sum of theirs."""
        if (overrides := self.plan.overrides) is None:
            raise InputError("This run is too old to have kept its overrides. Pass overrides=.")
        roster, hierarchy, calendar = self.roster, self.plan.hierarchy, self.specimen.calendar
        keys, nodes = self._keys, self._nodes if overrides else None
        labels = roster.attributes.copy() if overrides else {}
        labels |= {name: keys[each] for name, each in leaf_keys(roster.key, hierarchy, ()).items()}
        count = roster.keys.height
        is_leaf = np.isin(np.arange(count), nodes.leaves) if nodes else np.ones(count, bool)
        named = named_series(overrides, labels, count, roster.former_names if overrides else None)
        named = [rows[is_leaf[rows]] for rows in named]
        touched = pl.Series(np.unique(np.concatenate([np.empty(0, np.int64), *named])))
        cells = self._baselines.filter(pl.col(SERIES).is_in(touched.implode()))
        cells = cells.select(SERIES, TIME, "h", "baseline").drop_nulls()
        table = (
            (cells if overrides else cells.clear()).collect(engine="streaming").sort(SERIES, "h")
        )
        ticks = calendar.ticks(table[TIME]) if table.height else np.empty(0, np.int64)
        horizon = self.plan.forecast.steps(calendar)
        values, owners, accounts = overridden(
            table.with_columns(pl.Series(TIME, ticks)), overrides, named, horizon, self._limits
        )
        _add_warnings(overrides, named, accounts, horizon)
        comments = pl.Series([each.comment for each in overrides], dtype=pl.String)
        changes = table.with_columns(value=values, comment=comments.gather(owners.clip(0)))
        change = (pl.col("value") - pl.col("baseline")).alias(CHANGE)
        changes = changes.filter(owners >= 0).select(SERIES, TIME, "value", "comment", change)
        return pl.concat(
            [changes, *(_above(changes, nodes) if nodes else ())], how="diagonal"
        ), accounts

    @property
    def _limits(self) -> tuple[float, float]:
        lower, upper = self.plan.forecast.lower, self.plan.forecast.upper
        return -np.inf if lower is None else lower, np.inf if upper is None else upper

    def public(self, rows: pl.LazyFrame, columns: list[str]) -> pl.LazyFrame:
        """The keys and these columns, under the user's names."""
        index = self.specimen.index
        names = output_names(self.roster.key, index, columns)
        plain = {**dict(zip(self.roster.plain_key, self.roster.key, strict=True)), TIME: index}
        wanted = (*self.roster.plain_key, *columns)
        return rows.select(pl.col(x).alias(names[plain[x]] if x in plain else x) for x in wanted)


def _above(changes: pl.DataFrame, nodes: Hierarchy) -> list[pl.DataFrame]:
    places = np.zeros(nodes.count, np.int64)
    places[nodes.leaves] = np.arange(len(nodes.leaves))
    leaves = places[changes[SERIES].to_numpy()]
    return [
        changes.with_columns(pl.Series(SERIES, ancestors[leaves]))
        .group_by(SERIES, TIME)
        .agg(ordered_sum(pl.col(CHANGE)))
        for ancestors in list(nodes.ancestors.values())[:-1]
    ]


def _add_warnings(
    overrides: Sequence[Override],
    named: Sequence[np.ndarray],
    accounts: list[dict[str, Any]],
    horizon: int,
) -> None:
    for override, rows, account in zip(overrides, named, accounts, strict=True):
        labels = ", ".join(f"{name}={text}" for name, text in override.labels.items())
        if not len(rows):
            account["warning"] = f"names {labels}, which is no series. Check its spelling."
        elif not account["steps"]:
            account["warning"] = "covers no time that is forecast. Check its dates, or remove it."
        elif override.value and override.last - override.first > LONGEST_SPAN * horizon:
            account["warning"] = "spreads its value over a far longer span than is forecast."
