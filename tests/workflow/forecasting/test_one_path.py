"""Python's verbs and the job give the same figures."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import nightcast as nc
from competitions import whole
from job.support import Project
from making import BUILT_IN, long_frame, panel_of, seasonal_series

CONFIG = 'input = { path = "sales.parquet", key = "id", index = "t", response = "y", period = 4 }'
OPTIONS = {"tslm": {"trend": True}, "combination": {"members": ["a", "b"], "weights": "backtest"}}
MEMBERS = {"a": {"kind": "drift"}, "b": {"kind": "arima"}}


def unruly(seed):
    """Series whose forecasts explode at some horizons and not at others."""
    random = np.random.default_rng(seed)
    return {
        "plain": seasonal_series(seed, 44, 4),
        "booming": np.exp(np.cumsum(random.normal(0.25, 0.3, 30))),
        "erratic": np.exp(np.cumsum(random.normal(0, 1.2, 36))),
        "young": np.exp(np.arange(7) * 0.5 + random.normal(0, 0.1, 7)),
        "sparse": random.poisson(0.5, 40),
    }


def run_job(series, models, *settings):
    with TemporaryDirectory() as folder:
        project = Project(Path(folder) / "project")
        project.config.write_text(CONFIG)
        project.save(long_frame(series))
        options = (f"models.{m}.{k}={v}" for m, own in models.items() for k, v in own.items())
        project.run(*(option.replace("=True", "=true") for option in options), *settings)
        return project.tables(), nc.load(project.out)


@pytest.mark.parametrize("kind", BUILT_IN)
@settings(max_examples=4)
@given(
    horizon=st.integers(1, 30),
    transform=st.sampled_from(["log", "box_cox", None]),
    intervals=st.sampled_from(["calibrated", "normal", "bootstrap"]),
    hierarchy=st.booleans(),
    seed=st.integers(0, 99),
)
def test_pythons_verbs_equal_the_jobs_tables(kind, horizon, transform, intervals, hierarchy, seed):
    own = {"kind": kind, "intervals": intervals, **OPTIONS.get(kind, {})}
    own |= {"transform": transform} if transform else {}
    models = (MEMBERS if kind == "combination" else {}) | {"m": own}
    nested = ["hierarchy.structure=id"] * hierarchy
    tables, loaded = run_job(unruly(seed), models, f"forecast.horizon={horizon}", *nested)

    panel = panel_of(unruly(seed), 4)
    mable = (panel.aggregate("id") if hierarchy else panel).model(
        **{
            name: BUILT_IN[each["kind"]](**{k: v for k, v in each.items() if k != "kind"})
            for name, each in models.items()
        }
    )
    mable = mable.reconcile() if hierarchy else mable
    for source in (mable, loaded):
        found = {
            "forecasts": source.forecast(horizon),
            "backtest": source.backtest(horizon),
            "accuracy": source.accuracy(horizon),
            "mable": source.with_horizon(horizon).glance(),
            "coefficients": source.with_horizon(horizon).tidy(),
            "fitted": source.with_horizon(horizon).augment(),
        }
        for name, table in found.items():
            assert_frame_equal(table, tables[name], check_exact=True)


def test_a_model_is_judged_over_one_span_however_far_it_is_asked_to_forecast():
    series, models = unruly(0), {"m": {"kind": "drift", "transform": "log"}}
    fresh = panel_of(series, 4).model(m=nc.Drift(transform="log"))
    _, loaded = run_job(series, models, "forecast.horizon=1")
    for mable in (fresh, loaded):
        near, far = (mable.with_horizon(h).glance().filter(id="booming") for h in (1, 200))
        assert near.equals(far) and far["status"].item() == "fallback"
        assert mable.forecast(200).filter(id="booming")["mean"].max() < 100 * max(series["booming"])


def test_box_cox_stays_sane_on_m3_yearly(shared):
    panel = nc.Panel(whole(shared, "m3_yearly"), "id", "time", "y")
    tested = panel.model(m=nc.ARIMA(transform="box_cox")).accuracy(6).filter(type="test")
    assert tested.select(pl.mean("mase")).item() == pytest.approx(3.19, abs=0.05)
    further = panel.model(m=nc.ARIMA(transform="box_cox")).with_horizon(30)
    peaks = further.forecast().join(further.glance().filter(status="ok"), "id").group_by("id").max()
    records = panel.to_frame().group_by("id").agg(pl.max("y"))
    assert peaks.join(records, "id").select((pl.col("mean") < 100 * pl.col("y")).all()).item()
