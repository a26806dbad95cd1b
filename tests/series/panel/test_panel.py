import json
import pickle
from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf, nan
from numpy.testing import assert_array_equal

from nightcast.errors import InputError
from nightcast.series import (
    Inspection,
    Layout,
    PanelData,
    build_panel,
    inspect_rows,
    read_panel,
    survey,
    tidy,
    with_future,
)

LAYOUT = Layout(key="k", index="t", response="y")
PRICES = pl.DataFrame(
    {
        "k": [1, 1, 1, 1, 2, 2],
        "t": [date(2023, month, 1) for month in (1, 2, 3, 5, 1, 2)],
        "y": [1, 2, None, None, 3, 4],
        "price": [10, 20, 30, 50, 11, 21],
    }
)


@pytest.mark.parametrize(
    ("gaps", "values"), [("missing", [1, nan, nan, nan, 2, nan]), ("zero", [1, 0, 0, nan, 2, 0])]
)
def test_gaps(read, gaps, values):
    panel = read([0, 1, 3, 4, 5, 6], [None, 1.0, nan, inf, 2, None], gaps=gaps)
    assert_array_equal(panel.values, values)
    assert panel.starts.tolist() == [1]
    assert panel.notes.tolist() == ["Infinite values were taken as missing: 1."]


def test_a_series_with_no_value_keeps_its_rows(read):
    panel = read([1, 2, 1, 2], [None, None, 5, 6], k=list("aabb"))
    assert_array_equal(panel.values, [nan, nan, 5, 6])
    assert panel.notes.tolist() == [None, None]


@pytest.mark.parametrize(("rule", "value"), [("sum", 12), ("mean", 4), ("last", 3)])
def test_duplicates(read, rule, value):
    panel = read([1, 2, 1, 1, 1], [1, 9, None, 8, 3], duplicates=rule)
    assert panel.values.tolist() == [value, 9]


def test_duplicates_are_refused_with_an_example(read):
    with pytest.raises(InputError, match=r"k=b has more than one for t = 2\..*duplicates"):
        read([1, 2, 2], k=list("abb"))


@pytest.mark.parametrize(
    ("interval", "first", "values"),
    [
        ("1d", datetime(2023, 3, 24), [3, 0, 3, 4, 0, 0, 0, 0, 5]),
        ("bd", datetime(2023, 3, 24), [6, 4, 0, 0, 0, 5]),
        ("1w", datetime(2023, 3, 20), [6, 9]),
        ("1q", datetime(2023, 1, 1), [10, 5]),
        ("12h", datetime(2023, 3, 24), [1, 2, 0, 0, 0, 3, 4, *[0] * 9, 5]),
    ],
)
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_events_add_up(read, interval, first, values, zone):
    stamps = ["03-24 09:13", "03-24 23:59", "03-26 12:10", "03-27 00:10", "04-01 00:30"]
    times = pl.Series([datetime.fromisoformat(f"2023-{stamp}") for stamp in stamps])
    panel = read(times.dt.replace_time_zone(zone), interval=interval, aggregate="sum", gaps="zero")
    assert panel.values.tolist() == values
    assert panel.times([0], [0]).dt.replace_time_zone(None).item() == first


def test_a_common_end_and_stale_series(read, ahead):
    panel = read([1, 2, 7, 8, 9, 10], k=list("aabbcc"), common_end=True, stale_after=2)
    assert_array_equal(panel.values, [1, 2, 3, 4, nan, nan, 5, 6])
    assert panel.skipped.tolist() == [True, False, False]
    assert "last value, at 2," in panel.notes[0]
    assert ahead(panel, row=1) == ahead(panel, row=2) == [11, 12]


def test_a_column_per_series():
    frame = pl.DataFrame({"t": [1, 2], "north": [None, 2], "east": ["3,5", "4"]})
    panel = read_panel(frame, Layout(index="t", response="y", wide="series"))
    assert panel.keys.to_dict(as_series=False) == {"series": ["east", "north"]}
    assert panel.values.tolist() == [3.5, 4, 2]


def test_a_column_per_period(ahead):
    frame = pl.DataFrame({"k": ["a"], "Dec 2022": [1], "Jan 2023": [2.5], "Total": [3.5]})
    layout = Layout(key="k", index="t", response="y", wide="periods")
    panel = read_panel(frame, layout)
    assert (panel.values.tolist(), ahead(panel, 1)) == ([1, 2.5], [date(2023, 2, 1)])
    with pytest.raises(InputError, match="Fbe 2023"):
        read_panel(frame.rename({"Total": "Fbe 2023"}), layout)


def test_trailing_rows_with_regressors_are_the_future():
    panel = read_panel(PRICES, LAYOUT, ("price",))
    assert panel.regressors["price"].tolist() == [10, 20, 11, 21]
    assert_array_equal(panel.future["price"], [[30, nan, 50], [nan, nan, nan]])
    assert read_panel(PRICES, LAYOUT).lengths.tolist() == [5, 2]


def test_a_future_table_with_or_without_keys():
    plan = pl.DataFrame({"t": ["2023-02", "2023-04"], "PRICE": [0, 7]})
    panel = read_panel(PRICES, LAYOUT, ("price",), plan)
    assert_array_equal(panel.future["price"], [[30, 7, 50], [nan, 7, nan]])
    panel = with_future(panel, pl.DataFrame({"k": ["2", "x"], "t": "2023-03", "price": [8, 9]}))
    assert_array_equal(panel.future["price"], [[30, 7, 50], [8, 7, nan]])


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"t": ["2023-04"] * 2, "price": [1, 2]}, "more than one value of 'price' for k=1"),
        ({"t": ["2023-04"], "prize": [1]}, "future table has no column 'price'"),
        ({"t": [4], "price": [1]}, "same way"),
    ],
)
def test_bad_future_tables(plan, message):
    with pytest.raises(InputError, match=message):
        read_panel(PRICES, LAYOUT, ("price",), pl.DataFrame(plan))


@pytest.mark.parametrize("key", [(), ("series_values",)])
def test_the_stored_form_round_trips(tmp_path, key):
    frame = PRICES.with_columns(
        pl.col("t").cast(pl.Datetime("ms", "Asia/Tokyo")), series_values="k"
    )
    layout = Layout(key=key, index="t", response="y", duplicates="sum")
    panel = read_panel(frame, layout, ("price",))
    panel.to_frame().write_parquet(tmp_path / "panel")
    description = json.loads(json.dumps(panel.describe()))
    loaded = PanelData.from_frame(pl.read_parquet(tmp_path / "panel"), description)
    assert loaded.keys.equals(panel.keys)
    assert loaded.keys.height == panel.count
    for field in vars(panel).keys() - {"keys"}:
        np.testing.assert_equal(getattr(loaded, field), getattr(panel, field))


def test_take_and_concat():
    panel = read_panel(PRICES, LAYOUT, ("price",))
    swapped = PanelData.concat([panel.take([1]), panel.take([]), panel.take([True, False])])
    assert (swapped.values.tolist(), swapped.label(0)) == ([3, 4, 1, 2], "k=2")
    assert swapped.take([1, 0]).to_frame().equals(panel.to_frame())


@given(
    seed=st.integers(0, 10**6),
    duplicates=st.sampled_from(["sum", "mean", "last"]),
    common_end=st.booleans(),
)
def test_neither_row_order_nor_chunks_change_a_bit(seed, duplicates, common_end):
    random = np.random.default_rng(seed)
    y, x = np.where(random.random((2, 80)) < 0.3, nan, random.lognormal(0, 9, (2, 80)))
    table = pl.LazyFrame(
        {"k": random.integers(0, 5, 80), "t": random.integers(0, 9, 80), "y": y, "x": x}
    )
    layout = Layout(key="k", index="t", response="y", duplicates=duplicates, common_end=common_end)
    whole = read_panel(table, layout, ("x",))

    rows = tidy(table, layout, ("x",))[0].collect().sample(fraction=1, shuffle=True, seed=seed)
    facts = survey(rows.lazy(), layout)
    timeline = pickle.loads(pickle.dumps(facts.timeline))
    chunks = [rows.filter(k=key) for key in facts.keys["k"]]
    joined = PanelData.concat([build_panel(chunk, layout, timeline) for chunk in chunks])
    assert joined.to_frame().equals(whole.to_frame())
    assert facts.lengths.tolist() == whole.lengths.tolist()
    assert facts.rows.tolist() == [chunk.height for chunk in chunks]


def test_inspections_add_up():
    rows = pl.DataFrame({"k": list("aaaabb"), "t": [1, 2, 2, 5, 1, 2], "y": [1.0] * 4 + [None] * 2})
    facts = survey(rows.lazy(), LAYOUT)
    parts = (inspect_rows(chunk, LAYOUT, facts) for chunk in rows.partition_by("k"))
    total = sum(parts, Inspection())
    assert (total.series, total.points, total.gaps, total.empty_series) == (2, 7, 4, 1)
    assert total.duplicates == 1
    assert "k=a" in total.refusal
    assert facts.last_time == 5


def test_a_survey_of_many_batches():
    numbers = np.random.default_rng(0).permutation(1_200_000)
    rows = pl.LazyFrame({"k": numbers % 1000, "t": numbers // 1000, "y": 1.0})
    facts = survey(rows.filter(pl.col("t") >= pl.col("k") // 100), LAYOUT)
    assert facts.keys["k"].to_list() == list(range(1000))
    assert facts.lengths.tolist() == facts.rows.tolist() == [1200 - k // 100 for k in range(1000)]


def test_events_add_up_through_a_skipped_hour(read):
    start, end = datetime(2023, 3, 26), datetime(2023, 3, 26, 7)
    times = pl.datetime_range(start, end, "1h", time_zone="Europe/Paris", eager=True)
    panel = read(times, [1] * 7, interval="2h", aggregate="sum")
    assert panel.values.tolist() == [2, 1, 2, 2]
    assert panel.times([0] * 5, range(5)).dt.hour().to_list() == [0, 3, 4, 6, 8]
