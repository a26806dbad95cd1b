"""Whole jobs, from a file to its tables, beside their peers on the same cores.

python benchmarks/races.py [m5 | rossmann | m3 | within_day | release | monthly | custom]
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import polars as pl

from business import TASKS, Task, in_a_child
from panels import DATA, competition
from scale import Cost, prepare, reading_and_writing_share, run

CONFIG = """
forecast = {{ horizon = {task.horizon} }}
[input]
path = "panel.parquet"
key = {key}
index = "date"
response = "y"
attributes = {attributes}
common_end = true
[models.{kind}]
regressors = {regressors}
"""
M3 = """
input = { path = "panel.parquet", key = "id", index = "time", response = "y", period = 12 }
forecast = { horizon = 18 }
[models.auto]
"""
LONG = """
input = {{ path = "panel.parquet", key = "id", index = "date", response = "y" }}
forecast = {{ horizon = {horizon} }}
[models.auto]
"""
WITHIN_DAY = {"m_dense_1h": (168, 24), "bizitobs_l2c_5min": (288, 288)}  # horizon, steps a day
RELEASE, EARLIER_RELEASE = "1d571e3", "db7d92e"
ROOT = Path(__file__).parents[1]
MANY = 100_000
LAST_VALUE = """
import polars as pl

def forecast(history, future, quantiles):
    return future.join(history.group_by("id").agg(mean=pl.col("y").last()), on="id")
"""
ARIMA = """
import sys, time, polars as pl, nightcast as nc
rows = pl.read_parquet(sys.argv[1])
for some in (rows.head(60), rows):  # the first loads the kernels
    start = time.process_time()
    nc.Panel(some, *rows.columns, period=int(sys.argv[2]), jobs=1).model(m=nc.ARIMA()).forecast(18)
print(time.process_time() - start)
"""
CORES = 2  # that a peer's time on one is divided by
NO_BACKTEST = "accuracy.origins=0"  # the peers make none


def write_config(task: Task, project: Path, kind: str) -> None:
    lists = {name: list(getattr(task, name)) for name in ("key", "attributes", "regressors")}
    (project / "config.toml").write_text(CONFIG.format(task=task, kind=kind, **lists))


def write_night(task: Task, project: Path, nights_ago: int) -> None:
    """The table as it stood before the last test window, with that window's regressors."""
    rows = task.rows()
    dates = rows["date"].unique().sort()
    known = pl.col("date") < dates[-task.horizon - nights_ago]
    rows = rows.filter(pl.col("date") <= dates[-1 - nights_ago])
    rows.with_columns(y=pl.when(known).then("y")).write_parquet(project / "panel.parquet")


def time_mlforecast(task: Task, project: Path) -> None:
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean

    start = time.perf_counter()
    categorical = [*task.key, *task.attributes, "event_name"]
    rows = pl.read_parquet(project / "panel.parquet").select(
        pl.col(categorical).cast(str).fill_null("").rank("dense").cast(pl.Int16),
        pl.col("y", "sell_price", "snap").cast(pl.Float32),
        unique_id=pl.struct(task.key).rank("dense"),
        ds=pl.col("date").cast(pl.Datetime("ns")),
    )
    static = [*task.key, *task.attributes]
    means = {1: [7, 28], 7: [7, 28], 28: [28]}
    peer = MLForecast(
        LGBMRegressor(n_estimators=200, num_leaves=63, n_jobs=CORES, verbosity=-1),
        freq="D",
        lags=[1, 7, 14, 28],
        lag_transforms={lag: list(map(RollingMean, sizes)) for lag, sizes in means.items()},
        date_features=["weekday", "day"],
        num_threads=CORES,
    )
    known = pl.col("y").is_not_null()
    history, future = rows.filter(known).to_pandas(), rows.filter(~known).drop("y", *static)
    del rows
    peer.fit(history, static_features=static)
    peer.predict(task.horizon, X_df=future.to_pandas()).to_parquet(project / "peer.parquet")
    (project / "peer.seconds").write_text(str(time.perf_counter() - start))


def time_auto_arima(task: Task | None, project: Path, count: int) -> None:
    """On evenly spaced series, scaled to the whole panel. With no task, that is M3 monthly."""
    from statsforecast.models import AutoARIMA

    key, horizon, period = (task.key, task.horizon, task.lag) if task else ("id", 18, 12)
    panel = pl.read_parquet(project / "panel.parquet").partition_by(key)
    if task:
        panel = [rows for rows in panel if rows["y"].null_count() == horizon]  # it takes no gaps
    series = pl.scan_parquet(project / "panel.parquet").select(key).unique().collect().height
    AutoARIMA().forecast(panel[0]["y"].head(20).cast(float).to_numpy(), 1)
    start = time.process_time()
    for k in range(count):
        rows, terms = panel[(2 * k + 1) * len(panel) // (2 * count)], {}
        if task:
            flags = rows.select(pl.col(task.regressors).cast(str) != "0").cast(float).to_numpy()
            terms = {"X": flags[:-horizon], "X_future": flags[-horizon:]}
        values = rows["y"].drop_nulls().cast(float).to_numpy()
        AutoARIMA(season_length=period).forecast(values, horizon, level=[80, 95], **terms)
    seconds = (time.process_time() - start) / count * series / CORES
    (project / "peer.seconds").write_text(str(seconds))


def peer_seconds(project: Path, timer, task: Task | None, *more: int) -> float:
    in_a_child(quietly, timer, task, project, *more)
    return float((project / "peer.seconds").read_text())


def quietly(work, *arguments: object) -> None:
    warnings.simplefilter("ignore")
    work(*arguments)


def show(work: str, cost: Cost, beside: str, seconds: float) -> None:
    print(
        f"{work:36}{cost.seconds:7.1f} s{cost.megabytes:6.0f} MB   {beside:12}{seconds:9.1f} s   "
        f"{cost.seconds / seconds:.3g} of its time, {seconds / cost.seconds:.3g} times as fast",
        flush=True,
    )


def two_nights(task: Task, project: Path) -> tuple[Cost, Cost]:
    """A search, and the update that one more day brings. `bare` is left as the search left it."""
    write_config(task, project, "auto")
    costs = []
    for nights_ago in (1, 0):
        in_a_child(write_night, task, project, nights_ago)
        costs.append(run(project, "out", "run.mode=update"))
        if nights_ago:
            shutil.copytree(project / "out", project / "bare", symlinks=True)
    return costs[0], costs[1]


def m5(project: Path) -> None:
    task = TASKS["m5"]
    search, update = two_nights(task, project)
    peer = peer_seconds(project, time_mlforecast, task)
    show("M5, auto", search, "mlforecast", peer)
    show("M5, auto, an update", update, "its search", search.seconds)
    share = reading_and_writing_share(project / "out", update)
    print(f"  Reading and writing are {share * update.seconds / search.seconds:.2f} of the search.")
    bare = run(project, "bare", "run.mode=update", NO_BACKTEST)
    show("M5, auto, an update, no backtest", bare, "its search", search.seconds)
    for kind in ("boost", "pretrained"):
        write_config(task, project, kind)
        show(f"M5, {kind}", run(project, kind), "mlforecast", peer)
        show(
            f"M5, {kind}, no backtest",
            run(project, "bare_" + kind, NO_BACKTEST),
            "mlforecast",
            peer,
        )


def rossmann(project: Path) -> None:
    task = replace(TASKS["rossmann_daily"], every=1)
    search, update = two_nights(task, project)
    show(
        "Rossmann daily, auto", search, "AutoARIMA", peer_seconds(project, time_auto_arima, task, 4)
    )
    show("Rossmann daily, auto, an update", update, "its search", search.seconds)


def m3(project: Path) -> None:
    competition("M3 monthly").train.write_parquet(project / "panel.parquet")
    (project / "config.toml").write_text(M3)
    peer = peer_seconds(project, time_auto_arima, None, 40)
    show("M3 monthly, auto", run(project, "out"), "AutoARIMA", peer)
    show("M3 monthly, auto, no backtest", run(project, "bare", NO_BACKTEST), "AutoARIMA", peer)


def write_history(name: str, project: Path, horizon: int) -> None:
    rows = pl.read_parquet(DATA / "domains" / f"{name}.parquet").sort("id", "date")
    is_past = (pl.len() - pl.int_range(pl.len())).over("id") > horizon
    rows.filter(is_past).select("id", "date", "y").write_parquet(project / "panel.parquet")


def time_mstl(_: None, project: Path, horizon: int, day: int) -> None:
    """CPU time on the middle series, scaled to the whole panel."""
    from statsforecast.models import MSTL

    panel = pl.read_parquet(project / "panel.parquet").partition_by("id")
    values = panel[len(panel) // 2]["y"].forward_fill().drop_nulls().cast(float).to_numpy()
    MSTL([2, 4]).forecast(values[:40], 1)
    start = time.process_time()
    MSTL([day, 7 * day]).forecast(values, horizon, level=[80, 95])
    (project / "peer.seconds").write_text(str((time.process_time() - start) * len(panel)))


def within_day(project: Path) -> None:
    """In CPU time, for the last window, with no backtest."""
    for name, (horizon, day) in WITHIN_DAY.items():
        in_a_child(write_history, name, project, horizon)
        (project / "config.toml").write_text(LONG.format(horizon=horizon))
        cost = run(project, name, NO_BACKTEST, "run.jobs=1")
        peer = peer_seconds(project, time_mstl, None, horizon, day)
        show(f"{name}, auto", replace(cost, seconds=cost.cpu_seconds), "MSTL", peer)


def unpack_release(project: Path, commit: str) -> None:
    command = f"git archive {commit} pipeline | tar -xC {project}"
    subprocess.run(command, shell=True, cwd=ROOT, check=True)


def monthly(folder: Path) -> None:
    """A night of `auto` on many made-up monthly series, beside an earlier release's."""
    unpack_release(folder, EARLIER_RELEASE)
    small, large = (prepare(folder, series, "auto") for series in (100, MANY))
    costs = []
    for name, code in (("now", ROOT), ("then", folder)):
        run(small, name, PYTHONPATH=str(code / "pipeline"))  # compiles the kernels
        costs.append(run(large, name, PYTHONPATH=str(code / "pipeline")))
    show(f"{MANY:,} monthly series, auto", costs[0], EARLIER_RELEASE, costs[1].seconds)


def custom(folder: Path) -> None:
    """A function that does next to nothing, beside `snaive` with the same calibration."""
    for series in (MANY // 10, MANY):
        project = prepare(folder, series, "snaive")
        (project / "last_value.py").write_text(LAST_VALUE)
        peer = run(project, "snaive", "models.snaive.intervals=calibrated")
        own = "models.snaive.kind=custom", "models.snaive.function=last_value:forecast"
        show(f"{series:,} series, custom", run(project, "custom", *own), "snaive", peer.seconds)


def release(project: Path) -> None:
    """`arima` beside the last release's, in CPU time: the best of five turns each."""
    unpack_release(project, RELEASE)
    shops = replace(TASKS["rossmann_daily"], every=4).rows().select("Store", "date", "y")
    panels = {"M3 monthly": (competition("M3 monthly").train, 12), "Rossmann daily": (shops, 7)}
    for name, (rows, period) in panels.items():
        rows.write_parquet(project / "panel.parquet")
        command = [sys.executable, "-c", ARIMA, project / "panel.parquet", str(period)]
        seconds = [
            float(
                subprocess.check_output(
                    command, env=os.environ | {"PYTHONPATH": str(code / "pipeline")}
                )
            )
            for code in [ROOT, project] * 5
        ]
        now, then = min(seconds[::2]), min(seconds[1::2])
        print(
            f"{name}, arima: {now:.2f} s; {RELEASE}: {then:.2f} s; {then / now:.2f} times as fast"
        )


if __name__ == "__main__":
    need_data = (m5, rossmann, within_day, release)
    parts = {part.__name__: part for part in (*need_data, m3, monthly, custom)}
    for name in sys.argv[1:] or parts:
        if parts[name] in need_data and not DATA.exists():
            print(f"Skipped {name}: {DATA} is not there.")
            continue
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
