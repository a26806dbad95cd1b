"""Which steps and series an event or an ignored span covers."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightcast.errors import InputError
from nightcast.series import Layout, read_panel

HOURS = pl.Series([datetime(2023, 1, 1) + timedelta(hours=k) for k in range(120)])


def event(table, events, **options):
    layout = Layout(index="t", response="y", **options)
    events = pl.DataFrame(events).with_columns(name=pl.lit("e"))
    return read_panel(pl.DataFrame(table), layout, ("e",), events=events).regressors["e"]


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [
        (["2023-01-02", "2023-01-04 10:00"], [None, "2023-01-04 12:00"], 27),
        (["2023-01-02 22:00"], ["2023-01-03 00:00"], 3),
        ([datetime(2023, 1, 1, 10)], [date(2023, 1, 2)], 38),
        ([date(2023, 1, 1)], [datetime(2023, 1, 2, 5)], 30),
        (["2023-01-03 12:00"], ["2023-01-03"], 12),
        (["2023-01-03"], ["9999-12-31"], 72),
    ],
)
def test_only_an_end_with_no_clock_is_a_whole_day(read, zone, start, end, hours):
    times = HOURS.dt.cast_time_unit("ns").dt.replace_time_zone(zone)
    assert event({"t": times, "y": np.ones(120)}, {"start": start, "end": end}).sum() == hours
    spans = [[first, last or first] for first, last in zip(start, end, strict=True)]
    assert np.isnan(read(times, ignore=spans).values).sum() == hours


def test_spans_may_be_packed_as_the_index_is(read):
    months = [202301, 202302, 202303]
    on = event({"t": months, "y": np.ones(3)}, {"start": [202302]}, interval="1mo")
    assert on.tolist() == [0, 1, 0]
    panel = read(months, interval="1mo", ignore=[[202302, 202302]])
    assert np.isnan(panel.values).tolist() == [False, True, False]


@pytest.mark.parametrize("seven", [7.0, "7.0", "7"])
def test_an_event_finds_a_numeric_key_however_it_is_written(seven):
    table = {"k": [7, 7, 70, 70], "t": [1, 2, 1, 2], "y": np.ones(4)}
    assert event(table, {"k": [seven, None], "start": [1, 2]}, key="k").tolist() == [1, 1, 0, 1]


def test_an_event_may_name_a_column_of_a_wide_table():
    table = {"t": [1, 2], "a": [1, 1], "b": [1, 1]}
    assert event(table, {"series": ["a"], "start": [2]}, wide="series").tolist() == [0, 1, 0, 0]


def test_an_unfinished_step_with_no_regressor_is_not_a_zero():
    days = [date(2023, 1, 2) + timedelta(k) for k in range(58)]
    table = pl.DataFrame({"t": days, "y": np.ones(58), "x": [1.0] * 56 + [None] * 2})
    layout = Layout(index="t", response="y", interval="1w", aggregate="sum", gaps="zero")
    assert read_panel(table, layout, ("x",)).values.tolist() == [7] * 8


@pytest.mark.parametrize(
    ("span", "days"),
    [("2023-02", 28), ("Feb 2023", 28), ("2023 Q1", 90), ("2023-W05", 7), ("2023-W05-3", 1)],
)
def test_a_month_a_quarter_or_a_week_is_covered_to_its_end(read, span, days):
    times = [date(2023, 1, 1) + timedelta(k) for k in range(120)]
    assert event({"t": times, "y": np.ones(120)}, {"start": [span]}).sum() == days
    assert np.isnan(read(times, ignore=[[span, span]]).values).sum() == days


@given(st.lists(st.tuples(st.integers(0, 30), st.sampled_from([0, 1, 5, 10**6])), min_size=1))
def test_an_events_future_is_right_at_every_step_and_stored_short(spans):
    table = pl.DataFrame({"k": ["a"] * 9 + ["b"] * 4, "t": [*range(9), *range(4)], "y": 1.0})
    events = pl.DataFrame(
        [("e", start, start + more) for start, more in spans],
        ["name", "start", "end"],
        orient="row",
    )
    panel = read_panel(table, Layout(key="k", index="t", response="y"), ("e",), events=events)
    times = np.array([[9], [4]]) + np.arange(500)
    expected = np.any([(times >= start) & (times <= start + more) for start, more in spans], axis=0)
    assert (panel.known_ahead("e", 500) == expected).all()
    assert panel.future["e"].shape[1] < 40


@pytest.mark.parametrize(
    ("areas", "written"),
    [
        (["n", "s", "n"], "n"),
        ([2.5, 3.0, 2.5], "2.50"),
        ([123456789, 123456788, 123456789], 123456789),
        (pl.Series([0.1, 0.2, 0.1], dtype=pl.Float32), "0.1"),
        ([True, False, True], "True"),
    ],
)
def test_an_event_may_name_an_attribute(areas, written):
    table = {"k": [1, 2, 3], "area": areas, "t": [1] * 3, "y": np.ones(3)}
    on = event(table, {"area": [written], "start": [1]}, key="k", attributes=["area"])
    assert on.tolist() == [1, 0, 1]


@pytest.mark.parametrize("step", ["1y", "1mo", "1d"])
def test_an_event_with_no_end_stores_no_future(step):
    table = pl.DataFrame({"t": pl.date_range(date(2020, 1, 1), date(2024, 1, 1), step, eager=True)})
    events = pl.DataFrame({"name": ["e"], "start": ["2022-01-01"], "end": ["9999-12-31"]})
    layout = Layout(index="t", response="y")
    panel = read_panel(table.with_columns(y=1.0), layout, ("e",), events=events)
    assert panel.future["e"].size == 0
    assert panel.known_ahead("e", 9).all()


@pytest.mark.parametrize(
    "column", ["stor", "store_id", "stores", "StoreID", "end_date", "EndDate", "date_end"]
)
def test_a_column_that_is_nearly_a_key_or_the_end_is_refused(column):
    table = {"store": [1, 2], "t": [1, 1], "y": [1, 1]}
    with pytest.raises(InputError, match=f"has a column '{column}'"):
        event(table, {column: [1], "start": [1]}, key="store")
    on = event(table, {column: [1], "start": [1], "store": [None], "end": [None]}, key="store")
    assert on.tolist() == [1, 1]


def test_an_events_name_is_read_in_any_case():
    events = pl.DataFrame({"name": ["Fair", "FAIR", "fair"], "start": [1, 2, 4]})
    table, layout = pl.DataFrame({"t": range(5), "y": 1.0}), Layout(index="t", response="y")
    found = read_panel(table, layout, ("Fair",), events=events).regressors["Fair"]
    assert found.tolist() == [0, 1, 1, 0, 1]
