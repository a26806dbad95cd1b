"""Intervals and paths corrected by backtests."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from making import long_frame, panel_of
from nightcast.workflow.preparing.classes import SeriesClass
from nightcast.workflow.uncertainty.calibration import OF_PRETRAINED, SCORES, Calibration, Errors


def walks(count, length=60):
    random = np.random.default_rng(5)
    return {f"s{k:04d}": np.cumsum(random.normal(size=length)) for k in range(count)}


def test_calibration_mends_the_intervals_of_a_wrong_model():
    mable = panel_of(walks(1500)).model(raw=nc.Mean(), mended=nc.Mean(intervals="calibrated"))
    tested = (
        mable.accuracy(4)
        .filter(type="test")
        .drop("id", "type")
        .group_by("model")
        .mean()
        .sort("model")
    )
    mended, raw = tested.select("coverage_80", "coverage_95").rows()
    assert raw[1] < 0.87
    assert mended == (approx(0.80, abs=0.03), approx(0.95, abs=0.02))
    assert mable.glance()["note"].null_count() == 3000


@pytest.mark.parametrize("lately", [0.2, 4])
def test_a_few_dates_that_the_whole_panel_shared_move_the_widths_part_of_the_way(lately):
    random = np.random.default_rng(0)
    shared = random.normal(size=120)
    shared[-8:] = lately * np.array([1, -1] * 4)
    series = {f"s{k}": 50 + shared + random.normal(0, 0.1, 120) for k in range(300)}
    forecast = panel_of(series).model(m=nc.Mean(intervals="calibrated")).forecast(8)
    reach, true_reach = (forecast["hi_80"] - forecast["lo_80"]).mean() / 2, 1.28
    assert (reach - true_reach) / (lately - true_reach) < 2 / 3


def test_a_small_panel_leans_on_a_default_and_says_so():
    mable = panel_of(walks(1)).model(raw=nc.Naive(), mended=nc.Naive(intervals="calibrated"))
    raw, mended = (f["hi_95"] - f["mean"] for f in mable.forecast(4).partition_by("model"))
    assert (mended / raw).is_between(1.0, 1.5).all()
    assert "default widening" in mable.glance()["note"][1]


def test_calibration_depends_on_neither_chunks_nor_row_order():
    rows, model = long_frame(walks(1200, 30)), nc.Naive(intervals="calibrated")
    first = nc.Panel(rows, "id", "t", "y", jobs=1).model(m=model).forecast(3)
    second = nc.Panel(rows.reverse(), "id", "t", "y", jobs=3).model(m=model).forecast(3)
    assert_frame_equal(first, second, check_exact=True)


def test_actuals_at_a_transformations_floor_do_not_widen_the_calibration():
    random = np.random.default_rng(3)
    panel = panel_of({f"s{k}": random.poisson(1, 60) for k in range(60)})
    raw, mended = (
        panel.model(m=nc.Mean(transform="sqrt", intervals=intervals)).forecast(4)["hi_95"].mean()
        for intervals in ("normal", "calibrated")
    )
    assert mended == approx(raw, rel=0.4)


@pytest.mark.parametrize("transform", [None, "log", "sqrt"])
def test_paths_follow_the_calibrated_distribution(transform):
    series = {name: np.exp(values / 2) for name, values in walks(40).items()}
    mable = panel_of(series).model(m=nc.Mean(transform=transform, intervals="calibrated"))
    paths = mable.generate(3, times=500).join(mable.forecast(3), on=["id", "h"])
    assert transform is None or paths["value"].min() >= 0
    assert (paths["value"] > paths["hi_95"]).mean() == approx(0.025, abs=0.005)
    assert (paths["value"] > paths["hi_80"]).mean() == approx(0.1, abs=0.01)


def test_zeros_just_under_the_low_quantiles_do_not_widen_sparse_demands_upper_tail():
    scores = np.random.default_rng(0).normal(size=(2000, 4))
    scores = np.where(scores < 0.5, scores - 2, scores)  # the model puts its zeros a little high
    classes = np.full(2000, SeriesClass.intermittent)
    errors = Errors(scores, np.arange(2000) % 50, classes, np.ones(2000))
    with np.errstate(all="ignore"):
        table = Calibration.pool([errors], 0.5, OF_PRETRAINED).table
    assert table[SeriesClass.intermittent, 0, 1, -6:-1] == approx(SCORES[:-1], abs=0.15)
