"""Stock-outs planted in real sales: `auto`'s bias with their column, without, and on clean data.

python benchmarks/stock_outs.py [--development]
"""

import argparse
from dataclasses import replace

import numpy as np
import polars as pl

import nightcast as nc
from business import TASKS, Task

CAPPED_AT = 0.85  # the quantile of each series' days with sales
RUN, RUN_CHANCE = 5, 0.01  # days with no stock, and the chance that they begin on a day


def planted(rows: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    y = pl.col("y")
    cap = y.filter(y > 0).quantile(CAPPED_AT, "higher").over(key)
    begins = pl.Series(np.random.default_rng(0).random(rows.height) < RUN_CHANCE).cast(int)
    rows = rows.sort(*key, "date").with_columns(begins=begins)
    is_out = pl.col("begins").rolling_max(RUN, min_samples=1).over(key) > 0
    sales = pl.when(is_out).then(0 * y).otherwise(pl.min_horizontal(y, cap))
    return rows.with_columns(y=sales, sold_out=is_out | (y >= cap).fill_null(False))


def bias(task: Task, past: pl.DataFrame, ahead: pl.DataFrame, **options: str) -> float:
    panel = nc.Panel(
        past, task.key, "date", "y", attributes=task.attributes, common_end=True, **options
    )
    mable = panel.model(auto=nc.Auto(regressors=task.regressors))
    forecast = mable.forecast(task.horizon, future=ahead.drop("y"))
    rows = ahead.join(forecast, [*task.key, "date"], how="left")
    return rows["mean"].sum() / rows["y"].sum() - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--development", action="store_true", help="the window before the test's")
    development = parser.parse_args().development
    panels = {
        "One M5 store": (TASKS["m5"], pl.col("store_id") == "CA_1"),
        "60 Rossmann stores": (replace(TASKS["rossmann_daily"], every=1), pl.col("Store") <= 60),
    }
    for name, (task, is_chosen) in panels.items():
        if (rows := task.rows(development)) is None:
            continue
        rows = rows.filter(is_chosen).drop_nulls("y")
        is_known = pl.col("date") < rows["date"].unique().sort()[-task.horizon]
        clean, ahead = rows.filter(is_known), rows.remove(is_known)
        past = planted(clean, list(task.key))
        print(
            f"{name}: {past['sold_out'].mean():.0%} of days marked, "
            f"{1 - past['y'].sum() / clean['y'].sum():.0%} of sales lost. Bias on clean data "
            f"{bias(task, clean, ahead):+.1%}, with the column "
            f"{bias(task, past, ahead, stockout='sold_out'):+.1%}, "
            f"without {bias(task, past, ahead):+.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
