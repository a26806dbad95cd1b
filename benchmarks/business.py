"""Quantile losses on five business panels, set as fev-bench sets them.

python benchmarks/business.py [--development] [NAME ...]
"""

import argparse
import time
from dataclasses import dataclass

import polars as pl

import nightcast as nc
from panels import read

LEVELS = [20, 40, 60, 80, 95]
DECILES = {0.5: "median"} | {
    0.5 + sign * level / 200: f"{side}_{level}"
    for level in LEVELS[:-1]
    for side, sign in (("lo", -1), ("hi", 1))
}
ROSSMANN = ("Open", "Promo", "SchoolHoliday", "StateHoliday")
M5 = ("sell_price", "snap", "event_name")


@dataclass(frozen=True)
class Task:
    file: str
    key: tuple[str, ...]
    horizon: int
    windows: int
    lag: int  # of the scale
    regressors: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    every: int = 1

    def rows(self, development: bool = False) -> pl.DataFrame | None:
        """In development, only the rows before the test windows."""
        rows = read(f"panels/{self.file}")
        if rows is not None and self.every > 1:
            chosen = rows.select(self.key).unique().sort(self.key).gather_every(self.every)
            rows = rows.join(chosen, on=self.key, how="semi")
        if rows is not None and development:
            first_test = rows["date"].unique().sort()[-self.windows * self.horizon]
            rows = rows.filter(pl.col("date") < first_test)
        return rows

    def panel(self, rows: pl.DataFrame) -> nc.Panel:
        return nc.Panel(rows, self.key, "date", "y", attributes=self.attributes, common_end=True)

    def score(self, rows: pl.DataFrame, backtest: pl.DataFrame) -> pl.DataFrame:
        """By model. SQL is scaled by each series' differences before the window; WQL by sales."""
        actual, key = pl.col("actual"), list(self.key)
        change = pl.col("y").diff(self.lag).abs()
        scale = change.fill_null(0).cum_sum() / change.is_not_null().cum_sum()
        scales = rows.sort("date").select(*key, origin="date", scale=scale.over(key).fill_nan(None))
        misses = [(p, actual - pl.col(name)) for p, name in DECILES.items()]
        loss = pl.mean_horizontal(2 * pl.max_horizontal(p * m, (p - 1) * m) for p, m in misses)
        by_series = (
            backtest.drop_nulls("actual")
            .group_by("model", "origin", *key)
            .agg(
                pl.len(),
                pl.sum("mean", "actual"),
                loss=loss.sum(),
                size=actual.abs().sum(),
                in_80=actual.is_between("lo_80", "hi_80").sum(),
                in_95=actual.is_between("lo_95", "hi_95").sum(),
            )
            .join(scales, on=["origin", *key], how="left")
        )
        by_window = by_series.group_by("model", "origin").agg(
            sql=(pl.col("loss") / pl.col("len") / pl.col("scale"))
            .filter(pl.col("scale") > 0)
            .mean(),
            wql=pl.sum("loss") / pl.sum("size"),
            in_80=pl.sum("in_80") / pl.sum("len"),
            in_95=pl.sum("in_95") / pl.sum("len"),
            bias=pl.sum("mean") / pl.sum("actual") - 1,
        )
        return by_window.drop("origin").group_by("model").mean().sort("model")


TASKS = {
    "rossmann_daily": Task(
        "rossmann_daily", ("Store",), 48, 10, 7, ROSSMANN, ("StoreType", "Assortment"), every=10
    ),
    "rossmann_weekly": Task("rossmann_weekly", ("Store",), 13, 8, 1, ROSSMANN),
    "walmart": Task("walmart", ("Store", "Dept"), 39, 1, 1, ("IsHoliday",), ("Type", "Size")),
    "m5": Task("m5", ("store_id", "item_id"), 28, 1, 7, M5, ("dept_id", "cat_id")),
    "hospital": Task("hospital", ("id",), 12, 4, 12),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(TASKS))
    parser.add_argument("--development", action="store_true", help="one window before the tests")
    parser.add_argument("--save", help="a folder for the backtests, to plot them")
    given = parser.parse_args()
    print(f"{'Panel':17}{'Kind':7}{'SQL':>7}{'WQL':>7}{'In 80%':>8}{'In 95%':>8}{'Bias':>7}")
    for name in given.names:
        task, start = TASKS[name], time.perf_counter()
        if (rows := task.rows(given.development)) is None:
            continue
        kinds = {kind.kind: kind(regressors=task.regressors) for kind in (nc.Auto, nc.Boost)}
        origins = 1 if given.development else task.windows
        backtest = (
            task.panel(rows).model(**kinds).backtest(task.horizon, origins=origins, levels=LEVELS)
        )
        if given.save:
            backtest.write_parquet(f"{given.save}/{name}.parquet")
        row = "{model:7}{sql:7.3f}{wql:7.3f}{in_80:8.1%}{in_95:8.1%}{bias:+7.1%}"
        for figures in task.score(rows, backtest).iter_rows(named=True):
            print(
                f"{name:17}{row.format(**figures)}{time.perf_counter() - start:6.0f} s", flush=True
            )


if __name__ == "__main__":
    main()
