"""A series that has planned regressors and no value yet."""

import polars as pl
import pytest

import nightcast as nc


@pytest.mark.parametrize("first", [15, 20, 22])
@pytest.mark.parametrize("gaps", ["missing", "zero"])
def test_its_plan_does_not_move_the_tables_last_time(first, gaps):
    times = pl.int_range(24, eager=True)
    selling = pl.DataFrame({"item": "old", "t": times, "price": times % 3, "y": 50 - times % 3})
    selling = selling.with_columns(y=pl.when(pl.col("t") < 20).then("y"))
    planned = selling.filter(pl.col("t") >= first).with_columns(item=pl.lit("new"), y=None)
    rows = pl.concat([selling, planned], how="vertical_relaxed")
    panel = nc.Panel(rows, "item", "t", "y", common_end=True, gaps=gaps)
    forecasts = panel.model(m=nc.TSLM(regressors=["price"])).forecast(4).filter(item="old")
    assert forecasts["t"].to_list() == [20, 21, 22, 23]
    assert forecasts["mean"].to_list() == pytest.approx([48, 50, 49, 48])
