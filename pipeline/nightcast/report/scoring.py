"""Forecast errors over the panel, by model and step."""

import polars as pl

from nightcast.report.run import Run, collect


def errors_by_step(run: Run, table: str) -> pl.DataFrame:
    """Sums and counts for the backtest or the track record, so that steps can be pooled."""
    scale = (pl.col("mae") / pl.col("mase")).fill_nan(None)  # the same for every model
    scales = run.scores().group_by(run.key).agg(scale=scale.max())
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
