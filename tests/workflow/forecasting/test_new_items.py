"""Series with no history: from their peers, or from a predecessor."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import nightcast as nc
from job.support import Project, assert_same_tables
from making import days, weekly_pattern
from nightcast.models.new_items import estimate, peers_of

TIMES, HORIZON = days(date(2024, 1, 1), 98), 14
IS_AHEAD = pl.col("t") >= TIMES[-HORIZON]
KEY = ["store", "item"]


def truth(items=240):
    """Store a is closed on Sundays. Every third item is new."""
    random = np.random.default_rng(0)
    kinds = random.choice(["tea", "jam"], items)
    sizes = np.where(kinds == "tea", 40, 400) * random.lognormal(0, 0.3, items)
    rows = (
        pl.DataFrame({"store": ["a", "b", "c"], "traffic": [1.0, 2.0, 4.0]})
        .join(pl.DataFrame({"item": range(items), "kind": kinds, "size": sizes}), how="cross")
        .join(pl.DataFrame({"t": TIMES, "week": weekly_pattern(TIMES)}), how="cross")
    )
    noise = random.normal(1, 0.05, rows.height)
    rows = rows.select(
        *KEY, "kind", "t", y=pl.col("traffic") * pl.col("size") * pl.col("week") * noise
    )
    return rows.remove(pl.col("t").dt.weekday() == 7, store="a")


def table(rows):
    is_new = pl.col("item") % 3 == 0
    return rows.filter(is_new == IS_AHEAD).with_columns(y=pl.when(~is_new).then("y"))


@pytest.mark.parametrize("common_end", [False, True])
def test_a_new_item_is_like_its_peers_with_honest_intervals(common_end):
    panel = nc.Panel(table(truth()), KEY, "t", "y", attributes="kind", common_end=common_end)
    mable = panel.model(m=nc.Pretrained(), naive=nc.Naive()).with_horizon(HORIZON)
    new = mable.glance().filter(pl.col("item") % 3 == 0)
    assert set(new.select("model", "spec", "status").rows()) == {
        ("m", "NEW ITEM", "fallback"),
        ("naive", None, "failed"),
    }
    forecast = mable.forecast().filter(pl.col("item") % 3 == 0)
    assert forecast["t"].min() == TIMES[-HORIZON] and forecast.height == 240 * HORIZON
    scored = forecast.join(truth(), on=[*KEY, "t"], how="left")
    assert ((scored["hi_95"] == 0) == scored["y"].is_null()).all()
    scored = scored.drop_nulls("y")
    assert scored["mean"].sum() == approx(scored["y"].sum(), rel=0.2)
    assert 0.7 < scored.select(pl.col("y").is_between("lo_80", "hi_80").mean()).item() < 0.93
    totals = mable.totals().filter(pl.col("item") % 3 == 0)
    assert totals["mean"].sum() == approx(forecast["mean"].sum())
    assert (totals["hi_80"] / totals["lo_80"]).is_between(1.5, 4).all()
    assert mable.generate(times=2).filter(item=0)["value"].count() == 3 * 2 * HORIZON


def test_it_sells_nothing_before_its_first_row_and_an_empty_past_is_no_launch():
    rows = table(truth(9)).remove(pl.col("t") < TIMES[-5], item=0)
    rows = rows.with_columns(y=pl.when(pl.col("item") != 1).then("y"))
    mable = nc.Panel(rows, KEY, "t", "y").model(m=nc.Auto()).with_horizon(HORIZON)
    assert (mable.forecast().filter(store="b", item=0)["mean"] > 0).to_list() == [False] * 9 + [
        True
    ] * 5
    assert set(mable.glance().filter(item=1)["status"]) == {"failed"}


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path / "project")
    project.save(table(truth(9)))
    project.config.write_text("""
        forecast = { horizon = 7, totals = [7] }
        output = { report = true }
        models = { pretrained = {} }
        [input]
        path = "sales.parquet"
        key = ["store", "item"]
        index = "t"
        response = "y"
        attributes = ["kind"]
    """)
    return project


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_job_forecasts_them_in_any_chunks_and_on_an_update(project):
    project.run()
    expected = project.tables("totals")
    assert project.table("forecasts").filter(item=0).height == 21
    project.run("run.chunk_size=1")
    assert_same_tables(project.tables("totals"), expected)
    assert_frame_equal(nc.load(project.out).forecast(), project.table("forecasts"))
    assert nc.load(project.out).forecast(9).filter(item=0).height == 27
    project.run("run.mode=update")
    assert_frame_equal(project.table("forecasts"), expected["forecasts"])


def inheriting(links, rows=None):
    rows = table(truth(9)) if rows is None else rows
    return nc.Panel(rows, KEY, "t", "y", predecessors=pl.DataFrame(links)).model(m=nc.SNaive())


def test_an_heir_has_its_predecessors_history_through_any_chain():
    mable = inheriting({"item": [3, 0], "like_item": [0, 1], "factor": [None, 0.5]})
    first, heir, last = (mable.forecast(7).filter(item=k) for k in (1, 0, 3))
    assert heir["t"].equals(first["t"])
    assert last["mean"].to_list() == heir["mean"].to_list() == approx((first["mean"] / 2).to_list())
    assert "that of store=b, item=1" in mable.glance().filter(store="b", item=0)["note"].item()


def test_its_own_values_take_over():
    rows = truth(3).filter(~IS_AHEAD, (pl.col("item") != 2) | (pl.col("t") >= TIMES[-HORIZON - 3]))
    links = {"store": ["b"], "item": [2], "like_store": ["c"], "like_item": [1]}
    seen = inheriting(links, rows).augment().filter(store="b", item=2)["actual"]
    lent, own = rows.filter(store="c", item=1)["y"], rows.filter(store="b", item=2)["y"]
    assert seen.to_list() == [*lent.head(-3), *own]


@pytest.mark.parametrize(
    ("links", "advice"),
    [
        ({"item": [1, 2, 4], "like_item": [5, 4, 2]}, "circle, on line 3, 4"),
        ({"item": [1], "like_item": [1]}, "circle, on line 2"),
        ({"item": [0], "likeitem": [1]}, "no column 'like_item'"),
        ({"like_item": [1]}, "no column 'item'"),
        ({"item": [0, 3], "like_item": [1, 1], "factor": [1, 0]}, "Line 3 .* factor"),
        ({"item": [0], "like_item": [1], "factor": ["half"]}, "half"),
    ],
)
def test_a_wrong_table_of_predecessors_is_refused(links, advice):
    with pytest.raises(nc.InputError, match=advice):
        inheriting(links)


def test_the_job_reads_a_spreadsheets_file_and_warns_of_a_line_that_names_nothing(project):
    lines = "\ufeffItem ;Like_Item;Factor\r\n0; 1 ;0,5\r\n77;1;\r\n3;88;\r\n;;\r\n"
    (project.folder / "like.csv").write_text(lines, newline="")
    said = project.run("input.predecessors=like.csv").err
    assert "Line 3 of the predecessors names item=77" in said
    assert "Line 4 of the predecessors names item=88" in said and "Line 5" not in said
    heir, first = (project.table("forecasts").filter(item=k)["mean"].sum() for k in (0, 1))
    assert heir == approx(first / 2)
    assert project.table("mable").filter(item=0)["note"].str.contains("its history is that").all()


@pytest.mark.parametrize("gaps", ["zero", "missing"])
def test_an_heir_does_not_end_with_its_predecessor(gaps):
    rows = table(truth(3)).filter(store="b").remove(pl.col("t") > TIMES[44], item=1)
    links = pl.DataFrame({"item": [0], "like_item": [1]})
    panel = nc.Panel(rows, KEY, "t", "y", predecessors=links, gaps=gaps, common_end=True)
    heir = panel.model(m=nc.Auto()).forecast(7).filter(item=0)
    assert heir["mean"].mean() == approx(rows.filter(item=1)["y"].mean(), rel=0.15)


def test_an_heir_does_not_borrow_what_its_predecessor_ignores():
    is_wrong = (pl.col("item") == 1) & (pl.col("t") == TIMES[70])
    rows = table(truth(3)).filter(store="b").with_columns(pl.col("y") * (1 + 99 * is_wrong))
    links, spans = pl.DataFrame({"item": [0], "like_item": [1]}), [{"start": TIMES[70], "item": 1}]
    panel = nc.Panel(rows, KEY, "t", "y", predecessors=links, ignore=spans)
    heir, first = (panel.model(m=nc.Mean()).forecast(1).filter(item=k)["mean"] for k in (0, 1))
    assert heir.item() == approx(first.item())


def test_an_heir_keeps_its_attributes_and_stays_new_if_there_is_nothing_to_borrow():
    rows = table(truth(9)).with_columns(kind=pl.col("item").cast(str))
    links = pl.DataFrame({"item": [0, 3], "like_item": [1, 6]})
    panel = nc.Panel(rows, KEY, "t", "y", attributes="kind", predecessors=links)
    assert panel._data.attributes["kind"].cast(int).equals(panel._data.keys["item"])
    specs = panel.model(m=nc.Pretrained()).glance().filter(store="b")["spec"]
    assert (specs == "NEW ITEM").arg_true().to_list() == [3, 6]


def test_an_item_is_new_among_series_that_have_blank_future_rows_too():
    rows = (
        truth(6)
        .filter(IS_AHEAD | (pl.col("item") > 0))
        .with_columns(y=pl.when(~IS_AHEAD).then("y"))
    )
    mable = nc.Panel(rows, KEY, "t", "y").model(m=nc.Pretrained())
    assert set(mable.glance().filter(item=0)["spec"]) == {"NEW ITEM"}


def test_a_file_of_predecessors_may_hold_no_number(tmp_path):
    path = tmp_path / "like.csv"
    path.write_text("Range review,\n\nitem,like_item\nchai,tea\njelly,jam\n")
    rows = pl.DataFrame(
        {"item": ["tea", "jam", "chai", "jelly"], "t": [1, 1, 2, 2], "y": [3.0, 4.0, None, None]}
    )
    read = nc.Panel(rows, "item", "t", "y", predecessors=path).to_frame()
    assert dict(read.select("item", "y").rows()) == {"chai": 3, "jam": 4, "jelly": 4, "tea": 3}


def test_a_combination_forecasts_a_new_item_if_a_member_does():
    models = {"m": nc.Pretrained(), "naive": nc.Naive()}
    blends = {"both": nc.Combination(members=list(models)), "none": nc.Combination(members="naive")}
    mable = nc.Panel(table(truth(6)), KEY, "t", "y").model(**models, **blends).with_horizon(7)
    statuses = mable.glance().filter(store="b", item=0)["status"]
    assert statuses.to_list() == ["fallback", "failed", "fallback", "failed"]
    for rows in (mable.forecast(), mable.totals(), mable.explanation()):
        own, blended = rows.filter(store="b", item=0).partition_by("model", include_key=False)
        assert_frame_equal(blended, own)


@pytest.mark.parametrize("gaps", ["zero", "missing"])
def test_a_new_item_has_paths_and_an_explanation_without_calibration(gaps):
    panel = nc.Panel(table(truth(6)), KEY, "t", "y", gaps=gaps)
    mable, new = panel.model(m=nc.Pretrained(intervals="normal")), {"store": "b", "item": 0}
    paths, median = mable.generate(1, times=400).filter(**new), mable.forecast(1).filter(**new)
    assert paths["value"].median() == approx(median["median"].item(), rel=0.3)
    assert mable.explanation(1).filter(**new)["term"].to_list() == ["level", "new item"]


@pytest.mark.parametrize("seed", range(3))
def test_peers_that_sell_next_to_nothing_do_not_raise_a_new_items_mean(seed):
    sizes = np.random.default_rng(seed).gamma(0.5, 1000, 80)
    stores, items = np.indices((3, 80)).reshape(2, -1)
    mean = ((1 + stores) * sizes[items])[:, None]
    peers = peers_of(np.array([stores, items], float), mean, 0.1 * mean, mean < 0)
    with np.errstate(all="ignore"):
        found = estimate(peers, np.array([[0.0, 2.0], [99.0, 99.0]]))
    assert found.mean[:, 0] == approx([sizes.mean(), 3 * sizes.mean()], rel=0.05)
