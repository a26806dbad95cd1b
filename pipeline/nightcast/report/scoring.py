"""Forecast errors over the panel, by model and step."""

import polars as pl

from nightcast.report.run import Row, Run, collect

_SCALE = (pl.col("mae") / pl.col("mase")).fill_nan(
    None
)  # a series' usual change, by which MASE divides


def errors_by_step(run: Run, table: str) -> pl.DataFrame:
    """Sums and counts for the backtest or the track record, so that steps can be pooled."""
    scales = run.scores().group_by(run.key).agg(scale=_SCALE.max())
    actual, mean = pl.col("actual"), pl.col("mean")
    miss = (actual - mean).abs()
    measures = {
        "mase": miss / pl.col("scale"),
        "smape": 200 * (miss / (actual.abs() + mean.abs())),
    }
    if table == "track_record":
        measures |= {f"coverage_{k}": pl.col(f"covered_{k}").cast(pl.Float64) for k in run.levels}
    finite = {name: pl.when(value.is_finite()).then(value) for name, value in measures.items()}
    return collect(
        run.scored(table)
        .filter(run.is_leaf)
        .drop_nulls(["actual", "mean"])
        .join(scales, on=run.key, how="left", nulls_equal=True)
        .select("model", "h", **finite)
        .group_by("model", "h")
        .agg(
            pl.len().cast(pl.Int64).alias("points"),
            pl.col(list(measures)).sum().name.prefix("sum_"),
            pl.col(list(measures)).count().cast(pl.Int64).name.prefix("count_"),
        )
    )


def means(errors: pl.DataFrame, *by: str) -> pl.DataFrame:
    names = [name.removeprefix("sum_") for name in errors.columns if name.startswith("sum_")]
    ratios = {name: pl.col(f"sum_{name}").sum() / pl.col(f"count_{name}").sum() for name in names}
    finite = {name: pl.when(ratio.is_finite()).then(ratio) for name, ratio in ratios.items()}
    return errors.group_by(by).agg(pl.col("points").sum(), **finite).sort(by)


def against_repeating(run: Run) -> tuple[Row, Row]:
    """The leader's test error over the leaves; and over those where seasonal naive's is known too.

    Each has its count of `series`, the leader's `error` and that of `repeating`. An error is in
    percent of the volume, or else, where values do not add up, it is the average miss. The tables
    give seasonal naive's only as a MASE, which says nothing where the leader made no error or the
    series had never moved.
    """
    n, benchmark = pl.col("n"), pl.col("benchmark_mase")
    repeating = pl.when(benchmark == 0).then(0).otherwise(benchmark * _SCALE)
    tests = run.scores().filter(run.is_leaf, n > 0, pl.col("model") == run.leader)
    set_aside = pl.col("n_set_aside") if "n_set_aside" in run.summary else 0
    rows = tests.select(
        n, "mae", "mean_abs_actual", repeating=repeating, set_aside=set_aside
    ).collect()
    whole = (n * pl.col("mean_abs_actual")).sum() / 100 if run.is_amount else n.sum()
    errors = {"error": pl.col("mae"), "repeating": pl.col("repeating")}
    errors = {name: (n * each).sum() / whole for name, each in errors.items()}
    figures = {name: pl.when(each.is_finite()).then(each) for name, each in errors.items()}
    everywhere, known = (
        each.select(**figures, series=pl.len(), set_aside=pl.sum("set_aside")).row(0, named=True)
        for each in (rows, rows.filter(pl.col("repeating").is_finite()))
    )
    return everywhere, known
