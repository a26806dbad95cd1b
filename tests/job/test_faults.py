"""The small inputs of ../shared/data/faults that are about assortments, run as they are given."""

import shutil

import polars as pl
import pytest
from pytest import approx

import nightcast as nc
from job.support import nightcast

Y = pl.col("y")


@pytest.fixture
def run(shared, tmp_path):
    def of(name, status=0):
        folder = shutil.copytree(shared / "data/faults" / name, tmp_path / name)
        result = nightcast("run", folder / "job.toml")
        assert result.status == status, result.err
        return pl.read_parquet(folder / "in.parquet"), folder / "out", result.err

    return of


def test_a_missing_feed_holds_the_night_back(run):
    assert "max_late_share" in run("a_missing_feed_is_late", status=3)[2]


@pytest.mark.parametrize("name", ["store_changes_region", "total_among_the_rows"])
def test_nothing_counts_twice(run, name):
    rows, out, said = run(name)
    rows = rows.filter(pl.col("region") != "Total")
    usual = rows.group_by("time").agg(Y.sum()).sort("time")["y"].tail(12).mean()
    assert nc.load(out).forecast().filter(level="Total")["mean"].mean() == approx(usual, rel=0.15)
    assert "counts twice" in said


def test_flat_stores_stay_flat_in_a_chain_that_grew(run):
    rows, out, _ = run("stores_open_one_by_one")
    forecast = nc.load(out).forecast().drop_nulls("store")
    assert forecast["mean"].sum() == approx(forecast["base_mean"].sum(), rel=0.01)
    assert forecast.filter(store="s0")["mean"].mean() == approx(
        rows.filter(store="s0")["y"].mean(), rel=0.02
    )
