"""What a release stored opens, whole, in every later one."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import nightcast as nc
from job.support import Project, nightcast
from nightcast.job.storage.stored_run import FORMAT_VERSION
from nightcast.workflow.ensembles import recipes
from nightcast.workflow.fitting.estimation import Estimation

VERBS = {
    "forecasts": "forecast",
    "backtest": "backtest",
    "accuracy": "accuracy",
    "mable": "glance",
    "fitted": "augment",
    "totals": "totals",
    "backtest_totals": "backtest_totals",
}


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    return Path(__file__).with_name(f"format_{request.param}")


@pytest.fixture(params=["today", "changed"])
def any_auto(request, monkeypatch):
    """Today's `auto`, and one with a member taken out, another put in and other weights."""
    today = recipes.current_recipe

    def changed(*given):
        recipe = today(*given)
        members = {name: each for name, each in recipe.members.items() if name != "theta"}
        return replace(
            recipe, members=members | {"level": recipes.Member(nc.ETS(trend="N"))}, power=3
        )

    if request.param == "changed":
        monkeypatch.setattr(recipes, "current_recipe", changed)


def test_it_loads_and_gives_its_tables_again_without_fitting(stored, any_auto, monkeypatch):
    monkeypatch.setattr(Estimation, "settle", lambda *_: pytest.fail("a stored fit was not found"))
    mable = nc.load(stored / "run")
    for name, verb in VERBS.items():
        if name.endswith("totals") and stored.name == "format_1":
            continue
        expected = pl.read_parquet(stored / f"run/{name}.parquet")
        found = getattr(mable, verb)().select(expected.columns)
        assert_frame_equal(found, expected, rel_tol=1e-6, abs_tol=1e-6)  # CPUs round differently
    expected = pl.read_parquet(stored / "run/coefficients.parquet")["estimate"]
    assert mable.tidy()["estimate"].to_list() == pytest.approx(expected.to_list())


def test_it_can_be_shown_reported_and_updated(stored, any_auto, tmp_path):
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
    modes = project.table("mable").select("model", "fit_mode").filter(pl.col("model") != "boost")
    assert set(modes.filter(pl.col("model") != "auto")["fit_mode"]) == {"update"}
    assert set(modes.filter(model="auto")["fit_mode"]) <= {"update", "search_new"}
    weights = project.table("coefficients").filter(model="auto")["term"]
    members = recipes.current_recipe(12, nc.load(project.out)._data.calendar).members
    assert {"ets", "theta", "level"} & set(weights) == {"ets", "theta", "level"} & set(members)


def test_a_run_that_lacks_any_fit_that_it_needs_is_refused(stored, tmp_path):
    run = shutil.copytree(stored / "run", tmp_path / "run")
    whole = pl.read_parquet(run / "state/models.parquet")
    expected = nc.load(run).forecast()
    damaged = [whole.drop(name) for name in whole.columns[2::9]] + [whole.slice(1), whole.clear()]
    refused = []
    for models in damaged:
        models.write_parquet(run / "state/models.parquet")
        try:  # the backtests behind the weights are kept for updates, and loading needs none
            assert_frame_equal(nc.load(run).forecast(), expected, check_exact=True)
        except nc.InputError as error:
            refused.append(str(error))
    assert len(refused) > len(damaged) / 3
    assert all("lacks a part of the model" in text for text in refused)


def test_a_run_that_lacks_its_calibration_is_refused(stored, tmp_path):
    run = shutil.copytree(stored / "run", tmp_path / "run")
    description = json.loads((run / "state/description.json").read_text())
    if "calibrations" in description:
        description["calibrations"]["tables"].popitem()
        (run / "state/description.json").write_text(json.dumps(description))
    else:
        learnt = pl.read_parquet(run / "state/learnt.parquet")
        learnt.filter(pl.col("lesson") != pl.col("lesson").first()).write_parquet(
            run / "state/learnt.parquet"
        )
    with pytest.raises(nc.InputError, match="lacks a part of the model"):
        nc.load(run)
