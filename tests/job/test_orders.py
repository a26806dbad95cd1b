"""Orders as a planner gets them: from a config, from Python and from a stored run."""

import sqlite3
from contextlib import closing
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from job.support import Project

FIRST, LENGTH = date(2025, 1, 6), 140
LAST = FIRST + timedelta(LENGTH - 1)  # a Sunday
DAY, ITEM = pl.col("day"), pl.col("item")
LAYOUT = {"key": "item", "index": "day", "response": "units"}
CONFIG = """
input = {path = "sales.parquet", key = "item", index = "day", response = "units"}
models.mean = {}
forecast = {horizon = 14, final = "mean"}
accuracy.origins = 0
orders = {stock = "stock.csv", lead_time = 2, review = 3, service = 0.95}
"""


def ahead(days):
    return LAST + timedelta(days)


def sales(**levels):
    """A number is sold every day. A pair is the mean and sd of normal demand."""
    days, random = pl.date_range(FIRST, LAST, eager=True), np.random.default_rng(0)
    return pl.concat(
        pl.DataFrame({"item": item, "day": days, "units": random.normal(mean, sd, LENGTH)})
        for item, level in levels.items()
        for mean, sd in [level if isinstance(level, tuple) else (level, 0)]
    )


def stock_of(**on_hand):
    return pl.DataFrame({"item": list(on_hand), "on_hand": list(on_hand.values())})


def mable_of(rows, model=None, **options):
    return nc.Panel(rows, **LAYOUT, **options).model(mean=model or nc.Mean()).with_horizon(14)


def by_item(orders, name="order"):
    return dict(orders.select("item", name).rows())


@pytest.fixture
def shop(tmp_path):
    project = Project(tmp_path)
    project.config.write_text(CONFIG)
    project.save(sales(a=10, b=(50, 8), c=(20, 5)))
    stock_of(a=35, b=0, c=500).write_csv(tmp_path / "stock.csv")
    return project


def write(project, name, text):
    (project.folder / name).write_text(text)


def test_an_order_covers_its_cycle_less_what_will_be_left(shop):
    write(shop, "incoming.csv", f"item,due,quantity\na,{ahead(4)},4\na,{ahead(6)},100\n")
    said = shop.run("orders.incoming=incoming.csv", "output.database=sqlite:///plan.db").out
    a, b, c = shop.table("orders").to_dicts()
    # 15 are left at its arrival, and 4 come in time, for the 30 of its three days.
    assert a == {"item": "a", "order": 11, "arrives": ahead(3), "on_hand": 35, "incoming": 104} | {
        "demand": 50,
        "stockout_risk": 0,
        "note": None,
    }
    # What is lost before the order arrives is not ordered for.
    mean, sd = shop.table("forecasts").filter(item="b", h=1).select("mean", "sd").row(0)
    assert b["order"] == approx(3 * mean + 1.645 * sd * 3**0.5, abs=2)
    assert (b["demand"], b["stockout_risk"]) == (approx(5 * mean), approx(0.045, abs=0.0051))
    assert (c["order"], c["stockout_risk"]) == (0, 0)
    assert f"Orders: {11 + b['order']:.0f} units of 2 series." in said
    with closing(sqlite3.connect(shop.folder / "plan.db")) as database:
        assert database.execute('select sum("order") from orders').fetchone() == (11 + b["order"],)


@pytest.mark.parametrize("model", [nc.Naive(), nc.ETS(), nc.ARIMA(p=1, d=0, q=0, constant=True)])
def test_paths_have_the_spread_of_the_models_totals(model):
    rows = sales(a=(500, 20)).with_columns(pl.col("units").rolling_mean(4, min_samples=1))
    mable = mable_of(rows, model)
    for steps in (1, 10):
        total = mable.totals(steps, quantiles=[0.9]).row(0, named=True)
        orders = mable.orders(stock_of(a=0), lead_time=0, review=steps, service=0.9, pack=0.01)
        assert orders["order"].item() == approx(total["q_90"], abs=0.07 * total["sd"])


def test_each_series_has_its_own_terms_packs_and_minimum():
    terms = pl.DataFrame(
        {"item": [*"abcde"], "days": [0.0, 1.5, 4, None, 0], "case": [1.0, 12, 0.25, 1, 1]}
    ).with_columns(least=pl.Series([None, 40, 0, 0, 50]))
    rows = sales(a=10, b=10, c=0.1, d=10, e=10).join(terms, "item")
    mable = mable_of(rows, attributes=["days", "case", "least"])
    named = {"lead_time": "days", "pack": "case", "minimum": "least"}
    with pytest.warns(UserWarning, match="1 series get no order, such as item=d. Its 'days' is"):
        orders = mable.orders(stock_of(a=0, b=0, c=0, d=0, e=30), review=3, service=0.9, **named)
    assert by_item(orders) == {"a": 30, "b": 48, "c": 0.5, "d": None, "e": 0}
    assert orders["arrives"].to_list() == [ahead(1), ahead(3), ahead(5), None, ahead(1)]


def test_orders_follow_overrides_and_the_chosen_model(shop):
    write(shop, "overrides.csv", f"item,start,factor\na,{ahead(4)},3\n")
    shop.run("models.naive={}")
    before = shop.table("orders")
    shop.run("models.naive={}", "forecast.overrides=overrides.csv")
    after = shop.table("orders")
    assert (after["order"][0], after["demand"][0]) == (15 + 20, 50 + 20)
    assert after[1:].equals(before[1:])
    shop.run("models.naive={}", "forecast.final=naive")
    assert shop.table("orders")["order"][1] > before["order"][1]
    assert nc.load(shop.out).orders(model="mean").equals(before)


def test_the_job_python_and_a_stored_run_agree_on_costs_and_replays(shop):
    terms = {"lead_time": 2, "review": 3, "holding_cost": 0.1, "shortage_cost": 2}
    shop.config.write_text(CONFIG.replace("service = 0.95", "holding_cost=0.1, shortage_cost=2"))
    shop.run("orders.replay=4", "run.chunk_size=1")
    mable, stored = mable_of(pl.read_parquet(shop.folder / "sales.parquet")), nc.load(shop.out)
    stock = stock_of(c=500, b=0, a=35)
    for found in (mable.orders(stock, **terms), stored.orders(), stored.orders(stock)):
        assert_frame_equal(found, shop.table("orders"), check_exact=True)
    for found in (mable.order_replay(4, **terms), stored.order_replay()):
        assert_frame_equal(found, shop.table("order_replay"), check_exact=True)
    assert stored.orders(service=0.5).equals(
        mable.orders(stock, lead_time=2, review=3, service=0.5)
    )
    assert stored.orders(stock_of(a=0, b=0, c=0))["order"][0] == 30
    stored.save(shop.folder / "saved")
    assert nc.load(shop.folder / "saved").orders(pack=7)["order"][0] == 21


def test_closed_days_late_series_and_ended_ones():
    rows = sales(shut=10, late=10, ended=10, empty=10, **dict.fromkeys("uvwxyz", 10))
    rows = rows.remove(ITEM == "shut", DAY.dt.weekday().is_in([4, 7]))
    rows = rows.remove(ITEM == "late", ahead(-2) < DAY).remove(ITEM == "ended", ahead(-60) < DAY)
    rows = rows.with_columns(units=pl.when(ITEM != "empty").then("units"))
    stock = rows.select("item", on_hand=0).unique()
    with pytest.warns(UserWarning, match="series get no order"):
        orders = mable_of(rows).orders(stock, lead_time=2, review=3, service=0.9)
    found, notes = by_item(orders), by_item(orders, "note")
    assert [found[x] for x in ("shut", "late", "ended", "empty")] == [20, 30, None, None]
    assert orders["arrives"].drop_nulls().unique().to_list() == [ahead(3)]
    assert "ends before the table" in notes["ended"]
    assert "no forecast" in notes["empty"]


def test_a_series_with_no_stock_row_gets_no_order_and_a_warning(shop):
    write(shop, "stock.csv", "item,on_hand\na,5\nb,\nTotal,5\n")
    for said in (shop.run(command="check").out, shop.run().err):
        assert "2 series get no order, such as item=b. The stock table has no figure" in said
        assert "1 rows of the stock table name no series, and are not read. Line 4" in said
    assert by_item(shop.table("orders")) == {"a": 30, "b": None, "c": None}


def test_stock_files_are_read_as_a_spreadsheet_saves_them(shop):
    write(shop, "stock.csv", "Stock list\n\nOn Hand;ITEM;Bin\n12,5; A ;x\n;;\n0;b;y\n1.500,0;c;z\n")
    write(shop, "incoming.csv", f"Item;Due;Quantity\na;{ahead(3):%d.%m.%Y};2\na;13.01.2025;10\n")
    assert (
        "1 rows of the incoming table are overdue" in shop.run("orders.incoming=incoming.csv").err
    )
    orders = shop.table("orders")
    assert (orders["on_hand"].to_list(), orders["order"][0]) == ([12.5, 0, 1500], 26)
    steps = pl.DataFrame({"item": "a", "due": [3, 1], "quantity": [2, 10]})
    stock = stock_of(a=12.5, b=0.0, c=1500.0)
    assert nc.load(shop.out).orders(stock, incoming=steps).equals(orders)


@pytest.mark.parametrize("structure", [None, "item"])
def test_a_renamed_codes_stock_follows_it_and_only_leaves_are_ordered_for(shop, structure):
    rows = sales(old=10, new=10, b=10)
    shop.save(rows.filter((ITEM == "b") | ((ITEM == "old") == (ahead(-5) > DAY))))
    write(shop, "renames.csv", "item,like_item,replaces\nnew,old,true\n")
    write(shop, "stock.csv", "item,on_hand\nold,30\nnew,7\nb,0\n")
    settings = "run.chunk_size=1", "orders.replay=2", "accuracy.origins=1", "accuracy.against=mean"
    shop.run(
        "input.predecessors=renames.csv",
        "models.naive={}",
        *settings,
        *["hierarchy.structure=item"] * bool(structure),
    )
    assert shop.table("orders").select("item", "on_hand", "order").rows() == [
        ("b", 0, 30),
        ("new", 37, 13),
    ]
    assert shop.table("order_replay")["item"].to_list() == ["b", "b", "new", "new"]
    assert shop.table("comparison")["series"][0] == 2


def test_keys_may_have_the_names_of_the_tables_columns(shop):
    shop.save(sales(a=10).rename({"item": "order"}).with_columns(origin=7, First_Time=True))
    write(shop, "stock.csv", "order,origin,on_hand\na,007,35\n")
    settings = 'input.key=["order","origin"]', "input.attributes=First_Time", "output.archive=true"
    shop.run(*settings, "output.database=sqlite:///plan.db", "orders.replay=1")
    assert shop.table("orders").select("key_order", "key_origin", "order").row(0) == ("a", 7, 15)
    assert shop.table("series").columns[2:] == ["attribute_First_Time", "first_time", "last_time"]
    shop.run(*settings, "models.old.kind=table", "models.old.path=out/archive")
    assert shop.table("forecasts").filter(model="old")["mean"].to_list() == [10] * 14


def test_a_table_with_no_keys_is_ordered_for():
    mable = nc.Panel(np.full(30, 4.0)).model(mean=nc.Mean()).with_horizon(3)
    due = pl.DataFrame({"due": [mable.forecast()[1, 1]], "quantity": [3]})
    stock = pl.DataFrame({"on_hand": [6]})
    assert mable.orders(stock, incoming=due, lead_time=1, review=2, service=0.9)["order"][0] == 3


@pytest.mark.parametrize(
    ("setting", "stock", "message"),
    [
        ("orders.lead_time=12", "", "until step 15. The horizon is 14. Raise it to 15"),
        ("orders.lead_time=days", "", "lead_time of item=b is 20"),
        ("orders.pack=0", "", "pack: it is 0. Give a number that is above 0"),
        ("orders.pack=case", "", "pack must be above 0, but item=b has 0 in 'case'"),
        ("orders.pack=cases", "", "no attribute"),
        ("orders.service=95", "", "such as 0.95"),
        ("orders.holding_cost=1", "", "either service"),
        ("orders.review=1", "item,on_hand\na,1\nb,-2\n", "Line 3 of the stock table gives item=b"),
        ("orders.review=1", "item,on_hand\na,1\nA,2\n", "Lines 2 and 3 of the stock table"),
        ("orders.review=1", "item,on_hand\nb,1\na,lots\n", "Cannot read 'lots'"),
        ("orders.review=1", "sku,on_hand\na,1\n", "no column 'item'"),
        ("orders.incoming=stock.csv", "item,on_hand,due,quantity\na,1,,5\n", "has no 'due'"),
    ],
)
def test_bad_terms_and_files_are_refused_before_any_fitting(shop, setting, stock, message):
    is_b = (ITEM == "b").cast(int)
    shop.save(sales(a=10, b=10).with_columns(days=20 * is_b, case=1 - is_b))
    if stock:
        write(shop, "stock.csv", stock)
    for command in ("check", "run"):
        said = shop.run(setting, 'input.attributes=["days","case"]', command=command, status=2).err
        assert message in " ".join(said.split())
        assert "Read 2 series" not in said


def test_orders_need_a_final_forecast(shop):
    shop.config.write_text(CONFIG.replace(', final = "mean"', ""))
    assert "forecast.final" in shop.run(status=2).err


def test_a_replay_sees_only_the_past_and_scores_whole_cycles():
    """Demand doubles for the last two cycles, whose orders were placed before that."""
    rows = sales(a=10, gap=10).with_columns(units=pl.when(ahead(-4) < DAY).then(20).otherwise(10))
    rows = rows.remove(ITEM == "gap", ahead(-1) == DAY)
    found = mable_of(rows).order_replay(5, lead_time=2, review=2, holding_cost=1, shortage_cost=3)
    assert found.drop("model").rows() == [
        ("a", 5, approx(3 / 5), approx(1 - 40 / 140), 3, 40, 30 + 3 * 40),
        ("gap", 4, approx(3 / 4), approx(1 - 20 / 100), 3.75, 20, 30 + 3 * 20),
    ]


def test_a_replay_meets_its_service_level_and_needs_no_stock(shop):
    shop.config.write_text(CONFIG.replace('stock = "stock.csv"', "replay = 20"))
    shop.save(sales(**{f"i{k}": (50, 10) for k in range(40)}))
    shop.run("orders.service=0.9")
    replay = shop.table("order_replay")
    assert (replay["cycles"].unique().item(), "cost" in replay) == (20, False)
    assert replay["service"].mean() == approx(0.9, abs=0.03)
