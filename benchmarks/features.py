"""What particular features cost: gaps, a long regression, updates, and a large hierarchy.

python benchmarks/features.py [gaps | long_series | updates | hierarchy]
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import nightcast as nc
from panels import competition, read
from scale import run

LONG_SERIES = """
input = { path = "panel.parquet", index = "Time", response = "Demand" }
forecast = { horizon = 48 }
accuracy = { origins = 0 }
[models.arima]
regressors = ["Temperature", "Holiday"]
fourier = { 48 = 10, 336 = 5 }
"""
UPDATES = """
input = { path = "panel.parquet", key = "id", index = "time", response = "y", period = 12 }
forecast = { horizon = 18 }
"""
HIERARCHY = """
forecast = { horizon = 12 }
hierarchy = { structure = "region/store * item", method = "mint_shrink" }
[input]
path = "panel.parquet"
key = ["region", "store", "item"]
index = "t"
response = "y"
period = 12
[models.theta]
"""


def gaps(_: Path) -> None:
    data = competition("M3 monthly").sample(300)
    missing = pl.Series(np.random.default_rng(0).random(data.train.height) < 0.05)
    seconds = []
    for rows in (data.train, data.train, data.train.filter(~missing)):
        start = time.process_time()
        data.panel(rows).model(m=nc.ARIMA()).forecast(data.horizon)
        seconds.append(time.process_time() - start)
    print(f"ARIMA with 5% missing costs {seconds[2] / seconds[1]:.1f} times the full panel")


def long_series(project: Path) -> None:
    if (rows := read("vic_elec")) is None:
        return
    (project / "config.toml").write_text(LONG_SERIES)
    for points in (rows.height // 10, rows.height):
        ahead = pl.int_range(pl.len()) >= points - 48
        rows.head(points).with_columns(Demand=pl.when(~ahead).then("Demand")).write_parquet(
            project / "panel.parquet"
        )
        cost = run(project, "out")
        spec = pl.read_parquet(project / "out/latest/mable.parquet")["spec"].item()
        seconds = fit_seconds(project / "out")
        print(f"{points:,} points: {seconds:.1f} s to fit {spec}, peak {cost.megabytes:.0f} MB")


def updates(project: Path) -> None:
    data = competition("M3 monthly")
    (project / "config.toml").write_text(UPDATES)
    age = pl.len().over("id") - pl.int_range(pl.len()).over("id")
    seconds = []
    for unseen in range(6, -1, -1):
        data.train.filter(age > unseen).write_parquet(project / "panel.parquet")
        run(project, "updated", "run.mode=update")
        seconds.append(fit_seconds(project / "updated"))
    run(project, "searched")
    share = np.mean(seconds[1:]) / fit_seconds(project / "searched")
    updated, searched = (
        data.score(pl.read_parquet(project / name / "latest/forecasts.parquet"))["mase"]
        for name in ("updated", "searched")
    )
    print(f"An update takes {share:.2f} of a search's fitting time")
    print(f"MASE after six updates {updated:.4f}, after a fresh search {searched:.4f}")


def hierarchy(project: Path) -> None:
    stores, items, months = 500, 100, 72
    store, item, t = np.indices((stores, items, months), dtype=np.int32).reshape(3, -1)
    random = np.random.default_rng(0)
    shared = random.normal(0, 3, (stores, months))[store, t] + 10 * np.sin(t * np.pi / 6 + item)
    columns = {"region": store // 25, "store": store, "item": item, "t": t}
    pl.DataFrame(columns | {"y": random.normal(100 + shared, 5)}).write_parquet(
        project / "panel.parquet"
    )
    (project / "config.toml").write_text(HIERARCHY)
    cost = run(project, "out")
    stages = json.loads((project / "out/latest/run.json").read_text())["seconds"]
    print(
        f"{stores * items:,} leaves: {cost.seconds:.0f} s, of which {stages['reconcile']:.0f} s to "
        f"reconcile, peak {cost.megabytes:,.0f} MB"
    )


def fit_seconds(output: Path) -> float:
    return json.loads((output / "latest/run.json").read_text())["chunks"]["seconds"]["fit"]


if __name__ == "__main__":
    # A child's peak memory starts at its parent's, so the parts that measure it come first.
    parts = {part.__name__: part for part in (long_series, hierarchy, gaps, updates)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
