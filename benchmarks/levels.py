"""M5 with its 12 levels: the job's cost beside the flat one, and each level's accuracy.

python benchmarks/levels.py [--development] [--keep FOLDER]
"""

import argparse
import tempfile
from pathlib import Path

import polars as pl

from business import DECILES, LEVELS, TASKS, in_a_child
from nightcast.series.structure import levels, parse
from scale import run

TASK, STRUCTURE = TASKS["m5"], "state_id/store_id * cat_id/dept_id/item_id"
CONFIG = f"""
models.auto.regressors = {list(TASK.regressors)}
forecast = {{ horizon = {TASK.horizon}, levels = {LEVELS} }}
[input]
path = "panel.parquet"
key = {list(TASK.key)}
index = "date"
response = "y"
attributes = ["state_id", "cat_id", "dept_id"]
common_end = true
"""


def prepare(project: Path, development: bool) -> None:
    """The job never sees the last window's sales."""
    if (rows := TASK.rows(development)) is not None:
        rows = rows.with_columns(state_id=pl.col("store_id").cast(str).str.head(2))
        is_known = pl.col("date") < rows["date"].unique().sort()[-TASK.horizon]
        rows.with_columns(y=pl.when(is_known).then("y")).write_parquet(project / "panel.parquet")
        rows.remove(is_known).write_parquet(project / "actuals.parquet")
        (project / "config.toml").write_text(CONFIG)


def scores(project: Path, output: str) -> pl.DataFrame:
    """WQL, and the shares within the 95% bounds: all, and with a count on a bound as half in."""
    forecasts = pl.read_parquet(project / output / "latest/forecasts.parquet")
    actuals, y, found = pl.read_parquet(project / "actuals.parquet"), pl.col("y"), []
    misses = [(p, y - pl.col(name)) for p, name in DECILES.items()]
    loss = pl.mean_horizontal(2 * pl.max_horizontal(p * m, (p - 1) * m) for p, m in misses)
    inside = y.is_between("lo_95", "hi_95")
    on_bound = (y == pl.col("hi_95")) | ((y == pl.col("lo_95")) & (y > 0))
    for name, kept in levels(parse(STRUCTURE)).items():
        sums = actuals.group_by(*kept, "date").agg(y.sum())
        rows = forecasts.filter(level=name).join(sums, [*kept, "date"])
        figures = {"wql": loss.sum() / y.sum(), "in_95": inside.mean()}
        figures["half_ties"] = (inside - on_bound / 2).mean()
        found.append(
            rows.select(
                pl.first("level"), points=pl.len(), **figures, bias=pl.sum("mean") / y.sum() - 1
            )
        )
    return pl.concat(found)


def report(project: Path) -> None:
    pl.Config(
        float_precision=4,
        tbl_rows=-1,
        tbl_cols=-1,
        tbl_formatting="NOTHING",
        fmt_str_lengths=50,
        tbl_width_chars=200,
    )
    both = scores(project, "reconciled").join(
        scores(project, "base").drop("points"), "level", suffix="_base", maintain_order="left"
    )
    print(both.with_columns(ratio=pl.col("wql") / pl.col("wql_base")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--development", action="store_true", help="the window before the test's")
    parser.add_argument("--keep", help="a folder to keep the runs in")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        project, structure = Path(given.keep or scratch), f"hierarchy.structure={STRUCTURE}"
        in_a_child(prepare, project, given.development)
        if not (project / "panel.parquet").exists():
            return
        flat, whole = run(project, "flat"), run(project, "reconciled", structure)
        for name, cost in (("Flat", flat), ("With 12 levels", whole)):
            ratio = f"{cost.seconds / flat.seconds:.2f} of the flat job's time"
            print(f"{name}: {cost.seconds:.0f} s, {cost.megabytes:.0f} MB, {ratio}")
        run(project, "base", structure, "hierarchy.method=none", "accuracy.origins=0")
        in_a_child(report, project)


if __name__ == "__main__":
    main()
