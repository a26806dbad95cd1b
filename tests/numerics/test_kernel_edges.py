"""Kernels on series with next to nothing in them. `make test-bounds` checks every index."""

from itertools import product

import numpy as np
import polars as pl
import pytest

import nightcast as nc
from making import panel_of, seasonal_series

ETS_FORMS = product("AM", ("N", "A", "Ad"), "NAM")
MODELS = {
    **{f"ets_{e}{t}{s}": nc.ETS(error=e, trend=t, season=s) for e, t, s in ETS_FORMS},
    **{method: nc.Croston(method=method) for method in ("croston", "sba", "tsb")},
    "arima": nc.ARIMA(),
    "airline": nc.ARIMA(p=0, d=1, q=1, seasonal_p=0, seasonal_d=1, seasonal_q=1),
    "stl": nc.STL(),
    "theta": nc.Theta(),
}


def sparse_series(period):
    # The workflow blanks a constant series, so a kernel finds nothing observed in it.
    series = {"constant": [3.0] * 30, "empty": [None] * 5, "ends": [1.0, *[None] * 20, 2.0]}
    series["middle"] = [None, None, 4.0, 5.0, None, None]
    for length in {1, 2, 3, 4, 5, period, period + 1, 2 * period - 1, 2 * period, 2 * period + 1}:
        series[f"first_{length}"] = seasonal_series(length, length, period)
    return series


@pytest.mark.parametrize("period", [1, 2, 12])
def test_series_with_little_or_nothing_observed_are_forecast_or_refused(period):
    # Each alone: scratch space is sized for the longest of a batch, which would hide an overrun.
    for name, values in sparse_series(period).items():
        mable = panel_of({name: values}, period).model(**MODELS)
        failed = mable.glance().filter(pl.col("status") == "failed")
        assert failed.height == (len(MODELS) if name == "empty" else 0)
        means = mable.forecast(3)["mean"].to_numpy()
        assert np.isfinite(means).sum() == 3 * (len(MODELS) - failed.height)
        if name == "constant":
            assert set(means) == {3.0}
