"""Hierarchies whose members come and go, move, or are not what they seem."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import nightcast as nc
from making import WEEK, days

STORE, ITEM, T, Y = map(pl.col, ("store", "item", "t", "y"))
FIRST, LENGTH = date(2024, 1, 1), 140
LAST = FIRST + timedelta(LENGTH - 1)


def day(number):
    return FIRST + timedelta(number)


def chain(stores=4, items=("x",), ahead=0, seed=0):
    """Flat sales of about 100 a day."""
    random, times = np.random.default_rng(seed), days(FIRST, LENGTH + ahead)
    week = WEEK[times.dt.weekday().to_numpy() - 1]
    return pl.concat(
        pl.DataFrame({"store": f"s{k}", "item": item, "t": times}).with_columns(
            y=100 * week * random.normal(1, 0.03, len(times))
        )
        for k in range(stores)
        for item in items
    ).with_columns(y=pl.when(T <= LAST).then(Y))


def nodes(rows, structure="store", model=None, key=None, method="mint_shrink", **options):
    key = key or [x for x in ("store", "item") if x in structure]
    panel = nc.Panel(rows, key, "t", "y", **options).aggregate(structure)
    return panel.model(m=model or nc.TSLM(trend=True, season=True)).reconcile(method)


def weekly(forecast, **where):
    return forecast.filter(**where)["mean"].mean()


@pytest.mark.parametrize("method", ["mint_shrink", "ols", "top_down", "none"])
@pytest.mark.parametrize("written", ["absent", "absent as zero"])
def test_growth_by_new_stores_is_not_handed_to_the_flat_ones(method, written):
    opening = FIRST + pl.duration(days=15 * STORE.str.tail(1).cast(int))
    rows, gaps = chain(8).filter(opening <= T), "missing" if written == "absent" else "zero"
    mable = nodes(rows, method=method, gaps=gaps)
    forecast = mable.forecast(28)
    assert weekly(forecast, store="s0") == approx(100, rel=0.03)
    assert weekly(forecast, level="Total") == approx(800, rel=0.03)
    total = mable.augment().filter(level="Total")
    assert total["actual"].to_list() == approx(rows.group_by(T).agg(Y.sum()).sort(T)["y"].to_list())
    assert total["fitted"].to_list() == approx(total["actual"].to_list(), rel=0.12)


@pytest.mark.parametrize("method", ["mint_shrink", "ols", "none"])
def test_a_decline_by_closed_stores_is_not_either(method):
    closing = FIRST + pl.duration(days=30 + 15 * STORE.str.tail(1).cast(int))
    rows = chain(8).filter((closing > T) | (STORE > "s3"))
    forecast = nodes(rows, method=method, gaps="zero").forecast(28, lower=0)
    assert weekly(forecast, store="s7") == approx(100, rel=0.03)
    assert weekly(forecast, level="Total") == approx(400, rel=0.03)


def test_slow_sellers_late_first_sales_are_no_openings():
    rows = chain(60).with_columns(y=np.random.default_rng(0).poisson(0.1, 60 * LENGTH))
    mable = nodes(rows.filter(Y > 0), model=nc.Mean(), method="none", gaps="zero")
    assert weekly(mable.forecast(7), level="Total") == approx(rows["y"].sum() / LENGTH, rel=0.02)


@settings(max_examples=8)
@given(st.lists(st.integers(1, LENGTH - 10), min_size=2, max_size=2))
def test_a_backtest_of_a_sum_knows_of_no_later_opening(openings):
    rows = chain(3).filter(
        STORE.replace_strict(["s1", "s2"], list(map(day, openings)), default=FIRST) <= T
    )
    tested = nodes(rows, method="none").backtest(7).filter(level="Total")
    earlier = nodes(rows.filter(LAST - timedelta(7) >= T), method="none").forecast(7)
    assert tested["mean"].to_list() == approx(earlier.filter(level="Total")["mean"].to_list())


def regions():
    has_moved = (STORE == "s0") & (day(100) <= T)
    north = pl.when((STORE < "s2") & ~has_moved).then(pl.lit("north"))
    return chain().with_columns(region=north.otherwise(pl.lit("south")))


def test_a_store_that_changes_region_takes_its_history_along():
    mable = nodes(regions(), "region/store", attributes="region")
    forecast = mable.forecast(14)
    assert forecast.columns[:3] == ["level", "region", "store"]
    assert weekly(forecast, level="region", region="south") == approx(300, rel=0.03)
    assert mable.augment().filter(level="region", region="north")["actual"].mean() == approx(
        100, rel=0.03
    )
    later = chain(ahead=7).filter(T > LAST).select("store", "t", y=100.0)
    assert mable.accuracy(actuals=later).filter(type="test")["n"].to_list() == [7] * 7
    plan = pl.DataFrame({"region": ["north"], "start": [day(LENGTH)], "factor": [0.0]})
    final = mable.final(1, overrides=plan).filter(level="Total")
    assert final["value"].item() == approx(0.75 * final["baseline"].item(), rel=0.03)


def test_with_region_as_a_key_the_move_is_told_and_not_counted_twice():
    with pytest.warns(UserWarning, match="store=s0.*make region an attribute"):
        mable = nodes(regions(), "region * store", key=["region", "store"])
    assert weekly(mable.forecast(14), level="Total") == approx(400, rel=0.03)
    assert mable.glance().filter(region="north", store="s0")["status"].item() == "skipped"


def test_a_leaf_that_has_long_been_silent_is_told():
    with pytest.warns(UserWarning, match="store=s0.*still count in their sums"):
        nodes(chain().filter((STORE != "s0") | (day(30) > T)))


def test_an_items_new_category_holds_in_a_store_that_has_not_sold_it_since():
    rows = chain(2, "xy").remove(STORE == "s1", ITEM == "x", day(130) <= T)
    is_new = (ITEM == "x") & (day(135) <= T)
    rows = rows.with_columns(kind=pl.when(is_new).then(pl.lit("new")).otherwise(pl.lit("old")))
    options = {"structure": "kind/item * store", "attributes": "kind", "gaps": "zero"}
    assert set(nodes(rows, **options).glance().filter(item="x")["kind"]) == {"new"}
    with pytest.raises(nc.InputError, match="item = x is in both kind"):
        nodes(chain(2, "xy").with_columns(kind=STORE), **options)


@pytest.mark.parametrize("name", ["Total", "s9", "Gesamt"])
def test_a_row_of_totals_is_named_and_left_out_with_its_subtotals(name):
    rows = chain(3, "xyz").with_columns(Y.round())
    for key, other in ("store", "item"), ("item", "store"):
        sums = rows.group_by(other, "t").agg(Y.sum()).with_columns(pl.lit(name).alias(key))
        rows = pl.concat([rows, sums], how="diagonal")
    with pytest.warns(UserWarning, match=f"7 series, such as .*{name}.* are sums of others"):
        mable = nodes(rows, "store * item")
    assert weekly(mable.forecast(7), level="Total") == approx(900, rel=0.02)


def test_a_store_that_is_only_as_large_as_the_others_together_is_no_total():
    rows = chain(3).with_columns(Y * (1 + (STORE == "s0")))
    assert weekly(nodes(rows).forecast(7), level="Total") == approx(400, rel=0.02)


@pytest.mark.parametrize("method", ["mint_shrink", "none"])
def test_a_new_item_counts_in_its_sums_and_takes_nothing_from_the_others(method):
    rows = chain(3, ["x", "y", "new"], ahead=7).remove(ITEM == "new", T <= LAST)
    mable = nodes(rows, "store * item", nc.Pretrained(), method=method)
    forecast = mable.forecast(7)
    assert forecast["t"].min() == day(LENGTH)
    assert weekly(forecast, level="item", item="new") == approx(300, rel=0.15)
    assert weekly(forecast, level="item", item="x") == approx(300, rel=0.03)
    assert weekly(forecast, level="Total") == approx(900, rel=0.06)
    spread = {x: forecast.filter(level=x, h=1)["sd"].max() for x in ("Total", "item")}
    assert spread["Total"] >= 0.9 * spread["item"]


@pytest.mark.parametrize("method", ["mint_shrink", "none"])
@pytest.mark.parametrize("replaces", [True, False])
@pytest.mark.parametrize("launch", [100, LENGTH - 2, LENGTH + 3])
def test_an_heir_counts_once_from_its_launch(method, replaces, launch):
    rows = chain(2, ["x", "old", "heir"], ahead=7).remove(ITEM == "heir", day(launch) > T)
    rows = rows.remove(ITEM == "old", day(launch) <= T) if replaces else rows
    rows = rows.filter(Y.is_not_null() | ((ITEM == "heir") & (launch > LENGTH)))
    links = pl.DataFrame({"item": ["heir"], "like_item": ["old"], "replaces": [replaces]})
    mable = nodes(rows, "store * item", nc.SNaive(), method=method, predecessors=links)
    total = mable.forecast(7).filter(level="Total")
    items = 2 if replaces else 3
    assert total["mean"].to_numpy() == approx(200 * items * WEEK, rel=0.08)
    history = mable.augment().filter(level="Total")["actual"]
    assert history.to_list() == approx(
        rows.drop_nulls().group_by(T).agg(Y.sum()).sort(T)["y"].to_list()
    )
    tested = mable.backtest(7).filter(level="Total")
    assert tested["mean"].to_list() == approx(tested["actual"].to_list(), rel=0.08)


def test_sums_forecast_the_demand_behind_their_leaves_stock_outs():
    is_out = (STORE < "s2") & (T.dt.ordinal_day() % 3 == 0)
    rows = chain().with_columns(out=is_out, y=pl.when(is_out).then(0).otherwise(Y))
    for method in ("none", "mint_shrink"):
        mable = nodes(rows, method=method, stockout="out")
        assert weekly(mable.forecast(7), level="Total") == approx(400, rel=0.02)
    assert mable.accuracy(7).filter(type="test")["mape"].max() < 5


def priced():
    rows = chain(3, "xy", ahead=7)
    rows = rows.with_columns(price=np.random.default_rng(1).choice([0.8, 1.0], rows.height))
    return rows.with_columns(
        Y / pl.col("price") ** 2, price=pl.when(T > LAST).then(1).otherwise("price")
    )


@pytest.mark.parametrize("method", ["mint_shrink", "ols", "top_down", "bottom_up"])
def test_a_what_if_moves_its_leaves_as_they_would_alone_and_the_sums_follow(method):
    model, cut = nc.TSLM(season=True, regressors="price"), priced().filter(T > LAST, store="s0")
    cut, mable = cut.with_columns(price=0.8), nodes(priced(), "store * item", model, method=method)
    flat = nc.Panel(priced(), ["store", "item"], "t", "y").model(m=model)
    gain = (flat.forecast(7, future=cut)["mean"] - flat.forecast(7)["mean"]).sum()
    before, after = mable.forecast(7), mable.forecast(7, future=cut)
    assert after.filter(STORE != "s0").equals(before.filter(STORE != "s0"))
    assert gain > 500
    for where in ({"level": "Total"}, {"level": "item"}, {"level": "store * item"}):
        assert (after.filter(**where)["mean"] - before.filter(**where)["mean"]).sum() == approx(
            gain
        )
    paths = (mable.generate(7, times=5, future=x).filter(STORE != "s0") for x in (cut, None))
    assert next(paths).equals(next(paths))


def test_a_plan_for_the_leaves_alone_serves_their_sums():
    model, rows = nc.TSLM(season=True, regressors="price"), priced()
    apart = nodes(rows.filter(T <= LAST), "store * item", model)
    whole = nodes(rows, "store * item", model).forecast(7)
    assert apart.forecast(7, future=rows.filter(T > LAST)).equals(whole)


def test_a_structure_of_millions_of_nodes_is_refused():
    names = [f"k{k}" for k in range(20)]
    codes = np.random.default_rng(0).integers(0, 50, (2_000, 20))
    rows = pl.DataFrame(codes, names).join(pl.DataFrame({"t": [1, 2], "y": 1.0}), how="cross")
    with pytest.raises(nc.InputError, match="1,048,576 levels"):
        nc.Panel(rows, names, "t", "y").aggregate(" * ".join(names))
    with pytest.raises(nc.InputError, match="over 2,000,000 sums"):
        nc.Panel(rows, names[:12], "t", "y").aggregate(" * ".join(names[:12]))
