"""Judging another system's forecasts, and the tables and files that a planner keeps."""

import pickle
import sys
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from job.support import Project
from nightcast.job.results import workbook

FIRST, LENGTH = date(2025, 1, 6), 112
LAST = FIRST + timedelta(LENGTH - 1)
DAY, ITEM, UNITS, ORIGIN = map(pl.col, ("day", "item", "units", "origin"))
LEVELS = {"a": 1000, "b": 200, "c": 30, "d": 20}
PRICES = {"a": 0.1, "b": 1.0, "c": 100.0, "d": 1.0}
LAYOUT = {"key": "item", "index": "day", "response": "units", "attributes": ["group", "price"]}
CONFIG = """
forecast = {horizon = 7, final = "mean"}
accuracy = {origins = 6, against = "old"}
models = {mean = {}, old = {kind = "table", path = "old.csv"}}
[input]
path = "sales.parquet"
key = "item"
index = "day"
response = "units"
attributes = ["group", "price"]
price = "price"
"""


def sales():
    days, random = pl.date_range(FIRST, LAST, eager=True), np.random.default_rng(0)
    return pl.concat(
        pl.DataFrame(
            {"item": item, "day": days, "group": "xxyy"[k], "price": PRICES[item]}
        ).with_columns(units=pl.Series(level * random.normal(1, 0.05, LENGTH)))
        for k, (item, level) in enumerate(LEVELS.items())
    )


def old_forecasts(weeks=6):
    """Each week's, a fifth too high. They lack one item."""
    week = (LAST - DAY).dt.total_days() // 7
    rows = sales().filter(week < weeks, ITEM != "d")
    return rows.select("item", "day", origin=LAST - pl.duration(weeks=week + 1), mean=1.2 * UNITS)


def mable_of(path, **models):
    panel = nc.Panel(sales(), **LAYOUT, price="price")
    return panel.model(**{"mean": nc.Mean(), "old": nc.Table(path=path)} | models).with_horizon(7)


@pytest.fixture
def shop(tmp_path):
    project = Project(tmp_path)
    project.config.write_text(CONFIG)
    project.save(sales())
    old_forecasts().write_csv(tmp_path / "old.csv")
    return project


@pytest.fixture
def own_shop(shop):
    """With no other system."""
    text = CONFIG.replace(', old = {kind = "table", path = "old.csv"}', "")
    shop.config.write_text(text.replace('6, against = "old"', "0"))
    return shop


def test_a_table_is_scored_on_what_it_has_and_as_it_is(shop):
    rows = old_forecasts().remove(ITEM == "b", DAY.dt.weekday() == 2)
    rows = rows.remove(ITEM == "c", LAST - timedelta(7) == ORIGIN)
    wild = pl.when(ITEM == "a", DAY == LAST).then(1e9).otherwise("mean")
    rows = rows.with_columns(mean=wild, q_10=0.9 * wild, q_90=1.3 * wild)
    rows.write_csv(shop.folder / "old.csv")
    shop.run()
    backtest = shop.table("backtest").filter(model="old")
    found = backtest.select("item", "day", "origin", "mean", q_10="lo_80", q_90="hi_80")
    assert_frame_equal(found, rows)
    scores = shop.table("accuracy").filter(model="old", type="test")
    assert scores["n"].to_list() == [42, 36, 35, 0]
    assert scores["bias"][1:].to_list() == [approx(20), approx(20), None]
    tonight = shop.table("mable").filter(model="old")
    assert set(tonight["status"]) == {"failed"} and "table has no forecast" in tonight["note"][0]
    assert shop.table("forecasts")["model"].unique().item() == "mean"


def test_a_tables_origins_are_read_as_its_other_dates_show(shop):
    rows = old_forecasts().filter(date(2025, 4, 6) == ORIGIN)
    rows.write_csv(shop.folder / "old.csv", date_format="%d/%m/%Y", separator=";")
    backtest = mable_of(shop.folder / "old.csv").backtest(origins=3).filter(model="old")
    assert_frame_equal(backtest.select(rows.columns), rows)


def test_a_shop_that_is_shut_on_the_origins_day_is_scored_too(shop):
    is_shut = (ITEM == "a") & (DAY.dt.weekday() == 7)
    shop.save(sales().remove(is_shut))
    for day in (0, 1):
        rows = old_forecasts().remove(is_shut)
        rows = rows.with_columns(ORIGIN - pl.duration(days=(ITEM == "a") * day))
        rows.write_csv(shop.folder / "old.csv")
        shop.run(f"input.common_end={str(bool(day)).lower()}")
        scores = shop.table("accuracy").filter(model="old", type="test", item="a")
        assert scores.select("n", "bias").row(0) == (36, approx(20))


def test_a_comparison_is_on_the_points_that_both_have(shop):
    assert "mean against old: better. It won 6 of 6" in shop.run("accuracy.steps=[3,5]").out
    points = shop.table("backtest").filter(pl.col("h").is_between(3, 5), ITEM != "d", model="mean")
    miss, price = (pl.col("mean") - pl.col("actual")).abs(), ITEM.replace_strict(PRICES)
    wape, by_value = points.select(
        a=100 * miss.sum() / pl.sum("actual"),
        b=100 * (miss * price).sum() / (pl.col("actual") * price).sum(),
    ).row(0)
    comparison = shop.table("comparison")
    overall = comparison.row(0, named=True)
    assert (overall["wape"], overall["value_wape"]) == (approx(wape), approx(by_value))
    assert [overall[x] for x in ("against_wape", "against_bias", "against_value_wape")] == approx(
        [20] * 3
    )
    assert comparison.select("attribute", "label", "series", "n", "origins_won", "verdict")[
        :6
    ].rows() == [
        (None, None, 3, 54, 6, "better"),
        ("ABC class", "A", 1, 18, 6, "better"),  # c sells least but for one, and earns most
        ("ABC class", "B", 1, 18, 6, "better"),
        ("ABC class", "C", 1, 18, 6, "better"),
        ("group", "x", 2, 36, 6, "better"),
        ("group", "y", 1, 18, 6, "better"),
    ]
    assert comparison["volume"][1] == approx(points.filter(item="c")["actual"].sum())
    assert shop.table("accuracy").filter(type="test", model="mean")["n"].to_list() == [18] * 4
    assert shop.table("backtest")["h"].n_unique() == 7


def test_python_and_a_stored_run_give_the_same_comparison_and_its_verdicts(shop):
    shop.run("run.chunk_size=1")
    mable, stored = mable_of(shop.folder / "old.csv"), nc.load(shop.out)
    again = pickle.loads(pickle.dumps(mable))
    for found in (
        mable.comparison("old", origins=6),
        again.comparison("old", origins=6),
        stored.comparison(),
    ):
        assert_frame_equal(found, shop.table("comparison"), check_exact=True)
    assert stored.comparison("mean")["verdict"][0] == "worse"
    assert stored.comparison(origins=4)["verdict"][0] == "too few origins"
    is_even = (LAST - ORIGIN).dt.total_days() % 14 == 0
    rows = old_forecasts().with_columns(pl.col("mean") / pl.when(is_even).then(1.2).otherwise(1))
    rows.write_csv(shop.folder / "old.csv")
    mixed = mable_of(shop.folder / "old.csv").comparison("old", origins=6).row(0, named=True)
    assert (mixed["origins_won"], mixed["verdict"]) == (3, "no clear difference")


def test_a_table_can_be_a_member_or_the_final_forecast_but_is_never_the_best(shop):
    days = pl.date_range(LAST + timedelta(1), LAST + timedelta(7), eager=True)
    tonight = pl.DataFrame({"item": "a", "day": days, "origin": LAST, "mean": 2000.0})
    partly = tonight.head(3).with_columns(item=pl.lit("b"))
    twice = pl.concat([tonight] * 2).with_columns(item=pl.lit("c"))
    exact = old_forecasts().with_columns(pl.col("mean") / 1.2)
    pl.concat([exact, tonight, partly, twice]).write_parquet(path := shop.folder / "old.parquet")
    mable = mable_of(path, both=nc.Combination(members=["mean", "old"]))
    rows = mable.glance()
    assert rows.filter(model="old")["status"].to_list() == ["ok", "fallback", "failed", "failed"]
    assert "Steps that the table lacks: 4" in rows.filter(model="old")["note"][1]
    assert "more than one" in rows.filter(model="old")["note"][2]
    assert "member old fell back" in rows.filter(model="both")["note"][1]
    assert mable.forecast().filter(model="both", item="a")["mean"][0] == approx(1500, rel=0.01)
    assert mable.final(model="old")["value"].to_list() == [2000] * 10
    assert "old" not in mable.final()["model"]
    stock = pl.DataFrame({"item": list(LEVELS), "on_hand": 0})
    with pytest.warns(UserWarning, match="3 series get no order"):
        mable.orders(stock, lead_time=2, review=2, service=0.9, model="old")
    stand_ins = mable_of(path, old=nc.Table(path=path, fallback=True)).forecast()
    assert stand_ins.filter(model="old").height == 28


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("accuracy.against=olde", "Did you mean 'old'"),
        ("accuracy.origins=0", "origins of 1 or more"),
        ("accuracy.steps=[5,8]", "the horizon is 7"),
        ("accuracy.steps=[5,2]", "the first and the last step"),
        ("models.old.path=sales.parquet", "no column 'origin'"),
        ("models.old.path=none.csv", "no data file"),
        ("models.old.transform=log", "it has no transform"),
        ("hierarchy.structure=item", "without the hierarchy"),
    ],
)
def test_check_refuses_what_cannot_be_compared(shop, setting, message):
    assert message in " ".join(shop.run(setting, command="check", status=2).err.split())


def test_a_table_that_shares_no_origin_with_the_backtests_gets_a_warning(shop):
    said = shop.run("forecast.horizon=5", "accuracy.step=7", command="check").err
    assert f"Its latest is {LAST - timedelta(7)}, and theirs is {LAST - timedelta(5)}" in said


def test_the_archive_outlives_its_runs_and_is_read_as_a_table(own_shop):
    shop, finals = own_shop, []
    (shop.folder / "overrides.csv").write_text(f"item,start,factor\na,{LAST},2\n")
    settings = "output.archive=true", "output.keep=1", "forecast.overrides=overrides.csv"
    for weeks, structure in ((3, "group/item"), (2, None), (1, None), (1, None)):
        shop.save(sales().filter(LAST - timedelta(7 * weeks) >= DAY))
        shop.run(*settings, *[f"hierarchy.structure={structure}"] * bool(structure))
        finals.append(
            shop.table("final").drop_nulls("item").select("item", "day", "value", "hi_95")
        )
    shop.save(sales())
    shop.run(*settings, "gates.max_mase=0", status=3)
    assert len(list((shop.out / "archive").iterdir())) == 3 > len(shop.runs())
    backtest = mable_of(shop.out / "archive").backtest(origins=3).filter(model="old")
    found = backtest.select("item", "day", value="mean", hi_95="hi_95")
    assert_frame_equal(found, pl.concat(finals[:3]).sort("item", "day"))


def test_the_archive_of_an_output_in_a_bucket(own_shop, bucket):
    own_shop.run("output.archive=true", f"output.path={bucket.url}/out")
    rows = pl.read_parquet(bucket.get(f"out/archive/{LAST}.parquet"))
    assert rows.columns[:5] == ["item", "day", "origin", "mean", "baseline"]
    mable = mable_of(f"{bucket.url}/out/archive")
    assert mable.forecast().filter(model="old")["mean"].equals(rows["mean"])


def test_series_has_the_latest_attributes_and_the_times_of_its_values(own_shop):
    rows = sales().remove(ITEM == "b", ~DAY.is_between(date(2025, 2, 1), date(2025, 3, 1)))
    moved = pl.when(ITEM == "a", DAY == LAST).then(pl.lit("z")).otherwise("group")
    rows = rows.with_columns(group=moved, units=pl.when(ITEM != "d").then(UNITS))
    own_shop.save(rows)
    own_shop.run("input.gaps=zero", "input.common_end=true")
    assert own_shop.table("series").rows()[:2] == [
        ("a", "z", 0.1, FIRST, LAST),
        ("b", "x", 1.0, date(2025, 2, 1), date(2025, 3, 1)),
    ]
    own_shop.run("hierarchy.structure=group/item")
    series = own_shop.table("series")
    assert series.columns == ["level", "group", "item", "price", "first_time", "last_time"]
    assert series.filter(item="d").row(0)[3:] == (1.0, None, None)


def cells_of(path, sheet):
    return pl.read_excel(path, sheet_name=sheet, infer_schema_length=None)


def test_the_workbook_has_the_plan_and_its_text_stays_text(own_shop, monkeypatch):
    names = {"a": "=1+1", "b": "007", "c": "http://x.test", "d": "<r><t>x</t></r>"}
    own_shop.save(sales().with_columns(ITEM.replace(names)))
    pl.DataFrame({"item": names.values(), "on_hand": 5}).write_csv(own_shop.folder / "stock.csv")
    settings = [
        "output.excel=true",
        "orders.stock=stock.csv",
        "orders.lead_time=1",
        "orders.service=0.9",
    ]
    own_shop.run(*settings)
    path = own_shop.latest / "plan.xlsx"
    for name, unused in (("final", "comment"), ("orders", "note")):
        expected = own_shop.table(name).drop(unused)
        assert_frame_equal(cells_of(path, name).drop(unused), expected, check_dtypes=False)
    with zipfile.ZipFile(path) as book:
        assert not any(x in book.read("xl/worksheets/sheet1.xml") for x in (b"<f>", b"hyperlink"))
    monkeypatch.setattr(workbook, "MOST_ROWS", 27)
    assert "final has 28 rows" in own_shop.run(*settings).err
    assert "final has 28 rows" in cells_of(path, "final").columns[0]
    assert cells_of(path, "orders").height == 4


def test_the_workbook_shows_local_times_and_every_digit_of_a_code(own_shop):
    hours = pl.datetime_range(
        datetime(2025, 1, 1), datetime(2025, 1, 3), "1h", time_zone="Asia/Tokyo", eager=True
    )
    own_shop.save(sales().head(49).with_columns(day=hours, item=10**17 + 1))
    own_shop.run("output.excel=true", "output.archive=true")
    first = cells_of(own_shop.latest / "plan.xlsx", "final").row(0)
    assert first[:2] == (str(10**17 + 1), datetime(2025, 1, 3, 1))
    assert pl.read_parquet(own_shop.out / "archive")["origin"].unique().item() == hours[-1]


@pytest.mark.parametrize("option", ["excel", "archive"])
def test_both_need_a_final_forecast(own_shop, option):
    own_shop.config.write_text(own_shop.config.read_text().replace(', final = "mean"', ""))
    assert "Set forecast.final" in own_shop.run(f"output.{option}=true", status=2).err


def test_the_workbook_needs_its_extra(own_shop, monkeypatch):
    monkeypatch.setitem(sys.modules, "xlsxwriter", None)
    assert "nightcast[excel]" in own_shop.run("output.excel=true", status=2).err
