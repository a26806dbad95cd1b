"""Which steps and series an event or an ignored span covers."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest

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
