"""Whole panels, against what fable and R's forecast package gave."""

import numpy as np
import polars as pl
import pytest

import nightcast as nc
from competitions import HORIZONS, mase, training

ORDERS = ["p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q", "constant"]


@pytest.fixture(params=HORIZONS)
def reference(request, shared):
    fable = pl.read_parquet(shared / "reference" / "fable_arima.parquet")
    fable = fable.filter(panel=request.param).sort("id")
    return fable, training(shared, request.param).join(fable, on="id", how="semi")


def test_given_fables_orders_the_likelihood_and_forecasts_are_fables(reference):
    fable, rows = reference
    gains, mean_gaps, sd_gaps = [], [], []
    for orders, group in fable.group_by(ORDERS, maintain_order=True):
        panel = nc.Panel(rows.join(group, on="id", how="semi"), "id", "time", "y", jobs=1)
        mable = panel.model(m=nc.ARIMA(**dict(zip(ORDERS, orders, strict=True))))
        mean, sd = (np.array(group[name].to_list()) for name in ("mean", "sd"))
        ours = mable.forecast(mean.shape[1])
        gains += (mable.glance()["log_lik"].fill_null(-np.inf) - group["log_lik"]).to_list()
        mean_gaps += list(np.abs((ours["mean"].to_numpy().reshape(mean.shape) - mean) / sd).max(1))
        sd_gaps += list(np.abs(ours["sd"].to_numpy().reshape(sd.shape) / sd - 1).max(1))
    gains = np.array(gains)
    assert np.mean(gains >= -0.02) >= 0.99
    alike = np.abs(gains) <= 0.02
    assert np.quantile(np.array(mean_gaps)[alike], 0.99) < 0.05
    assert np.quantile(np.array(sd_gaps)[alike], 0.99) < 0.05


def test_the_search_chooses_as_fable_does(reference):
    fable, rows = reference
    ours = nc.Panel(rows, "id", "time", "y").model().glance()
    same = {name: (ours[name] == fable[name]).fill_null(False) for name in ORDERS}
    assert (same["d"] & same["seasonal_d"]).mean() >= 0.99
    assert np.all(list(same.values()), axis=0).mean() >= 0.90
    assert (ours["aicc"] <= fable["aicc"] + 0.1).fill_null(False).mean() >= 0.96


@pytest.mark.parametrize(
    ("model", "published"),
    [
        (nc.ARIMA(), [2.911, 1.173, 0.867]),
        (nc.ETS(), [2.860, 1.170, 0.865]),
        (nc.Theta(), [2.774, 1.117, 0.864]),
    ],
    ids=["arima", "ets", "theta"],
)
def test_m3_accuracy_is_within_one_percent_of_r(shared, model, published):
    for (name, horizon), peer in zip(HORIZONS.items(), published, strict=True):
        mable = nc.Panel(training(shared, name), "id", "time", "y").model(m=model)
        assert mase(shared, name, mable.forecast(horizon)) <= 1.01 * peer, name
