"""Hierarchies, updates, diagnostics and model limits, through the command line."""

import json
import resource

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from job.support import assert_same_tables, nightcast, sales

HIERARCHY = ["input.key=['area', 'store']", "hierarchy.structure=area/store", "models.ets.kind=ets"]


@pytest.fixture
def chain(project):
    project.save(sales().with_columns(area=pl.when(pl.col("store") < "s002").then(1).otherwise(2)))
    return project


def test_the_job_reconciles_as_python_does(chain):
    chain.run(*HIERARCHY, "run.chunk_size=2", "forecast.lower=0")
    panel = nc.Panel(
        pl.read_parquet(chain.folder / "sales.parquet"), ["area", "store"], "month", "units"
    )
    mable = panel.aggregate("area/store").model(naive=nc.Naive(), ets=nc.ETS()).reconcile()
    forecasts = chain.table("forecasts")
    assert_frame_equal(forecasts, mable.forecast(3, lower=0), check_exact=True)
    assert_frame_equal(forecasts, nc.load(chain.out).forecast(), check_exact=True)
    assert_frame_equal(chain.table("accuracy"), mable.accuracy(3, lower=0), check_exact=True)
    by_level = forecasts.group_by("level").agg(pl.sum("mean"))["mean"]
    assert by_level.to_list() == approx([by_level[0]] * 3, rel=1e-12)
    levels = chain.table("summary")["level"].unique(maintain_order=True)
    assert levels.to_list() == [None, "Total", "area", "area/store"]

    expected = chain.tables()
    chain.run(*HIERARCHY, "forecast.lower=0")
    assert_same_tables(chain.tables(), expected)


def test_show_takes_a_key_left_out_as_summed_over(chain):
    chain.run(*HIERARCHY)
    assert "level=area, area=2, store=null" in nightcast("show", chain.out, "--key", "area=2").out
    assert "level=Total" in nightcast("show", chain.out).out


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(
    ("setting", "advice"),
    [("hierarchy.structure=store/area", "area = 1 is in both"), ("forecast.upper=9", "lower = 0")],
)
def test_a_hierarchy_that_cannot_hold_is_refused(chain, command, setting, advice):
    assert advice in chain.run(*HIERARCHY, setting, status=2, command=command).err


def test_an_update_searches_again_when_a_model_is_old_or_has_gone_wrong(project):
    def night(months, jump=0):
        broken = (pl.col("store") == "s001") & (pl.col("month") == pl.col("month").max())
        project.save(sales(3, months).with_columns(pl.col("units") + jump * broken))
        project.run("models.arima.kind=arima", "run.mode=update", "update.max_age=2")
        return project.table("mable").filter(model="arima").select("fit_mode", "age").rows()

    assert night(60) == [("search", 0)] * 3
    assert night(61, jump=60) == [("update", 1), ("search_drifted", 0), ("update", 1)]
    assert night(62) == [("update", 2), ("update", 1), ("update", 2)]
    assert night(63) == [("search_aged", 0), ("update", 2), ("search_aged", 0)]


def test_diagnostics_are_written_on_request(project):
    names = [
        "acf",
        "features",
        "components",
        "residual_acf",
        "residual_tests",
        "roots",
        "candidates",
    ]
    project.run(
        f"diagnostics.tables={json.dumps(names)}", "models.arima.outliers=true", "run.chunk_size=2"
    )
    mable = nc.load(project.out)
    panel = nc.Panel(sales(), "store", "month", "units")
    for name in [*names, "outliers"]:
        expected = getattr(panel if hasattr(panel, name) else mable, name)()
        assert_frame_equal(project.table(name), expected)


@pytest.mark.parametrize(
    "settings",
    [
        ["forecast.horizon=20000", "models.auto.kind=auto", "models.arima.transform=log"],
        ["input.period=20000", "forecast.horizon=3", "models.auto.kind=auto", "models.arima.d=1"],
        ["accuracy.origins=1000", "accuracy.step=1"],
        [
            "input.period=400",
            *(f"models.arima.{o}" for o in ("p=60", "q=60", "seasonal_p=6", "d=3")),
        ],
    ],
    ids=["horizon", "period", "origins", "orders"],
)
def test_a_run_at_a_limit_ends_under_a_cap_on_memory_and_time(project, settings):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (120, 120))

    project.save(sales(stores=2))
    process = project.start(*settings, preexec_fn=cap)
    _, complaint = process.communicate()
    assert process.returncode == 0, complaint
    assert project.table("forecasts")["mean"].null_count() == 0
