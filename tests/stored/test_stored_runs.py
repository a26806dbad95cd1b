"""What a release stored opens, whole, in every later one."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import nightcast as nc
from job.support import Project, nightcast
from nightcast.job.stored_run import FORMAT_VERSION
from nightcast.workflow.single import Attempt

VERBS = {
    "forecasts": "forecast",
    "backtest": "backtest",
    "accuracy": "accuracy",
    "mable": "glance",
    "fitted": "augment",
}


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    return Path(__file__).with_name(f"format_{request.param}")


def test_it_loads_and_gives_its_tables_again_without_fitting(stored, monkeypatch):
    monkeypatch.setattr(Attempt, "run", lambda *_: pytest.fail("a stored fit was not found"))
    mable = nc.load(stored / "run")
    for name, verb in VERBS.items():
        expected = pl.read_parquet(stored / f"run/{name}.parquet")
        found = getattr(mable, verb)().select(expected.columns)
        assert_frame_equal(found, expected, rel_tol=1e-6, abs_tol=1e-6)  # CPUs round differently
    expected = pl.read_parquet(stored / "run/coefficients.parquet")["estimate"]
    assert mable.tidy()["estimate"].to_list() == pytest.approx(expected.to_list())


def test_it_can_be_shown_reported_and_updated(stored, tmp_path):
    project = Project(tmp_path / "project")
    run_id = json.loads((stored / "run/run.json").read_text())["run_id"]
    shutil.copytree(stored / "run", project.out / "runs" / run_id)
    project.latest.symlink_to(f"runs/{run_id}")
    for file in ("config.toml", "sales.parquet"):
        shutil.copy(stored / file, project.folder)

    assert "Model auto: " in nightcast("show", project.out, "--key", "store=s001").out
    assert nightcast("report", project.out).status == 0
    project.run("run.mode=update")
    assert project.record()["previous_run_id"] == run_id
    assert set(project.table("mable")["fit_mode"]) == {"update"}
