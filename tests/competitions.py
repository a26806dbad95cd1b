"""The competition panels of ../shared, split as the competitions split them."""

import polars as pl

HORIZONS = {"m3_yearly": 6, "m3_quarterly": 8, "m3_monthly": 18}
PERIODS = {"m3_yearly": 1, "m3_quarterly": 4, "m3_monthly": 12}


def whole(shared, name):
    return pl.read_parquet(shared / "data" / f"{name}.parquet")


def training(shared, name):
    left = pl.len().over("id") - pl.int_range(pl.len()).over("id")
    return whole(shared, name).filter(left > HORIZONS[name])


def mase(shared, name, forecasts):
    """Worked out here, apart from the package's own accuracy code."""
    scales = (
        training(shared, name)
        .group_by("id")
        .agg(scale=pl.col("y").diff(PERIODS[name]).abs().mean())
    )
    scored = forecasts.join(whole(shared, name), on=["id", "time"]).join(scales, on="id")
    assert scored.height == scales.height * HORIZONS[name]
    return scored.select(((pl.col("y") - pl.col("mean")).abs() / pl.col("scale")).mean()).item()
