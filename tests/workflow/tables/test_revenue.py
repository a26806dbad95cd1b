"""The final forecast's units at their prices."""

from datetime import date, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from job.support import nightcast

SETTINGS = "input.index=day", "input.price=price", "forecast.final=naive", "accuracy.origins=0"
SPANS = "forecast.horizon=5", "forecast.totals=['1mo', 2]"
APRIL = [date(2024, 4, 1) + timedelta(k) for k in range(30)]


def store(name, units, prices, days=APRIL):
    """The days after its units have only a planned price."""
    count = max(len(units), len(prices))
    figures = {"units": units, "price": prices}
    columns = (pl.Series(x, y + [None] * (count - len(y)), pl.Float64) for x, y in figures.items())
    return pl.DataFrame({"store": name, "day": days[:count]}).with_columns(columns)


# To 25 April. One has planned a cut for the 27th, and the other raised its price on the 21st.
ROWS = pl.concat(
    [
        store("a", [12] + [10] * 24, [2] * 26 + [1] + [2] * 3),
        store("b", [3] + [4] * 24, [5] * 20 + [6] * 5),
    ]
)
APRIL_A, APRIL_B = 252 * 2 + 90, 79 * 5 + 20 * 6 + 120


def revenues(project, table, **where):
    return project.table(table).filter(**where)["revenue"].to_list()


def test_revenue_follows_the_units_and_adds_up(project):
    project.save(ROWS)
    (project.folder / "o.csv").write_text("store,start,end,factor\na,2024-04-27,2024-04-28,3\n")
    project.run(
        *SETTINGS,
        *SPANS,
        "hierarchy.structure=store",
        "forecast.overrides=o.csv",
        "run.chunk_size=1",
    )
    assert revenues(project, "final", store="a") == approx([20, 30, 60, 20, 20])
    assert revenues(project, "final", store="b") == approx([24] * 5)
    assert revenues(project, "final", level="Total") == approx([44, 54, 84, 44, 44])
    a = APRIL_A + 60
    assert revenues(project, "final_totals", over="1mo") == approx([a + APRIL_B, a, APRIL_B])
    assert revenues(project, "final_totals", over="2") == approx([98, 50, 48])
    assert "revenue 654.00" in nightcast("show", project.out, "--key", "store=a").out
    anew = nc.load(project.out).final_totals(["1mo", 2, 1]).remove(over="1")
    assert_frame_equal(anew, project.table("final_totals"), check_exact=True)


def test_the_job_python_and_a_saved_mable_agree(project, tmp_path):
    late = store("c", [1.1] * 23, [0.7] * 25)
    project.save(rows := pl.concat([ROWS, late]))
    project.run(*SETTINGS, *SPANS, "run.chunk_size=2")
    assert revenues(project, "final_totals", over="1mo") == approx([APRIL_A, APRIL_B, 30 * 0.77])
    mable = nc.Panel(rows, "store", "day", "units", price="price").model(naive=nc.Naive())
    assert_frame_equal(mable.final(5), project.table("final"), check_exact=True)
    nc.load(project.out).save(tmp_path / "saved")
    for each in (mable, nc.load(tmp_path / "saved")):
        totals = each.final_totals(["1mo", 2], horizon=5)
        assert_frame_equal(totals, project.table("final_totals"), check_exact=True)
    assert nc.load(project.out).final(2)["revenue"].to_list() == approx(
        [20, 10, 24, 24, 0.77, 0.77]
    )


def test_a_what_if_is_valued_at_its_own_price(project):
    project.save(ROWS)
    project.run(*SETTINGS, *SPANS, "hierarchy.structure=store")
    cut = pl.DataFrame({"store": "b", "day": APRIL[25:26], "price": 3.0})
    mable = nc.load(project.out)
    assert mable.final(future=cut).filter(h=1)["revenue"].to_list() == approx([32, 20, 12])
    assert mable.final_totals(1, future=cut)["revenue"].to_list() == approx([32, 20, 12])


def test_units_with_no_price_leave_no_sum_too_low(project):
    sold_out, never_sold = store("d", [5] * 20 + [0] * 5, []), store("e", [0] * 25, [])
    project.save(pl.concat([ROWS, sold_out, never_sold]))
    settings = *SETTINGS, *SPANS, "hierarchy.structure=store", "hierarchy.method=bottom_up"
    assert "1 series have units and no 'price', such as store=d" in project.run(*settings).err
    assert revenues(project, "final", h=1) == [44, 20, 24, 0, 0]
    assert revenues(project, "final_totals", over="1mo") == [None, APRIL_A, APRIL_B, None, 0]

    rows = pl.concat([ROWS, store("c", [1] * 25, [])])
    mable = nc.Panel(rows, "store", "day", "units", price="price").model(naive=nc.Naive())
    with pytest.warns(UserWarning, match="such as store=c"):
        assert mable.final(1)["revenue"].to_list() == [20, 24, None]


def test_a_month_shares_the_revenue_of_a_lone_series_weeks():
    weeks = [date(2024, 3, 4) + timedelta(weeks=k) for k in range(13)]
    rows = store("a", [70] * 10, [1] * 8 + [2, 3, 4, 5, 6], weeks).drop("store")
    mable = nc.Panel(rows, [], "day", "units", price="price").model(naive=nc.Naive())
    may = mable.final_totals("1mo", horizon=3)
    assert may["revenue"].item() == approx(50 * 2 + 70 * (3 + 4 + 5) + 50 * 6)


@pytest.mark.parametrize("name", ["revenue", "prices", "first"])
def test_a_key_may_have_the_name_of_a_figure(project, name):
    project.save(ROWS.rename({"store": name}))
    project.run(*SETTINGS, *SPANS, f"input.key={name}")
    assert revenues(project, "final_totals", over="1mo") == approx([APRIL_A, APRIL_B])
