"""The first two laws for `chronos`, beside every pair of features, on a stand-in network."""

import polars as pl
import pytest

from laws.features import job_with
from laws.running import mable_of, run, tables_of
from laws.test_laws import CASES, assert_close, assert_same, joined, key_of
from nightcast.workflow.chronos import kind


@pytest.mark.parametrize(("names", "seed"), CASES)
def test_one_answer_by_one_path(names, seed, network, monkeypatch, tmp_path):
    monkeypatch.setattr(kind, "BATCH_ROWS", 6)
    job = job_with(names, seed, kinds=["pretrained"])  # which takes the same options
    job.models = {"chronos": job.models["pretrained"], "snaive": {}}
    if "final" in job.forecast:
        job.forecast["final"] = "chronos"
    _, tables = run(job, tmp_path / "job", "run.chunk_size=1")
    parts = (
        tables["explanation"]
        .group_by(*key_of(tables["mable"]), "model", "day")
        .agg(pl.sum("value"))
    )
    assert_close(joined(tables["forecasts"], parts, "model", "day"), "value", "mean")
    if "update_mode" not in names:
        found = tables_of(mable_of(job), job)
        assert_same({name: found[name] for name in found.keys() & tables.keys()}, tables)
