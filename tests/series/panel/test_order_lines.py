"""A log of order lines: failed feeds, closed days, stock-outs, renames and ways to aggregate."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import nightcast as nc
from making import WEEK, days

STORE, ITEM, T, Y = map(pl.col, ("store", "item", "t", "y"))
FIRST, LENGTH = date(2024, 1, 1), 150
LAST = FIRST + timedelta(LENGTH - 1)
KEY = ["store", "item"]


def sales(rate, items=20, seed=0):
    times, random = days(FIRST, LENGTH), np.random.default_rng(seed)
    rows = pl.DataFrame({"store": list("abc")}).join(
        pl.DataFrame({"item": range(items)}), how="cross"
    )
    rows = rows.join(times.to_frame("t"), how="cross").with_columns(aisle=ITEM % 2)
    week = WEEK[rows["t"].dt.weekday().to_numpy() - 1]
    return rows.with_columns(y=random.poisson(rate * week).astype(float))


def panel(rows, **options):
    return nc.Panel(rows, KEY, "t", "y", attributes="aisle", **options)


@pytest.mark.parametrize("silent", [STORE == "b", ITEM % 2 == 1], ids=["key", "attribute"])
@pytest.mark.parametrize("days_late", [1, 3])
def test_a_group_that_sent_nothing_is_late_though_its_slow_sellers_often_do(silent, days_late):
    rows = sales(0.6).filter(Y > 0)
    whole = panel(rows, gaps="zero", common_end=True).model(m=nc.Mean())
    lacking = rows.remove(silent, LAST - timedelta(days_late) < T)
    mable = panel(lacking, gaps="zero", common_end=True).model(m=nc.Mean())
    late = mable.anomalies().filter(kind="late").select(KEY)
    assert late.equals(rows.filter(silent).select(KEY).unique().sort(KEY))
    assert whole.anomalies().filter(kind="late").is_empty()
    expected = lacking.filter(silent)["y"].sum() / (LENGTH - days_late)
    assert mable.forecast(1).filter(silent)["mean"].sum() == approx(expected, rel=0.02)


@pytest.mark.parametrize("shut", [pl.lit(True), STORE == "b"], ids=["business", "store"])
def test_a_day_on_which_a_group_never_trades_is_closed_for_its_slow_sellers(shut):
    rows = sales(0.15).filter(Y > 0).remove(shut, T.dt.weekday() == 6)
    forecast = panel(rows, gaps="zero", common_end=True).model(m=nc.Mean()).forecast(7)
    is_shut = shut & (T.dt.weekday() == 6)
    assert set(forecast.filter(is_shut)["hi_95"]) == {0}
    assert forecast.remove(is_shut)["mean"].min() > 0


@pytest.mark.parametrize("model", [nc.TSLM(season=True), nc.ETS(), nc.Pretrained()], ids=str)
def test_demand_is_forecast_behind_capped_days_and_runs_of_no_stock(model):
    is_out = T.dt.ordinal_day() % 40 < 6
    rows = sales(50, items=3).with_columns(
        out=is_out | (Y >= 70), y=pl.when(is_out).then(0).otherwise(Y.clip(None, 70))
    )
    mable = panel(rows, stockout="out").model(m=model)
    forecast = mable.forecast(7)
    assert forecast["mean"].mean() == approx(50, rel=0.04)
    assert forecast["mean"].max() > 72
    assert mable.augment()["actual"].equals(rows["y"])


@settings(max_examples=10)
@given(st.integers(0, 99), st.sampled_from([0.3, 3, 300]))
def test_an_estimate_is_never_under_the_sales_and_counts_in_no_score(seed, rate):
    rows = sales(rate, items=1, seed=seed)
    rows = rows.with_columns(out=np.random.default_rng(seed).random(rows.height) < 0.2)
    mable = panel(rows, stockout="out").model(m=nc.Naive())
    fitted = mable.augment().with_columns(rows["out"], seen=pl.col("fitted").shift(-1).over(KEY))
    assert (
        (fitted.filter("out", pl.col("actual") > 0).select(pl.col("seen") >= pl.col("actual")))
        .to_series()
        .all()
    )
    assert fitted.filter("out")["residual"].count() == 0
    tested = rows.filter(LAST - timedelta(14) < T)
    assert mable.accuracy(14).filter(type="test")["n"].sum() == (~tested["out"]).sum()
    earlier = panel(rows.filter(LAST - timedelta(14) >= T), stockout="out").model(m=nc.Naive())
    assert earlier.accuracy(actuals=tested).filter(type="test")["n"].sum() == (~tested["out"]).sum()


@pytest.mark.parametrize("gaps", ["zero", "missing"])
def test_weeks_with_no_stock_start_no_ending(gaps):
    is_out = (ITEM == 0) & (LAST - timedelta(40) < T)
    rows = sales(50, items=2).with_columns(
        out=is_out.cast(int), y=pl.when(is_out).then(0).otherwise(Y)
    )
    mable = panel(rows, stockout="out", gaps=gaps).model(m=nc.Pretrained())
    assert mable.forecast(7).filter(item=0)["mean"].mean() == approx(50, rel=0.1)
    assert mable.anomalies().is_empty()


def test_a_mark_that_is_neither_true_nor_false_is_refused():
    with pytest.raises(nc.InputError, match="perhaps"):
        panel(sales(1, items=1).with_columns(out=pl.lit("perhaps")), stockout="out")


def renamed(days_ago):
    is_new = (ITEM == 0) & (LAST - timedelta(days_ago) < T)
    return sales(50, items=2).with_columns(item=pl.when(is_new).then(9).otherwise(ITEM))


RENAME = pl.DataFrame({"item": [9], "like_item": [0], "replaces": [True]})


@pytest.mark.parametrize("gaps", ["zero", "missing"])
@pytest.mark.parametrize("days_ago", [1, 60])
def test_a_renamed_item_is_forecast_once_as_if_it_had_kept_its_code(gaps, days_ago):
    model = nc.TSLM(season=True)
    mable = panel(renamed(days_ago), gaps=gaps, predecessors=RENAME).model(m=model)
    kept = panel(sales(50, items=2), gaps=gaps).model(m=model).forecast(7)
    forecast = mable.forecast(7)
    assert set(forecast["item"]) == {1, 9}
    assert forecast.filter(item=9)["mean"].equals(kept.filter(item=0)["mean"])
    assert set(mable.glance().filter(item=0)["status"]) == {"skipped"}
    assert mable.anomalies().filter(kind="late").is_empty()


def test_overrides_and_events_follow_a_rename():
    starts = [date(2024, 2, 1), LAST + timedelta(2)]
    events = pl.DataFrame({"name": "fair", "item": 0, "start": starts})
    rows = renamed(5).with_columns(Y + 500 * ((ITEM == 0) & (starts[0] == T)))
    options = {"predecessors": RENAME, "events": events}
    mable = panel(rows, **options).model(m=nc.TSLM(season=True, regressors="fair"))
    plan = pl.DataFrame({"store": ["a"], "item": [0], "start": [LAST + timedelta(1)], "value": [7]})
    final = mable.final(2, overrides=plan).filter(item=9)
    assert final.filter(h=2)["value"].min() > 450
    assert final.filter(pl.col("value") == 7).select("store", "h").rows() == [("a", 1)]


def test_a_column_that_is_nearly_called_replaces_warns():
    with pytest.warns(UserWarning, match="'replace' and none called 'replaces'"):
        panel(renamed(5), predecessors=RENAME.rename({"replaces": "replace"}))


@given(st.permutations(range(5)))
@settings(max_examples=5)
def test_lines_are_counted_or_the_last_is_taken_in_any_order(order):
    times = [
        datetime(2024, 1, day, hour) for day, hour in ((1, 0), (1, 9), (2, 8), (2, 17), (2, 23))
    ]
    lines = pl.DataFrame({"t": times, "y": [3.0, 4.0, 8.0, 6.0, None], "id": list("vwxyz")})[order]
    options = {"index": "t", "interval": "1d", "unfinished": "keep"}
    last = nc.Panel(lines, response="y", aggregate="last", **options)
    assert last.to_frame()["y"].to_list() == [4, 6]
    counted = nc.Panel(lines, response="id", aggregate="count", **options)
    assert counted.to_frame()["id"].to_list() == [2, 3]


def test_the_track_record_leaves_out_a_stock_out(project):
    rows = sales(50, items=1).with_columns(out=(STORE == "a") & (T == LAST))
    project.config.write_text(
        'input = { path = "sales.parquet", key = "store", index = "t", response = "y", '
        'stockout = "out" }\nmodels.mean = {}'
    )
    for known in (rows.filter(T < LAST), rows):
        project.save(known)
        project.run()
    assert project.table("track_record")["store"].to_list() == ["b", "c"]


def test_a_factor_converts_a_replaced_codes_stock_and_keeps_its_revenue():
    rows = renamed(5).with_columns(price=pl.when(ITEM == 9).then(4.0).otherwise(2.0))
    late_old = rows.filter(T == LAST, item=9).with_columns(item=0 * ITEM, price=2.0)
    rows, links = pl.concat([rows, late_old]), RENAME.with_columns(factor=0.8)
    mable = panel(rows, predecessors=links, price="price").model(m=nc.Mean())
    stock = pl.DataFrame({"store": "a", "item": [0, 9], "on_hand": [20, 1]})
    with pytest.warns(UserWarning, match="no order"):
        orders = mable.orders(stock, lead_time=1, service=0.9)
    assert orders.filter(store="a", item=9)["on_hand"].item() == 17
    month = mable.final_totals("1mo", horizon=2)["revenue"].sum() - mable.final(2)["revenue"].sum()
    assert month == approx(rows.filter(T.dt.month() == 5).select(Y.dot("price")).item())


def test_a_future_heirs_borrowed_history_is_no_anomaly_and_its_empty_row_delays_nothing():
    launch = (
        sales(50, items=1).filter(T == LAST).with_columns(T + timedelta(5), item=ITEM + 9, y=None)
    )
    rows = pl.concat([sales(50, items=2).with_columns(price=2.0), launch], how="diagonal_relaxed")
    mable = (
        panel(rows, predecessors=RENAME, price="price").aggregate("store * item").model(m=nc.Mean())
    )
    assert mable.forecast(7)["t"].min() == LAST + timedelta(1)
    assert mable.anomalies().filter(item=9).is_empty()


def test_the_job_warns_of_slow_sellers_that_lack_a_common_end(project):
    project.config.write_text(
        'input = { path = "sales.parquet", key = ["store", "item"], index = "t", response = "y", '
        'gaps = "zero" }\nmodels.mean = {}'
    )
    project.save(sales(0.1).filter(Y > 0))
    assert "set common_end = true" in project.run().err
    assert "common_end" not in project.run("input.common_end=true").err
