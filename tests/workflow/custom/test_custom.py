"""A user's function as a model, and as a member of `auto`."""

import logging
from datetime import date
from statistics import NormalDist

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from making import dated, days, long_frame, panel_of, recent_mean, split_off

CURVE = np.exp(np.random.default_rng(0).normal(0, 0.3, 200))  # no history foretells it


def on_a_curve(count=60, length=90, noise=0.03, seed=1):
    random = np.random.default_rng(seed)
    sizes = random.uniform(50, 500, count)
    rows = {
        f"s{k:02d}": x * CURVE[:length] * random.normal(1, noise, length)
        for k, x in enumerate(sizes)
    }
    return split_off(long_frame(rows), 6)


def knowing(history, future, quantiles):
    curve = pl.col("t").replace_strict(range(len(CURVE)), CURVE)
    sizes = history.group_by("id").agg(size=(pl.col("y") / curve).mean())
    return future.join(sizes, on="id").with_columns(mean=pl.col("size") * curve)


def useless(history, future, quantiles):
    return recent_mean(history, future, quantiles).with_columns(pl.col("mean") * 1.7)


def scored(past, ahead, **models):
    forecasts = nc.Panel(past, "id", "t", "y").model(**models).forecast(6).join(ahead, ["id", "t"])
    scores = forecasts.group_by("model").agg(
        error=(pl.col("mean") - pl.col("y")).abs().mean(),
        inside=pl.col("y").is_between("lo_95", "hi_95").mean(),
    )
    return {row["model"]: row for row in scores.to_dicts()}


def test_auto_gives_a_good_member_the_weight_and_a_useless_one_none():
    found = scored(
        *on_a_curve(),
        boost=nc.Custom(function=knowing),  # also the name of one of its own
        bad=nc.Custom(function=useless),
        plain=nc.Auto(),
        helped=nc.Auto(members=["bad", "boost"]),
        hindered=nc.Auto(members="bad"),
    )
    assert found["helped"]["error"] < 1.25 * found["boost"]["error"] < 0.3 * found["plain"]["error"]
    assert found["hindered"]["error"] == approx(found["plain"]["error"], rel=0.01)
    assert 0.9 <= found["helped"]["inside"] <= 0.99


@pytest.mark.parametrize("noise", [0.002, 0.05, 0.25])
def test_a_function_that_gives_only_means_gets_intervals_that_hold(noise):
    panel = nc.Panel(on_a_curve(noise=noise)[0], "id", "t", "y")
    tested = panel.model(m=nc.Custom(function=knowing)).backtest(6, origins=4)
    assert 0.92 <= tested["actual"].is_between(tested["lo_95"], tested["hi_95"]).mean() <= 0.98


def test_quantiles_are_used_as_given_and_calibrated_on_request():
    def too_sure(history, future, quantiles):
        rows = knowing(history, future, quantiles)
        for p in quantiles:
            factor = 1 + 0.01 * NormalDist().inv_cdf(p)
            rows = rows.with_columns(
                (pl.col("mean") * factor).alias(f"q_{100 * p:g}".replace(".", "_"))
            )
        return rows

    past, ahead = on_a_curve(200)
    given = nc.Panel(past, "id", "t", "y").model(m=nc.Custom(function=too_sure)).forecast(6)
    assert (given["hi_95"] / given["mean"]).to_list() == approx([1.0196] * 1200, abs=1e-4)
    found = scored(past, ahead, m=nc.Custom(function=too_sure, intervals="calibrated"))
    assert 0.92 <= found["m"]["inside"] <= 0.98


def _raises(rows, is_bad):
    assert not rows.select(is_bad.any()).item(), "no such shop"
    return rows


FAULTS = {
    "no such shop": _raises,
    "no finite figure": lambda rows, is_bad: rows.remove(is_bad & (pl.col("t") % 2 == 0)),
    "finite figure for a step": lambda rows, is_bad: rows.with_columns(
        pl.when(~is_bad).then("mean")
    ),
    "two rows": lambda rows, is_bad: rows.vstack(rows.filter(is_bad)),
    "exploded": lambda rows, is_bad: rows.with_columns(pl.col("mean") * (1 + 1e9 * is_bad)),
}


@pytest.mark.parametrize("whole_panel", [False, True])
@pytest.mark.parametrize("note", FAULTS)
def test_a_fault_costs_one_series(note, whole_panel, caplog):
    def faulty(*given):
        return FAULTS[note](knowing(*given), pl.col("id") == "s03")

    panel = nc.Panel(on_a_curve()[0], "id", "t", "y")
    with caplog.at_level(logging.WARNING):
        mable = panel.model(m=nc.Custom(function=faulty, whole_panel=whole_panel)).with_horizon(6)
        rows, forecasts = mable.glance(), mable.forecast()
    (fallen,) = rows.filter(pl.col("status") != "ok").to_dicts()
    assert (fallen["id"], fallen["status"], note in fallen["note"]) == ("s03", "fallback", True)
    assert forecasts["hi_95"].is_between(10, 5000).sum() == 360
    assert caplog.text.count("Traceback") == (note == "no such shop")


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda *_: 1 / 0, "ZeroDivisionError"),
        (lambda *_: None, "returned NoneType"),
        (lambda _, future, __: future.with_columns(yhat=1), "without .'mean'."),
        (lambda history, future: future, "2 positional arguments"),
        (lambda _, future, __: future.with_columns(mean=pl.lit("many")), "InvalidOperation"),
    ],
)
def test_a_function_that_fails_everywhere_is_refused_with_the_contract(function, cause):
    with pytest.raises(nc.InputError, match=f'(?s){cause}.*history .*"id", "t", "y"'):
        panel_of({"a": CURVE, "b": CURVE}).model(m=nc.Custom(function=function))


def test_it_gets_its_columns_and_options_and_never_the_future_or_a_key_twice():
    calls, times = [], days(date(2024, 1, 1), 60)
    columns = {"promo": np.resize(["tv", "no", "no"], 60), "visits": 1.5, "kind": "shop"}
    past, ahead = split_off(dated(times, np.ones(60), **columns), 5)

    def watching(history, future, quantiles, lift):
        calls.append((history, future))
        return future.to_pandas().assign(mean=lambda rows: 100 + lift * (rows["promo"] == "tv"))[
            ::-1
        ]

    terms = {"regressors": "promo", "past_regressors": "visits", "options": {"lift": 50}}
    panel = nc.Panel(past, "id", "t", "y", attributes="kind")
    mable = panel.model(m=nc.Custom(function=watching, whole_panel=True, **terms))
    forecasts = mable.forecast(5, future=ahead)
    assert forecasts["mean"].to_list() == [100 + 50 * (x == "tv") for x in ahead["promo"]]
    assert mable.effects(5, future=ahead)["total"].to_list() == [50] * 3
    for history, future in calls:
        assert history.columns == ["id", "t", "y", "kind", "promo", "visits"]
        assert future.columns == ["id", "t", "promo"]
        assert history["t"].max() < future["t"].min()
        assert history["id"].n_unique() == 3 and not history.select("id", "t").is_duplicated().any()


def test_it_joins_a_combination_and_a_hierarchy():
    def by_node(history, future, quantiles):
        means = history.group_by("level", "id").agg(mean=pl.col("y").tail(8).median())
        return future.join(means, on=["level", "id"], nulls_equal=True)

    panel = nc.Panel(on_a_curve(8)[0], "id", "t", "y").aggregate("id")
    models = {"mine": nc.Custom(function=by_node), "mean": nc.Mean()}
    mable = panel.model(**models, both=nc.Combination(members=list(models))).reconcile()
    sums = mable.forecast(3).group_by("level", "model", "t").agg(pl.sum("mean"), pl.min("sd"))
    total, leaves = (sums.filter(level=each).sort("model", "t") for each in ("Total", "id"))
    assert_frame_equal(total.select("mean"), leaves.select("mean"))
    assert sums["sd"].is_between(1, 2000).sum() == 18


def test_a_series_whose_function_fails_gets_honest_intervals_and_autos_own_members():
    def picky(history, future, quantiles):
        return _raises(knowing(history, future, quantiles), pl.col("id") == "s03")

    def never_in_backtests(history, future, quantiles):
        return _raises(knowing(history, future, quantiles), pl.col("t") < 84)

    models = {"mine": nc.Custom(function=picky), "other": nc.Custom(function=never_in_backtests)}
    past, ahead = on_a_curve(40, noise=0.005)
    mable = nc.Panel(past, "id", "t", "y").model(**models, auto=nc.Auto(members=list(models)))
    rows = mable.forecast(6).join(ahead, ["id", "t"]).filter(pl.col("model") != "other")
    widths = rows.with_columns(width=(pl.col("hi_95") - pl.col("lo_95")) / pl.col("mean"))
    assert widths.filter(id="s03")["width"].min() > 0.5 > 5 * widths.remove(id="s03")["width"].max()
    assert (
        "PRETRAINED" in mable.with_horizon(6).glance().filter(id="s03", model="auto")["members"][0]
    )


def test_a_whole_panel_is_never_trained_in_halves():
    def small(history, future, quantiles):
        assert history["id"].n_unique() < 5, "out of memory"
        return knowing(history, future, quantiles)

    with pytest.raises(nc.InputError, match="out of memory"):
        nc.Panel(on_a_curve(8)[0], "id", "t", "y").model(
            m=nc.Custom(function=small, whole_panel=True)
        )


def fixed(history, future, quantiles, levels):
    return future.with_columns(mean=pl.col("id").replace_strict(levels, return_dtype=pl.Float64))


def test_a_constant_series_may_be_forecast_to_move_but_not_surely_or_absurdly():
    panel = panel_of({"flat": np.full(30, 5), "unsold": np.zeros(30), "wild": np.zeros(30)})
    levels = {"flat": 8.0, "unsold": 0.2, "wild": 1e6}
    mable = panel.model(m=nc.Custom(function=fixed, options={"levels": levels})).with_horizon(1)
    forecast = mable.forecast()
    assert forecast["mean"].to_list() == [8, 0.2, 0]
    assert mable.glance()["status"].to_list() == ["ok", "ok", "fallback"]
    assert forecast["lo_95"][0] < 6


@pytest.mark.parametrize("held", [lambda x: x, lambda x: {("a", 1): x}])
def test_models_that_differ_only_inside_an_array_are_told_apart(held):
    def middle(history, future, quantiles, table):
        return future.with_columns(mean=(table["a", 1] if isinstance(table, dict) else table)[1000])

    tables = {"one": np.ones(2000), "two": 1.0 + (np.arange(2000) == 1000)}
    models = {k: nc.Custom(function=middle, options={"table": held(x)}) for k, x in tables.items()}
    both = nc.Combination(members=list(models), weights="backtest")
    mable = panel_of({"a": CURVE[:40]}).model(**models, both=both)
    assert mable.forecast(1)["mean"].to_list()[:2] == [1, 2]


@pytest.mark.parametrize("options", [{}, {"period": 2}])
def test_a_combination_of_functions_that_give_only_means_is_calibrated(options):
    both = nc.Combination(members="mine", **options)
    mable = nc.Panel(on_a_curve()[0], "id", "t", "y").model(
        mine=nc.Custom(function=knowing), m=both
    )
    rows = mable.forecast(3).filter(model="m")
    assert (rows["hi_95"] / rows["mean"]).max() < 1.2
