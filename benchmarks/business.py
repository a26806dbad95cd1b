"""Quantile losses on business panels, set as fev-bench sets them.

python benchmarks/business.py [--development] [NAME ...]
"""

import argparse
import json
import multiprocessing
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from nightcast.series import PanelData, as_of
from nightcast.workflow.preparing.classes import SeriesClass
from nightcast.workflow.preparing.prepared import Prepared
from panels import read
from scale import run

LEVELS = [20, 40, 60, 80, 95]
DECILES = {0.5: "median"} | {
    0.5 + sign * level / 200: f"{side}_{level}"
    for level in LEVELS[:-1]
    for side, sign in (("lo", -1), ("hi", 1))
}
ROSSMANN = ("Open", "Promo", "SchoolHoliday", "StateHoliday")
M5 = ("sell_price", "snap", "event_name")
JUICE, STALLION = ("price", "deal", "feat"), ("price_actual", "discount_in_percent")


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

    def config(self, origins: int) -> str:
        regressors = f"{{ regressors = {list(self.regressors)} }}"
        return f"""
            models = {{ auto = {regressors}, boost = {regressors} }}
            forecast = {{ horizon = {self.horizon}, levels = {LEVELS}, totals = [{self.horizon}] }}
            accuracy = {{ origins = {origins} }}
            [input]
            path = "panel.parquet"
            key = {list(self.key)}
            index = "date"
            response = "y"
            attributes = {list(self.attributes)}
            common_end = true
        """

    def with_a_future(self, rows: pl.DataFrame) -> pl.DataFrame:
        """A run also forecasts past the table's end. Its last regressors stand in for a plan."""
        dates = rows["date"].unique().sort()
        days = (dates[-1] - dates[-2]).days
        shift = f"{self.horizon}mo" if days > 27 else f"{self.horizon * days}d"
        plan = rows.filter(pl.col("date") > dates[-1 - self.horizon])
        plan = plan.with_columns(
            pl.col("date").dt.offset_by(shift), y=pl.lit(None, rows["y"].dtype)
        )
        return pl.concat([rows, plan]) if self.regressors else rows

    def with_closed_times(self, rows: pl.DataFrame, backtest: pl.DataFrame) -> pl.DataFrame:
        """A time that is taken as closed has no row, and counts as a forecast of zero."""
        figures, dates = ["mean", *DECILES.values()], rows["date"].unique().sort()
        tested = backtest.select("model", "origin", *self.key).unique()
        windows = pl.concat(
            dates.filter(dates > origin).head(self.horizon).to_frame().with_columns(origin=origin)
            for origin in tested["origin"].unique()
        )
        actuals = rows.select(*self.key, "date", actual="y").drop_nulls("actual")
        points = tested.join(windows, on="origin").join(actuals, on=[*self.key, "date"])
        on = [*tested.columns, "date"]
        scored = points.join(backtest.select(*on, *figures), on=on, how="left")
        return scored.with_columns(pl.col(figures).fill_null(0))

    def score(self, rows: pl.DataFrame, backtest: pl.DataFrame) -> pl.DataFrame:
        """By model. SQL is scaled by each series' differences before the window; WQL by sales."""
        actual, key = pl.col("actual"), list(self.key)
        change = pl.col("y").diff(self.lag).abs()
        scale = change.fill_null(0).cum_sum() / change.is_not_null().cum_sum()
        scales = rows.sort("date").select(*key, origin="date", scale=scale.over(key).fill_nan(None))
        misses = [(p, actual - pl.col(name)) for p, name in DECILES.items()]
        loss = pl.mean_horizontal(2 * pl.max_horizontal(p * m, (p - 1) * m) for p, m in misses)
        by_series = (
            self.with_closed_times(rows, backtest)
            .group_by("model", "origin", *key)
            .agg(
                pl.len(),
                pl.sum("mean", "actual"),
                loss=loss.sum(),
                size=actual.abs().sum(),
            )
            .join(scales, on=["origin", *key], how="left")
        )
        by_window = by_series.group_by("model", "origin").agg(
            sql=(pl.col("loss") / pl.col("len") / pl.col("scale"))
            .filter(pl.col("scale") > 0)
            .mean(),
            wql=pl.sum("loss") / pl.sum("size"),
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
    "restaurant": Task("restaurant", ("id",), 28, 8, 7, ("holiday",), every=4),
    "nn5_daily": Task("nn5_daily", ("id",), 56, 1, 1),
    "nn5_weekly": Task("nn5_weekly", ("id",), 8, 1, 1),
    "orange_juice": Task("orange_juice", ("store", "brand"), 8, 3, 1, JUICE, every=4),
    "stallion": Task("stallion", ("agency", "sku"), 6, 2, 12, STALLION),
    "web_traffic": Task("web_traffic", ("id",), 8, 1, 1),
}


def kinds_before(run: Path, horizon: int) -> pl.DataFrame:
    """Each series' class and size at the last origin. The mable's have seen the last window."""
    description = json.loads((run / "state/description.json").read_text())["panel"]
    data = PanelData.from_frame(pl.read_parquet(run / "state/series.parquet"), description)
    with np.errstate(all="ignore"):
        past = as_of(replace(data, regressors={}), data.ends - horizon)
        classes = Prepared.as_given(past).classes
        sizes = np.nan_to_num(past.ragged.mean(np.abs(past.values)))
    names = pl.Series([SeriesClass(number).name for number in classes])
    return data.keys.with_columns(series_class=names, size=sizes)


def coverage_by_kind(run: Path, key: list[str], horizon: int) -> pl.DataFrame:
    """Of `auto`, by class and by third of size, as the run scores it: fairly to counts."""
    is_auto = pl.col("model") == "auto"
    tested = (
        pl.scan_parquet(run / "accuracy.parquet")
        .filter(is_auto, pl.col("type") == "test", pl.col("n") > 0)
        .join(kinds_before(run, horizon).lazy(), on=key)
        .with_columns(
            third=pl.format("third {}", (3 * pl.col("size").rank("ordinal") - 1) // pl.len() + 1)
        )
        .collect(engine="streaming")
    )
    shares = [(pl.col(f"coverage_{k}") * pl.col("n")).sum() / pl.sum("n") for k in (80, 95)]
    groups = {"all": pl.lit("all"), "class": pl.col("series_class"), "third": pl.col("third")}
    return pl.concat(
        tested.group_by(group=group).agg(pl.len(), *shares).sort("group")
        for group in groups.values()
    )


def prepare(task: Task, project: Path, development: bool) -> None:
    if (rows := task.rows(development)) is not None:
        (project / "config.toml").write_text(task.config(1 if development else task.windows))
        task.with_a_future(rows).write_parquet(project / "panel.parquet")


def in_a_child(work: Callable[..., None], *arguments: object) -> None:
    """The job would start with this process's peak memory on its account."""
    child = multiprocessing.get_context("spawn").Process(target=work, args=arguments)
    child.start()
    child.join()
    if child.exitcode:  # or else the files of an earlier task would be taken for this one's
        raise SystemExit(f"{work.__name__} failed")


def report(name: str, task: Task, project: Path) -> None:
    pl.Config(
        float_precision=4,
        tbl_rows=-1,
        tbl_formatting="NOTHING",
        tbl_hide_column_data_types=True,
        tbl_hide_dataframe_shape=True,
    )
    latest, rows = project / "out/latest", pl.read_parquet(project / "panel.parquet")
    totals = pl.read_parquet(latest / "backtest_totals.parquet").drop_nulls("actual")
    held = totals.group_by("model").agg(
        totals_in_95=pl.col("actual").is_between("lo_95", "hi_95").mean()
    )
    scores = task.score(rows, pl.read_parquet(latest / "backtest.parquet"))
    print(
        name,
        scores.join(held, on="model"),
        coverage_by_kind(latest, list(task.key), task.horizon),
        sep="\n",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=list(TASKS))
    parser.add_argument("--development", action="store_true", help="one window before the tests")
    parser.add_argument("--keep", help="a folder to keep the runs in")
    given = parser.parse_args()
    for name in given.names:
        with tempfile.TemporaryDirectory() as scratch:
            project = Path(given.keep or scratch) / name
            project.mkdir(exist_ok=True)
            in_a_child(prepare, TASKS[name], project, given.development)
            if (project / "panel.parquet").exists():
                cost = run(project, "out")
                in_a_child(
                    report,
                    f"{name}: {cost.seconds:.0f} s, {cost.megabytes:.0f} MB",
                    TASKS[name],
                    project,
                )


if __name__ == "__main__":
    main()
