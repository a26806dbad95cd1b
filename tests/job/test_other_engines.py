"""Spark and DuckDB can read what a run publishes."""

import polars as pl

from job.support import nightcast, sales

FINAL = "forecast.final=naive", "forecast.totals=2", "output.archive=true", "output.report=true"


def published(project):
    return [*project.latest.glob("*.parquet"), *project.out.glob("archive/*.parquet")]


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
