"""The kind that was trained on made-up series."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from making import dated, days, miss, seasonal_series, split_off, weekly_pattern
from nightcast.models.batch import Batch, Role, Setting
from nightcast.models.pretrained import network, quantiles
from nightcast.models.pretrained.contexts import LONGEST
from nightcast.models.pretrained.dense import Dense
from nightcast.models.pretrained.inputs.kernels import inputs_of
from nightcast.models.pretrained.inputs.layout import Contexts, Cycles
from nightcast.numerics.ragged import Ragged

SCORES = (-3.5, -1.28, 0.0, 1.28, 3.5)


def fit_of(series, periods=(7.0, 365.25), per_day=1.0, regressors=None):
    values = np.concatenate(series).astype(float)
    regressors = np.empty((0, len(values))) if regressors is None else np.array(regressors, float)
    count, roles = len(series), (Role.NUMBER,) * len(regressors)
    setting = Setting(np.full(count, 19_000), np.empty((0, count)), (), {}, roles, per_day)
    ragged = Ragged.of_lengths(np.array([len(each) for each in series]))
    batch = Batch(
        values, ragged, int(periods[0]), periods, regressors, ("x",) * len(roles), setting
    )
    return nc.Pretrained().apply(batch, np.zeros((count, 1)))


def forecast(series, horizon, *calendar):
    return fit_of(series, *calendar).distribution(horizon, np.empty((len(series), 0, horizon)))


def figures(distribution):
    return np.array([distribution.mean, distribution.sd, *map(distribution.at, SCORES)])


def awkward_series():
    random = np.random.default_rng(0)
    gappy = seasonal_series(1, 500, 7)
    gappy[random.random(500) < 0.3] = gappy[100:300] = gappy[:9] = gappy[-20:] = np.nan
    return {
        "one point": [5.0],
        "three points": [4.0, 6.0, 5.0],
        "zeros": np.zeros(30),
        "constant": np.full(30, -3.0),
        "one sale": np.eye(200)[60],
        "counts": random.poisson(0.3, 450),
        "negative": -seasonal_series(2, 90, 7),
        "gappy": gappy,
        "wild end": [*seasonal_series(3, 60, 7), 1e12],
        "falling to zero": np.maximum(60.0 - np.arange(58), 0),
        "long": seasonal_series(4, 900, 7) + 100,
    }


def test_the_shipped_weights_give_what_the_trainer_gave():
    assert network.WEIGHTS.stat().st_size <= 4_000_000
    stored = np.load(Path(__file__).with_name("pretrained_witness.npz"))
    for number in range(3):
        *arrays, (short, long, day) = (stored[f"{number}.{name}"] for name in Contexts._fields)
        contexts = Contexts(*arrays, Cycles(int(short), int(long), float(day)))
        inputs = inputs_of(contexts, stored[f"{number}.steps"])
        outputs = np.column_stack(network.predict(network.shipped_layers(), *inputs[:3]))
        assert outputs == approx(stored[f"{number}.outputs"], rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 50, 33), (13, 64, 96)])
def test_a_layer_is_a_matrix_product(shape):
    count, inputs, outputs = shape
    random = np.random.default_rng(0)
    rows, weights = (random.random((size, inputs), np.float32) for size in (count, outputs))
    biases = random.random(outputs, np.float32)
    assert Dense.of(weights, biases)(rows) == approx(rows @ weights.T + biases, rel=1e-5)


def test_the_knots_of_a_normal_give_its_moments_and_its_tails():
    knots = 10 + 2 * quantiles.SCORES[:, None, None]
    assert np.ravel(quantiles.moments(knots, -np.inf, 0.0)) == approx([10, 2], rel=0.01)
    assert quantiles.quantile(knots, 4.0) == approx(18)
    assert quantiles.moments(knots - 10, 0.0, 0.0)[0] == approx(2 / np.sqrt(2 * np.pi), rel=1e-6)


@pytest.mark.parametrize(
    "calendar", [((7.0, 365.25), 1.0), ((1.0,), 0.0), ((24.0, 168.0), 24.0), ((52.0,), 1 / 7)]
)
def test_any_series_gets_finite_ordered_figures_that_no_other_series_changes(calendar):
    series = list(awkward_series().values())
    together = figures(forecast(series, 40, *calendar))
    assert np.isfinite(together).all()
    assert (np.diff(together[2:], axis=0) >= 0).all()
    for row, values in enumerate(series):
        alone = figures(forecast([values], 40, *calendar))
        assert np.array_equal(alone[:, 0], together[:, row])
        assert np.nanmin(values) < 0 or alone.min() >= 0


def test_a_series_with_no_value_has_no_forecast():
    assert np.isnan(forecast([[np.nan] * 5, [1.0, 2.0]], 3).mean).tolist() == [
        [True] * 3,
        [False] * 3,
    ]


@pytest.mark.parametrize("scale", [1e-150, 0.37, 1e150])
def test_scaling_a_series_scales_its_forecast(scale):
    series = [np.array(each, float) for each in awkward_series().values()]
    plain, scaled = (figures(forecast([k * each for each in series], 10)) for k in (1, scale))
    sizes = np.abs(plain).max(axis=(0, 2), keepdims=True) + 1e-9
    assert scaled / scale / sizes == approx(plain / sizes, abs=1e-4)


@pytest.mark.parametrize(
    ("slope", "cycle"), [(0, 1), (2.5, 1), (-0.1, 1), (0, 7), (0.3, 7), (0, 11)]
)
def test_a_line_and_a_cycle_go_on_exactly(slope, cycle):
    steps = np.arange(130)
    values = 50 + slope * steps + np.random.default_rng(0).normal(0, 5, cycle)[steps % cycle]
    ahead = forecast([values[:100]], 30)
    assert ahead.mean[0] == approx(values[100:], rel=1e-5)
    assert ahead.sd.max() < 1e-3


def test_only_the_latest_points_are_read_and_a_far_horizon_stays_sane():
    values = 100 + 10 * np.sin(np.arange(2_000_000) * np.pi / 12)
    values += np.random.default_rng(0).normal(size=len(values))
    calendar = (24.0, 168.0), 24.0
    whole = forecast([values], 20_000, *calendar)
    values[:-LONGEST] = 0
    assert np.array_equal(forecast([values], 24, *calendar).mean[0], whole.mean[0, :24])
    assert 60 < whole.mean.min() < whole.mean.max() < 140


def test_steps_after_missing_last_points_are_counted_from_the_last_seen():
    values = seasonal_series(0, 70, 7)
    late = forecast([[*values, np.nan, np.nan]], 5)
    assert np.array_equal(figures(late), figures(forecast([values], 7))[..., 2:])


@pytest.mark.parametrize(
    ("draw", "mean", "median"),
    [
        (lambda random, size: random.lognormal(0, 0.8, size), np.exp(0.32), 1.0),
        (lambda random, size: random.poisson(0.2, size), 0.2, 0.0),
        pytest.param(
            lambda random, size: random.poisson(0.04, size) * random.gamma(2, 10, size),
            0.8,
            0.0,
            marks=pytest.mark.xfail(strict=True, reason="so lumpy a seller's mean is 16% too high"),
        ),
    ],
)
def test_the_mean_is_a_mean_and_the_median_a_median(draw, mean, median):
    ahead = forecast(list(draw(np.random.default_rng(0), (100, 300))), 7)
    assert ahead.mean.mean() == approx(mean, rel=0.1)
    assert ahead.at(0.0).mean() == approx(median, abs=0.1)


@pytest.mark.parametrize("lasting", [0.0, 1.0])
def test_its_intervals_and_its_paths_hold_what_they_claim(lasting):
    random = np.random.default_rng(0)
    shocks = random.normal(size=(300, 130))
    values = 100 + shocks + lasting * (shocks.cumsum(axis=1) - shocks)
    ahead, actual = forecast(list(values[:, :120]), 10, (1.0,), 0.0), values[:, 120:]
    assert ((ahead.at(-1.2816) < actual) & (actual < ahead.at(1.2816))).mean() == approx(
        0.8, abs=0.06
    )
    totals = np.array(
        [ahead.paths(row, random.normal(size=(200, 10))).sum(axis=1) for row in range(300)]
    )
    low, high = np.quantile(totals, [0.1, 0.9], axis=1)
    inside = ((low < actual.sum(axis=1)) & (actual.sum(axis=1) < high)).mean()
    # It cannot be sure that white noise will stay level, so there its totals are wide.
    assert 0.68 < inside < (0.92 if lasting else 0.96)


def test_it_follows_a_regressor_that_bends_and_its_fitted_values_ignore_the_future():
    random = np.random.default_rng(0)
    warmth = 15 + 6 * random.normal(size=414)
    expected = 100 + 3 * np.abs(warmth - 15)
    values = expected[:400] + random.normal(size=400)
    fit, unasked = (fit_of([values], regressors=[warmth[:400]]) for _ in range(2))
    assert fit.expected(14, warmth[None, None, 400:])[0] == approx(expected[400:], rel=0.03)
    assert np.array_equal(fit.fitted(), unasked.fitted(), equal_nan=True)
    assert fit.summary()["sigma"] == approx([1], abs=0.3)


def test_a_what_if_is_the_forecast_under_that_future():
    random = np.random.default_rng(0)
    prices = random.uniform(1, 2, (3, 107))
    fit, unasked = (
        fit_of(list(90 / prices[:, :100]), regressors=[prices[:, :100].ravel()]) for _ in range(2)
    )
    planned, dearer = prices[:, None, 100:], prices[:, None, 100:] * [[[1.0]], [[1.1]], [[1.0]]]
    before = fit.expected(7, planned)
    assert np.array_equal(fit.expected(7, dearer), unasked.expected(7, dearer))
    assert (fit.expected(7, dearer)[1] < before[1]).all()
    assert np.array_equal(fit.expected(7, planned), before)


def test_it_follows_a_driver_up_to_full_power():
    random = np.random.default_rng(0)
    speed = 6 + 2.5 * random.normal(size=1548)
    expected = np.clip((np.maximum(speed - 3, 0) / 6) ** 3, 0, 1)
    values = np.clip(expected + 0.03 * random.normal(size=1548), 0, 1)
    fit = fit_of([values[:1500]], (24.0, 168.0), 24.0, [speed[:1500]])
    assert np.abs(fit.expected(48, speed[None, None, 1500:])[0] - expected[1500:]).mean() < 0.04


def test_it_learns_the_days_before_and_after_a_flag():
    times = days(date(2022, 1, 1), 730)
    flag = np.zeros(730)
    flag[[*range(9, 700, 23), 720]] = 1
    lift = 1 + 0.5 * np.roll(flag, -1) - 0.6 * flag + 0.3 * np.roll(flag, 1)
    past, ahead = split_off(dated(times, weekly_pattern(times) * lift, 1, flag=flag), 14)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Pretrained(regressors="flag"))
    assert miss(mable.forecast(14, future=ahead), ahead[3:6]) < 0.07


def test_it_expects_an_order_when_one_is_due():
    random = np.random.default_rng(0)
    series = np.zeros((2, 30, 400))
    for since, rows in zip((1, 7), series, strict=True):
        for row in rows:
            row[-since - np.cumsum([0, *random.integers(7, 10, 40)])] = 50
    just_ordered, overdue = (forecast(list(x), 3, (1.0,), 0.0).mean.sum(1).mean() for x in series)
    assert 3 * just_ordered < overdue < 60  # a steady rate would give both the same


def test_it_follows_a_category_and_a_planned_closure():
    random, times = np.random.default_rng(1), days(date(2024, 1, 1), 300)
    promo = random.choice(["", "flyer", "tv"], 300, p=[0.7, 0.2, 0.1])
    is_open = 1.0 * (random.random(300) > 0.1)
    lift = np.select([promo == "flyer", promo == "tv"], [1.4, 2.0], 1.0)
    rows = dated(times, weekly_pattern(times) * lift * is_open, promo=promo, open=is_open)
    past, ahead = split_off(rows, 28)
    mable = nc.Panel(past, "id", "t", "y").model(m=nc.Pretrained(regressors=["promo", "open"]))
    assert miss(mable.forecast(28, future=ahead), ahead) < 0.05


def test_it_finds_a_fixed_date_unaided():
    times = days(date(2020, 1, 1), 4 * 365 - 5)
    is_shut = ((times.dt.month() == 12) & (times.dt.day() == 18)).to_numpy()
    past, ahead = split_off(dated(times, weekly_pattern(times) * (1 - 0.8 * is_shut)), 14)
    rows = nc.Panel(past, "id", "t", "y").model(m=nc.Pretrained()).forecast(14)
    assert miss(rows, ahead.filter(t=date(2023, 12, 18))) < 1


def test_it_follows_a_moving_holiday_if_it_is_told_the_country():
    times = days(date(2021, 1, 1), 3 * 365 + 97)
    easter_mondays = [date(2021, 4, 5), date(2022, 4, 18), date(2023, 4, 10), date(2024, 4, 1)]
    lift = 1 + times.is_in(easter_mondays).to_numpy()
    past, ahead = split_off(dated(times, weekly_pattern(times) * lift), 14)
    rows = nc.Panel(past, "id", "t", "y").model(m=nc.Pretrained(holidays="DE")).forecast(14)
    assert miss(rows, ahead.filter(t=easter_mondays[-1])) < 0.2


def test_a_table_does_not_depend_on_the_order_of_the_rows():
    times = days(date(2024, 1, 1), 120)
    rows = dated(times, weekly_pattern(times), count=50)
    first, second = (
        nc.Panel(each, "id", "t", "y").model(m=nc.Pretrained()).forecast(28)
        for each in (rows, rows.sort(pl.col("y")))
    )
    assert_frame_equal(first, second, check_exact=True)


@pytest.mark.parametrize(("kinds", "numbers"), [(12, 51), (14, 0), (12, 52)])
def test_it_says_which_regressors_it_cannot_read(kinds, numbers):
    times, random = days(date(2024, 1, 1), 200), np.random.default_rng(0)
    columns = {f"x{k}": random.random(200) for k in range(numbers)}
    columns["event"] = [f"e{t // 2 % kinds}" if t % 2 else "plain" for t in range(200)]
    panel = nc.Panel(dated(times, weekly_pattern(times), 1, **columns), "id", "t", "y")
    note = panel.model(m=nc.Pretrained(regressors=list(columns))).glance()["note"].item()
    assert ("count as plain: 2." in note) == ("12 categories of event" in note) == (kinds > 12)
    assert ("over 63" in note) == (kinds + numbers > 63)
