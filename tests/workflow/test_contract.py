"""What every kind owes its users, with each transformation."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from making import BUILT_IN, long_frame, panel_of, seasonal_series
from nightcast.workflow.results import solver

OPTIONS = {"tslm": {"trend": True, "season": True}, "combination": {"members": ["a", "b"]}}
# These learn from the panel, and for a horizon.
POOLED = ["auto", "boost", "pretrained"]
PER_SERIES = [kind for kind in BUILT_IN if kind not in POOLED]
TRANSFORMS = [None, "log", "log1p", "sqrt", "box_cox"]
HORIZON = 5


def models_for(kind, transform=None):
    members = {"a": nc.Theta(), "b": nc.Drift()} if kind == "combination" else {}
    return members | {"m": BUILT_IN[kind](**OPTIONS.get(kind, {}), transform=transform)}


def assorted():
    gappy = seasonal_series(3, 40, 4)
    gappy[[5, 6, 20, 39]] = np.nan
    return {
        "plain": seasonal_series(1, 40, 4),
        "gappy": gappy,
        "crosses_zero": seasonal_series(2, 30, 4) - 105,
        "constant": [3.0] * 20,
        "short": [4.0, 6.0, 5.0],
        "empty": [None] * 6,
    }


def tables(mable):
    verbs = mable.glance(), mable.tidy(), mable.augment(), mable.forecast(HORIZON)
    return [*verbs, mable.accuracy(HORIZON), mable.generate(HORIZON, times=3), mable.interpolate()]


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("kind", BUILT_IN)
def test_every_series_gets_a_row_and_ordered_finite_forecasts(kind, transform):
    mable = panel_of(assorted(), 4).model(**models_for(kind, transform))
    everything = tables(mable)
    rows, _, fitted, forecasts, accuracy, paths, filled = (t.filter(model="m") for t in everything)
    for table in everything:
        assert not any(table.select(~pl.col(pl.Float64).is_finite().all()).row(0))

    statuses = dict(rows.select("id", "status").rows())
    assert (statuses["plain"], statuses["gappy"], statuses["empty"]) == ("ok", "ok", "failed")
    assert statuses["crosses_zero"] == ("fallback" if transform or kind == "croston" else "ok")
    assert rows.filter(pl.col("status") != "ok")["note"].null_count() == 0

    assert forecasts.height == paths.height / 3 == 5 * HORIZON
    figures = forecasts.select("lo_95", "lo_80", "median", "hi_80", "hi_95").to_numpy()
    assert (np.diff(figures, axis=1) >= 0).all()
    assert forecasts.filter(id="constant")["mean"].to_list() == approx([3] * HORIZON)
    assert forecasts.filter(id="plain")["mean"].to_list() == approx([105] * HORIZON, abs=30)
    assert forecasts.filter(id="gappy")["t"].to_list() == list(range(40, 40 + HORIZON))
    assert filled.filter("filled", id="gappy")["value"].to_list() == approx([105] * 4, abs=30)
    known = fitted.drop_nulls("residual")
    assert (known["fitted"] + known["residual"]).to_list() == approx(known["actual"].to_list())
    assert accuracy.filter(id="plain")["mase"].is_between(0.1, 10).to_list() == [True, True]


@pytest.mark.parametrize("kind", PER_SERIES)
def test_a_series_results_depend_on_no_other_series_or_order(kind):
    models = models_for(kind, "box_cox")
    models["m"] = models["m"].model_copy(update={"intervals": "normal"})  # pooling is by design
    series = assorted()
    shuffled = long_frame(series).sample(fraction=1, shuffle=True, seed=1)
    together = tables(nc.Panel(shuffled, "id", "t", "y", period=4).model(**models))
    apart = [tables(panel_of({name: series[name]}, 4).model(**models)) for name in sorted(series)]
    for whole, parts in zip(together, zip(*apart, strict=True), strict=True):
        assert_frame_equal(whole, pl.concat(parts), check_exact=True)


@pytest.mark.parametrize("kind", POOLED)
def test_given_what_was_learnt_a_series_results_depend_on_no_other_or_order(kind, monkeypatch):
    series = assorted() | {f"s{k}": seasonal_series(k, 200, 4) for k in range(6)}
    models = models_for(kind, "box_cox")
    together = tables(panel_of(series, 4).model(**models))
    assert kind != "auto" or {"pretrained", "boost", "ets"} <= set(together[1]["term"])
    monkeypatch.setattr(
        solver, "split", lambda data, _: [slice(k, k + 1) for k in range(data.count)]
    )
    shuffled = long_frame(series).sample(fraction=1, shuffle=True, seed=1)
    apart = tables(nc.Panel(shuffled, "id", "t", "y", period=4).model(**models))
    for whole, parts in zip(together, apart, strict=True):
        assert_frame_equal(whole, parts, check_exact=True)


@pytest.mark.parametrize("factor", [1e-150, 0.37, 1e150])
@pytest.mark.parametrize("kind", BUILT_IN)
def test_scaling_a_series_scales_its_forecasts(kind, factor):
    values = seasonal_series(7, 48, 4)
    plain, scaled = (
        panel_of({"a": each}, 4).model(**models_for(kind)).forecast(HORIZON).filter(model="m")
        for each in (values, values * factor)
    )
    for column in ("mean", "sd", "hi_95"):
        assert (scaled[column] / factor).to_list() == approx(plain[column].to_list(), rel=1e-3)


@pytest.mark.parametrize("kind", [*PER_SERIES, "auto"])
def test_unseen_last_steps_count_towards_the_horizon(kind):
    models = models_for(kind)
    models["m"] = models["m"].model_copy(update={"intervals": "normal"})
    values = list(seasonal_series(4, 40, 4))
    direct = panel_of({"a": values}, 4).model(**models).forecast(6).filter(pl.col("h") > 2)
    padded = panel_of({"a": [*values, None, None]}, 4).model(**models).forecast(4)
    # The weights of `auto` are learnt for a horizon, which moves its sd more than its bounds.
    unlike, tolerance = (["h", "sd"], 0.02) if kind == "auto" else (["h"], 1e-9)
    assert_frame_equal(direct.drop(unlike), padded.drop(unlike), rel_tol=tolerance)


@pytest.mark.parametrize("kind", BUILT_IN)
def test_bounds_hold_for_every_figure(kind):
    mable = panel_of({"a": seasonal_series(1, 40, 4)}, 4).model(**models_for(kind))
    figures = mable.forecast(8, lower=104, upper=106).select("mean", "median", "^(lo|hi)_.*$")
    assert (figures.to_numpy().min(), figures.to_numpy().max()) == (104, 106)


@pytest.mark.parametrize("kind", BUILT_IN)
def test_refitting_the_same_data_without_estimating_changes_no_forecast(kind):
    panel = panel_of(assorted(), 4)
    mable = panel.model(**models_for(kind, "box_cox"))
    again = mable.refit(panel, reestimate=False)
    assert_frame_equal(again.forecast(HORIZON), mable.forecast(HORIZON), check_exact=True)


@pytest.mark.parametrize("kind", BUILT_IN)
def test_a_verbs_result_does_not_depend_on_those_called_before(kind):
    mable = panel_of(assorted(), 4).model(**models_for(kind))
    before = mable.augment(), mable.forecast(3)
    mable.forecast(30)
    for first, second in zip(before, (mable.augment(), mable.forecast(3)), strict=True):
        assert_frame_equal(first, second, check_exact=True)
