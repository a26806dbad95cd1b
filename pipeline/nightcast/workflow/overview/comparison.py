"""The table `comparison`: each model beside `accuracy.against`, on the points that both have."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from nightcast.numerics.jit import Floats
from nightcast.numerics.ragged import Ragged
from nightcast.series import PanelData
from nightcast.series.panel.prices import prices_at
from nightcast.workflow.final.roster import SERIES, Roster, are_leaves, as_labels
from nightcast.workflow.forecasting.backtest import Backtest
from nightcast.workflow.forecasting.fits import Fits
from nightcast.workflow.plan import Plan
from nightcast.workflow.tables.columns import block, table
from nightcast.workflow.tables.ordered import ordered_sum

PAIRED = "state/paired_errors"
ABC, ABC_EDGES = "ABC class", (0.8, 0.95)  # shares of the last year's sales
CHANCE = 0.05  # of winning so many origins by luck, under which a model is called better
FEWEST_ORIGINS = math.ceil(-math.log2(CHANCE))  # with fewer, even winning all could be luck


def paired_table(
    fits: Fits, backtests: Sequence[Backtest], whole: PanelData, plan: Plan
) -> pl.DataFrame:
    """Sums for each leaf, model and origin. A value that any model set aside as wild is in none."""
    data, against, blocks = fits.data, str(plan.accuracy.against), []
    is_wild = np.any([fit.set_aside() for fit in fits.by_name.values()], axis=0).astype(float)
    rows, sizes = np.flatnonzero(are_leaves(data.keys, plan.hierarchy)), _last_years_sales(whole)
    for number, (past, actual, forecasts, *_) in enumerate(backtests):
        positions = past.lengths[:, None] + np.arange(actual.shape[1])
        actual = np.where(whole.is_lent(positions), np.nan, actual)
        actual = plan.accuracy.scored(
            np.where(data.ragged.at(is_wild, positions) == 1, np.nan, actual)
        )
        weights = {
            "": 1.0,
            **({"value_": np.abs(prices_at(whole, positions))} if data.price else {}),
        }
        for name in (name for name in plan.models if name != against):
            ours, theirs = (forecasts[each].mean - actual for each in (name, against))
            is_paired, ragged = np.isfinite(ours + theirs), Ragged.of_rows(actual)
            figures = {"size": np.abs(actual), "miss": np.abs(ours), "against_miss": np.abs(theirs)}
            figures = {by + x: w * y for by, w in weights.items() for x, y in figures.items()}
            figures |= {"excess": ours, "against_excess": theirs}
            sums = {x: ragged.total(np.where(is_paired, y, 0).ravel()) for x, y in figures.items()}
            sums |= {
                "n": is_paired.sum(axis=1),
                "sales": sizes,
                "origin": np.full(data.count, number),
            }
            blocks.append(block(rows, {x: y[rows] for x, y in sums.items()}, name))
    return table(data, blocks)


def comparison_table(roster: Roster, plan: Plan) -> pl.DataFrame:
    """Over all series, by ABC class, and by each attribute's values."""
    sums = roster.numbered(PAIRED).drop(roster.plain_key).collect()
    nothing = pl.Series(dtype=pl.String).clear(roster.keys.height)
    groupings = [
        (None, nothing),
        (ABC, _abc_classes(sums, len(nothing))),
        *roster.attributes.items(),
    ]
    return pl.concat(_by(name, as_labels(values), sums, plan) for name, values in groupings)


def _last_years_sales(data: PanelData) -> Floats:
    """At their prices, if there are any. An index of whole numbers has no years, so all count."""
    step = data.calendar.step.days
    steps = min(math.ceil(365 / step), data.ragged.longest) if step else data.ragged.longest
    positions = data.lengths[:, None] - steps + np.arange(steps)
    sales = np.abs(data.ragged.at(data.actuals, positions))
    if data.price:
        sales = sales * np.abs(prices_at(data, positions.clip(0)))
    return np.nancumsum(sales, axis=1)[:, -1]  # a running sum rounds alike in any chunk


def _abc_classes(sums: pl.DataFrame, count: int) -> pl.Series:
    """A series is classed by the share of sales that larger ones make up."""
    sales = np.zeros(count)
    sales[sums[SERIES].to_numpy()] = sums["sales"].fill_null(0).to_numpy()
    falling = np.sort(sales)[::-1]
    running = np.concatenate([[0], np.cumsum(falling)])
    shares = running[np.searchsorted(-falling, -sales)] / running[-1]
    return pl.Series(["A", "B", "C"]).gather(np.searchsorted(ABC_EDGES, shares, side="right"))


def _by(attribute: str | None, labels: pl.Series, sums: pl.DataFrame, plan: Plan) -> pl.DataFrame:
    added = sums.drop(SERIES, "model", "sales", "origin").columns
    rows, group = sums.with_columns(label=labels.gather(sums[SERIES])), ["label", "model"]
    is_scored, gain = pl.col("n") > 0, pl.col("against_miss") - pl.col("miss")
    series = rows.group_by(group).agg(series=pl.col(SERIES).filter(is_scored).n_unique())
    totals = (
        rows.group_by(*group, "origin")
        .agg(ordered_sum(pl.col(name)) for name in added)
        .group_by(group)
        .agg(
            *(ordered_sum(pl.col(name)) for name in added),
            origins=is_scored.sum(),
            origins_won=(gain > 0).sum(),
            origins_lost=(gain < 0).sum(),
        )
        .join(series, group, nulls_equal=True)
        .sort(*group, nulls_last=True)
    )

    def percent(part: str, whole: str = "size") -> pl.Expr:
        share = 100 * (pl.col(part) / pl.col(whole))
        return pl.when(share.is_finite()).then(share)

    figures = {
        "volume": pl.col("size"),
        "wape": percent("miss"),
        "against_wape": percent("against_miss"),
        "bias": percent("excess"),
        "against_bias": percent("against_excess"),
    }
    if "value_size" in added:
        figures |= {
            "value": pl.col("value_size"),
            "value_wape": percent("value_miss", "value_size"),
            "against_value_wape": percent("value_against_miss", "value_size"),
        }
    counts = totals.select("origins", "origins_won", "origins_lost", gain.fill_null(0)).rows()
    return totals.select(
        pl.lit(attribute, pl.String).alias("attribute"),
        *group,
        pl.lit(plan.accuracy.against).alias("against"),
        pl.col("series", "n").cast(pl.Int64),
        *(each.alias(name) for name, each in figures.items()),
        pl.col("origins", "origins_won").cast(pl.Int64),
        pl.Series("verdict", [_verdict(*each) for each in counts], pl.String),
    )


def _verdict(origins: int, won: int, lost: int, gain: float) -> str:
    """By a sign test over the origins, since the series of one date err together."""
    if origins < FEWEST_ORIGINS:
        return "too few origins"
    luck = sum(math.comb(won + lost, k) for k in range(min(won, lost) + 1)) / 2 ** (won + lost)
    if luck > CHANCE or (gain > 0) != (won > lost):
        return "no clear difference"
    return "better" if won > lost else "worse"
