"""Each sale counts once: in a month that is in progress, and beside a row of totals."""

from datetime import date, timedelta

import polars as pl
import pytest
from pytest import approx

import nightcast as nc
from making import days

STORE, ITEM, T, Y = map(pl.col, ("store", "item", "t", "y"))


def may(day):
    return date(2024, 5, 1) + timedelta(day - 1)


def sales(items, first=-69, last=19):
    """10 a day in each of two stores. Rows after 19 May are a plan."""
    times = days(may(first), last + 1 - first)
    rows = pl.concat(
        pl.DataFrame({"store": store, "item": item, "t": times, "price": 2.0, "out": False})
        for store in "ab"
        for item in items
    )
    return rows.with_columns(y=pl.when(may(20) > T).then(10.0))


def links(*rows):
    return pl.DataFrame(list(rows), ["item", "like_item", "replaces"], orient="row")


def month(rows, structure, **options):
    panel = nc.Panel(rows, ["store", "item"], "t", "y", price="price", **options)
    if structure:
        return (
            panel.aggregate(structure)
            .model(m=nc.Mean())
            .reconcile()
            .final_totals("1mo", horizon=14)
        )
    return panel.model(m=nc.Mean()).final_totals("1mo", horizon=14)


def by_level(totals, name):
    return totals.group_by("level").agg(pl.sum(name))[name].to_list()


HEIRS = {
    "like": ([sales("xy"), sales("z", 15)], [("z", "x", False)], 2 * (19 + 19 + 5)),
    "rename ahead": ([sales("xy"), sales("z", 25, 25)], [("z", "x", True)], 2 * (19 + 19)),
    "like, then renamed": (
        [sales("xy"), sales("z", 5, 11), sales("w", 12)],
        [("z", "x", False), ("w", "z", True)],
        2 * (19 + 19 + 15),
    ),
}


@pytest.mark.parametrize("case", HEIRS)
def test_borrowed_history_is_no_part_of_the_month_so_far(case):
    parts, pairs, sold = HEIRS[case]
    flat, totals = (
        month(pl.concat(parts), x, predecessors=links(*pairs)) for x in ("", "store*item")
    )
    assert flat["actual_so_far"].sum() == 10 * sold
    assert by_level(totals, "actual_so_far") == [10 * sold] * 4
    assert by_level(totals, "value") == approx([flat["value"].sum()] * 4)
    assert totals["revenue"].to_list() == approx((2 * totals["value"]).to_list())


def test_a_sum_s_month_has_the_values_that_its_model_ignores():
    is_odd = (STORE == "a") & T.is_between(may(10), may(14))
    rows = sales("xy").with_columns(y=pl.when(is_odd).then(50.0).otherwise(Y))
    totals = month(rows, "store*item", ignore=[{"start": may(10), "end": may(14), "store": "a"}])
    assert by_level(totals, "value") == approx([31 * 40 + 10 * 40] * 4)


def test_a_late_day_does_not_repeat_a_stock_out():
    rows = sales("xy").filter((STORE == "b") | (may(18) > T))
    rows = rows.with_columns(out=(STORE == "a") & (may(10) <= T))
    rows = rows.with_columns(y=pl.when("out").then(0.0).otherwise(Y))
    totals = month(rows, "store*item", stockout="out")
    assert by_level(totals, "value") == approx([31 * 40 - 8 * 20] * 4)


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        (pl.concat([sales("xy"), sales("z", last=-20)]), {"stale_after": 7}, 40),
        (pl.concat([sales("xy"), sales("z", 10)]), {"predecessors": links(("z", "x", False))}, 60),
        (
            pl.concat([sales("x", last=9), sales("y"), sales("z", 10)]),
            {"predecessors": links(("z", "x", True))},
            40,
        ),
    ],
    ids=["stale", "like", "renamed"],
)
def test_a_row_of_totals_is_found_though_members_come_and_go(rows, options, expected):
    totals = rows.group_by(STORE, T).agg(Y.sum(), item=pl.lit("Total"))
    rows = pl.concat([rows, totals], how="diagonal")
    with pytest.warns(UserWarning, match="are sums of others"):
        nodes = nc.Panel(rows, ["store", "item"], "t", "y", **options).aggregate("store*item")
    forecast = nodes.model(m=nc.Mean()).reconcile().forecast(1)
    assert by_level(forecast, "mean") == approx([expected] * 4)
