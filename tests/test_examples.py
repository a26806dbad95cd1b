"""The custom models that users copy."""

from pathlib import Path

import polars as pl

import nightcast as nc

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def run(name, folder, *settings):
    record = nc.run(EXAMPLES / name / "config.toml", [f"output.path='{folder}'", *settings])
    return lambda table: pl.read_parquet(f"{record['path']}/{table}.parquet")


def test_the_scikit_learn_regressor_beats_the_seasonal_naive_forecast(tmp_path):
    table = run("scikit_learn", tmp_path / "out", "models.auto={kind='snaive'}")
    assert set(table("mable").filter(model="trees")["status"]) == {"ok"}
    assert table("summary")["model"].to_list() == ["trees", "auto"]
