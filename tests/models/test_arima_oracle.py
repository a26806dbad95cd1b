"""The kernels against a plain dense Gaussian model, and against statsmodels."""

import warnings

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.sarimax import SARIMAX

import nightcast as nc
from making import estimates, glance, seasonal_series, single

HORIZON = 5


def polynomial(found, plain, seasonal, period, sign):
    factors = []
    for prefix, stride in ((plain, 1), (seasonal, period)):
        terms = [value for name, value in found.items() if name.rstrip("0123456789") == prefix]
        factor = np.zeros(len(terms) * stride + 1)
        factor[0], factor[stride::stride] = 1, sign * np.array(terms)
        factors.append(factor)
    return np.convolve(*factors)


def dense_model(values, row, found):
    """The mean and unit covariance of the points after those that differencing uses up."""
    period, size = row["period"], len(values)
    differencing = np.eye(size)
    for lag in [1] * row["d"] + [period] * row["seasonal_d"]:
        differencing = differencing[lag:] - differencing[:-lag]
    lead = size - len(differencing)
    ar, ma = polynomial(found, "ar", "sar", period, -1), polynomial(found, "ma", "sma", period, 1)
    integrate = np.linalg.inv(differencing[:, lead:])
    mean = integrate @ ((row["process_mean"] or 0) - differencing[:, :lead] @ values[:lead])
    return lead, mean, integrate @ toeplitz(arma_acovf(ar, ma, size - lead)) @ integrate.T


@given(
    orders=st.fixed_dictionaries(
        {
            **{name: st.integers(0, 2) for name in ("p", "q")},
            **{name: st.integers(0, 1) for name in ("d", "seasonal_p", "seasonal_d", "seasonal_q")},
            "constant": st.booleans(),
        }
    ),
    period=st.sampled_from([2, 4, 12]),
    seed=st.integers(0, 10_000),
    gaps=st.sets(st.integers(14, 59), max_size=8),
)
def test_likelihood_forecasts_and_interpolation_equal_the_dense_model(orders, period, seed, gaps):
    values = seasonal_series(seed, 60, period) - 100
    values[list(gaps)] = np.nan
    mable = single(values, period).model(m=nc.ARIMA(**orders))
    row = glance(mable)
    assume(row["status"] == "ok" and (mable.roots().filter(part="ar")["modulus"] > 1.001).all())

    extended = np.append(values, [np.nan] * HORIZON)
    lead, mean, covariance = dense_model(extended, row, estimates(mable))
    errors = extended[lead:] - mean
    seen = ~np.isnan(errors)
    known, cross = covariance[np.ix_(seen, seen)], covariance[np.ix_(~seen, seen)]
    variance = errors[seen] @ np.linalg.solve(known, errors[seen]) / seen.sum()
    assert row["log_lik"] == approx(multivariate_normal.logpdf(errors[seen], cov=variance * known))

    expected = mean[~seen] + cross @ np.linalg.solve(known, errors[seen])
    left = np.diag(covariance[np.ix_(~seen, ~seen)] - cross @ np.linalg.solve(known, cross.T))
    forecast = mable.forecast(HORIZON)
    assert forecast["mean"].to_list() == approx(expected[-HORIZON:], abs=1e-5)
    assert (forecast["sd"] ** 2).to_list() == approx(row["sigma2"] * left[-HORIZON:], rel=1e-5)
    filled = mable.interpolate().filter("filled")["value"]
    assert filled.to_list() == approx(expected[:-HORIZON], abs=1e-5)


def quietly_fit(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(disp=False, maxiter=300, **options)


@pytest.mark.parametrize(
    ("name", "order", "seasonal", "gaps"),
    [
        ("presidents", (1, 0, 0), (0, 0, 0, 0), []),
        ("presidents", (1, 0, 1), (1, 0, 0, 4), []),
        ("wwwusage", (1, 1, 1), (0, 0, 0, 0), [10, 11, 12, 40, 77]),
        ("airpassengers", (0, 1, 1), (0, 1, 1, 12), [20, 21, 50, 62, 100, 140]),
    ],
)
def test_the_likelihood_with_gaps_agrees_with_statsmodels(textbook, name, order, seasonal, gaps):
    values = textbook(name)
    values = values - np.nanmean(values)
    values[gaps] = np.nan
    names = ("p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q")
    model = nc.ARIMA(**dict(zip(names, order + seasonal, strict=False)), constant=False)
    ours = glance(single(values, seasonal[3] or 1).model(m=model))
    peer = SARIMAX(values, order=order, seasonal_order=seasonal, initial_variance=1e10)
    assert ours["n_missing"] > 0
    assert ours["log_lik"] == approx(quietly_fit(peer).llf, abs=0.01)


def test_gaps_among_the_first_points_are_diffuse(textbook):
    values = np.log(textbook("airpassengers"))
    values[[2, 7, 30]] = np.nan
    model = nc.ARIMA(p=0, d=1, q=1, seasonal_p=0, seasonal_d=1, seasonal_q=1)
    mable = single(values, 12).model(m=model)
    peer = SARIMAX(values, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), use_exact_diffuse=True)
    fit = quietly_fit(peer, start_params=[-0.4, -0.5, 0.0013])
    assert list(estimates(mable).values()) == approx(fit.params[:2], abs=0.003)
    assert mable.forecast(12)["mean"].to_list() == approx(fit.forecast(12), abs=1e-3)
    smoothed = fit.smoother_results.smoothed_forecasts[0]
    assert mable.interpolate().filter("filled")["value"].to_list() == approx(
        smoothed[[2, 7, 30]], abs=1e-3
    )


def test_regression_with_arima_errors_agrees_with_statsmodels(textbook):
    exports, other = textbook("egy_exports"), textbook("caf_exports")
    model = nc.ARIMA(p=1, d=1, q=0, constant=False, regressors=["other"])
    mable = single([*exports[:-3], None, None, None], other=other).model(m=model)
    peer = SARIMAX(exports[:-3], other[:-3], order=(1, 1, 0))
    fit = quietly_fit(peer, cov_type="approx")
    assert list(estimates(mable).values()) == approx(fit.params[[1, 0]], abs=0.002)
    assert list(estimates(mable, "std_error").values()) == approx(fit.bse[[1, 0]], abs=0.002)
    assert glance(mable)["log_lik"] == approx(fit.llf, abs=0.01)
    assert mable.forecast(3)["mean"].to_list() == approx(fit.forecast(3, exog=other[-3:]), abs=0.01)


def test_conditional_least_squares_of_an_ar_model_is_a_regression_on_its_lags(textbook):
    values = textbook("lakehuron")
    design = np.column_stack([values[1:-1], values[:-2], np.ones(len(values) - 2)])
    expected = np.linalg.lstsq(design, values[2:])[0]
    mable = single(values).model(m=nc.ARIMA(p=2, d=0, q=0, constant=True, method="css"))
    assert list(estimates(mable).values()) == approx(expected, rel=1e-3)
    innovations = mable.augment()["innovation"].to_list()
    assert innovations == approx([0, 0, *(values[2:] - design @ expected)], abs=1e-3)


def test_averaging_weighs_the_candidates_by_their_scores(textbook):
    panel = single(textbook("nile"))
    options = {"d": 1, "constant": False, "p": [0, 1], "q": 1}
    averaged = panel.model(m=nc.ARIMA(**options, average=True)).forecast(3)["mean"]
    each = panel.model(**{f"p{p}": nc.ARIMA(**options | {"p": p}) for p in (0, 1)})
    weights = np.exp(-each.glance()["aicc"].to_numpy() / 2 + 630)
    means = each.forecast(3)["mean"].to_numpy().reshape(2, 3)
    assert averaged.to_list() == approx(weights @ means / weights.sum(), rel=1e-4)


@pytest.mark.parametrize("criterion", ["aicc", "aic", "bic"])
def test_an_exhaustive_search_picks_the_lowest_criterion(textbook, criterion):
    mable = single(textbook("lakehuron")).model(
        m=nc.ARIMA(d=0, stepwise=False, criterion=criterion)
    )
    tried = mable.candidates()
    assert tried.height == 2 * 26
    assert glance(mable)[criterion] == approx(tried.filter(~tried["rejected"])[criterion].min())
