import numpy as np
import pytest
from pytest import approx
from statsmodels.tsa.arima_process import ArmaProcess

import nightcast as nc


def test_invertible_but_not_stationary():
    process = nc.ARIMAProcess(ar=[2], ma=[-0.4])
    assert (process.is_stationary, process.is_invertible) == (False, True)
    assert (process.ar_roots, process.ma_roots) == (approx([0.5]), approx([2.5]))
    with pytest.raises(nc.InputError, match="not stationary"):
        process.acf()


def test_an_ar2_cycles_only_with_complex_roots():
    expected = 2 * np.pi / np.arccos(-1.676 * 1.8034 / (4 * -0.8034))
    assert nc.ARIMAProcess(ar=[1.676, -0.8034]).cycle_length == approx(expected)
    assert nc.ARIMAProcess(ar=[0.5, 0.2]).cycle_length is None


def test_theoretical_correlations_agree_with_statsmodels():
    ours = nc.ARIMAProcess(ar=[0.5, -0.3], ma=[0.4], seasonal_ma=[0.6], period=4).acf(12)
    peer = ArmaProcess([1, -0.5, 0.3], [1, 0.4, 0, 0, 0.6, 0.24])
    assert ours["acf"].to_list() == approx(peer.acf(13)[1:])
    assert ours["pacf"].to_list() == approx(peer.pacf(13)[1:])


def test_a_simulated_process_is_seeded_and_gives_back_its_coefficients():
    process = nc.ARIMAProcess(ar=0.6, d=1, seasonal_ma=-0.5, period=4, constant=2, sigma2=9)
    path = process.simulate(4000, seed=1)
    assert path.equals(process.simulate(4000, seed=1))
    assert not path.equals(process.simulate(4000, seed=2))
    model = nc.ARIMA(p=1, d=1, q=0, seasonal_p=0, seasonal_d=0, seasonal_q=1)
    mable = nc.Panel(path, "path", "t", "value", period=4).model(m=model)
    assert mable.tidy()["estimate"].to_list() == approx([0.6, -0.5, 2], rel=0.08)
    assert mable.glance()["sigma2"].item() == approx(9, rel=0.08)
