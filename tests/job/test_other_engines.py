"""Spark and DuckDB can read what a run publishes."""

from datetime import datetime

import polars as pl
from polars.testing import assert_frame_equal

import nightcast as nc
from job.support import nightcast, sales

FINAL = "forecast.final=naive", "forecast.totals=2", "output.archive=true", "output.report=true"


def published(project):
    return [*project.latest.glob("*.parquet"), *project.out.glob("archive/*.parquet")]


def test_nanoseconds_are_published_as_microseconds(project):
    fine = pl.Datetime("ns", "Europe/Berlin")
    for months in (35, 36):
        month = pl.col("month").cast(pl.Datetime("ns")).dt.replace_time_zone("Europe/Berlin")
        opened = pl.lit(datetime(2001, 2, 3), pl.Datetime("ns"))
        rows = sales(months=months).with_columns(month, opened=opened)
        project.save(rows)
        said = project.run(*FINAL, "input.key=['store', 'opened']", "run.mode=update").err
    types = {
        dtype for path in published(project) for dtype in pl.read_parquet_schema(path).values()
    }
    assert {dtype.time_unit for dtype in types if dtype == pl.Datetime} == {"us"}
    assert "Warning" not in said
    assert project.table("track_record").filter(model="naive").height == 6
    forecasts = nc.load(project.out).forecast()
    assert forecasts.schema["month"] == fine
    assert_frame_equal(forecasts, project.table("forecasts"), check_dtypes=False)
    assert nightcast("show", project.out, "--key", "store=s001").status == 0


def test_times_that_use_their_nanoseconds_keep_them(project):
    later = pl.col("month").cast(pl.Datetime("ns")) + pl.duration(nanoseconds=1)
    project.save(sales().with_columns(later))
    project.run()
    assert set(project.table("forecasts")["month"].dt.nanosecond()) == {1}


def test_no_two_columns_differ_only_in_case(project):
    """Each key is named after a column of another table, with a capital."""
    stock = project.folder / "stock.csv"
    settings = [*FINAL, "orders.stock=stock.csv", "orders.lead_time=1", "orders.replay=1"]
    settings += ["orders.service=0.9", "forecast.quantiles=0.9"]
    settings += ["diagnostics.tables=['acf', 'features']", "input.attributes=['region']"]
    keys = ["Value", "Baseline", "Over", "Kind", "Order", "Lost", "Lag", "Change", "Q_90", "Region"]
    rows = sales(stores=1).rename({"month": "Start"})
    project.save(rows.with_columns(region=pl.lit("x"), **dict.fromkeys(keys, "store")))
    stock.write_text(f"{','.join(keys)},on_hand\n{'s000,' * len(keys)}1\n")
    for _ in range(2):
        project.run(*settings, f"input.key={keys}", "input.index=Start")
    for path in published(project):
        names = [name.casefold() for name in pl.read_parquet_schema(path)]
        assert len(set(names)) == len(names), path.name
    assert project.table("final").select("key_Value", "Kind").row(0) == ("s000", "s000")
    assert nightcast("show", project.out, "--key", "Value=s000").status == 0
