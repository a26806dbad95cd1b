from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightcast.errors import InputError
from nightcast.series import Layout, read_panel, scan_table

ZONES = [None, "UTC", "Europe/London", "America/Sao_Paulo", "Australia/Lord_Howe", "Asia/Kolkata"]


def days(*texts):
    return [date.fromisoformat(text) for text in texts]


def stepping(start, size, unit, count):
    offsets = pl.Series([f"{size * number}{unit}" for number in range(count)])
    return pl.Series([start] * count).dt.offset_by(offsets)


@pytest.mark.parametrize(
    ("size", "unit", "interval", "periods"),
    [
        (1, "y", "1y", (1,)),
        (6, "mo", "2q", (2,)),
        (3, "mo", "1q", (4,)),
        (1, "mo", "1mo", (12,)),
        (4, "w", "4w", (13,)),
        (1, "w", "1w", (52,)),
        (2, "d", "2d", (1,)),
        (1, "d", "1d", (7, 365.25)),
        (1, "h", "1h", (24, 168)),
        (30, "m", "30m", (48, 336)),
        (1, "s", "1s", (60, 3600)),
    ],
)
def test_interval_and_periods(read, size, unit, interval, periods):
    calendar = read(stepping(datetime(2020, 1, 1), size, unit, 20)).calendar
    assert (calendar.interval, calendar.period, calendar.periods) == (interval, periods[0], periods)


@pytest.mark.parametrize(("period", "periods"), [(1, (1,)), (30, (30, 365.25)), (365, (365,))])
def test_a_given_period_comes_first(read, period, periods):
    assert read(stepping(date(2020, 1, 1), 1, "d", 9), period=period).calendar.periods == periods


@pytest.mark.parametrize(
    ("history", "future"),
    [
        ("2023-11-30 2023-12-31 2024-01-31", "2024-02-29 2024-03-31"),
        ("2022-11-30 2022-12-30 2023-01-30", "2023-02-28 2023-03-30"),
        ("2022-12-30 2023-01-30 2023-02-28", "2023-03-30 2023-04-30"),
        ("2023-02-01 2023-03-01", "2023-04-01 2023-05-01"),
        ("2023-03-31 2023-06-30 2023-09-30", "2023-12-31 2024-03-31"),
        ("2023-02-15 2023-05-15 2023-08-15", "2023-11-15 2024-02-15"),
        ("2021-02-28 2022-02-28 2023-02-28", "2024-02-29 2025-02-28"),
        ("2024-01-31 2024-02-29 2024-03-28 2024-04-30", "2024-05-31 2024-06-28"),
        ("2024-01-02 2024-02-01 2024-03-01 2024-04-01", "2024-05-01 2024-06-03"),
        ("1969-12-17 1969-12-24 1969-12-31", "1970-01-07 1970-01-14"),
        ("2024-01-01 2024-01-02 2024-01-03 2024-01-04 2024-01-05", "2024-01-06 2024-01-07"),
    ],
)
def test_dates_carry_on(read, ahead, history, future):
    assert ahead(read(days(*history.split()))) == days(*future.split())


@pytest.mark.parametrize(
    ("time", "interval", "tick"),
    [
        (date(1971, 2, 1), "1mo", 13),
        (date(1969, 12, 31), "1q", -1),
        (date(1970, 1, 4), "1w", 0),
        (date(1970, 1, 5), "1w", 1),
        (date(1970, 1, 5), "bd", 2),
        (datetime(1970, 1, 2, 1), "1h", 25),
        (2015, 5, 403),
        (2015, "1y", 2015),
    ],
)
def test_ticks_count_steps_since_1970(read, time, interval, tick):
    panel = read([time], interval=interval)
    assert panel.starts.tolist() == [tick]
    assert panel.times([0], [0]).to_list() == [time]


@given(
    start=st.datetimes(datetime(1995, 1, 1), datetime(2035, 1, 1)),
    size=st.sampled_from([1, 2, 3, 6, 15]),
    unit=st.sampled_from(["s", "m", "h"]),
    zone=st.sampled_from(ZONES),
    time_unit=st.sampled_from(["ms", "us", "ns"]),
)
def test_short_steps_are_regular_in_absolute_time(read, start, size, unit, zone, time_unit):
    times = stepping(start, size, unit, 9000).dt.cast_time_unit(time_unit)
    if zone:
        times = times.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    found = read(times[:40]).times(np.zeros(9000), np.arange(9000))
    assert found.dtype == times.dtype
    assert found.equals(times)


@given(
    start=st.dates(date(1900, 1, 1), date(2040, 1, 1)).map(lambda d: d.replace(day=min(d.day, 27))),
    size=st.integers(1, 4),
    unit=st.sampled_from(["d", "w", "mo", "y"]),
    zone=st.sampled_from(ZONES),
)
def test_long_steps_keep_the_local_clock(read, start, size, unit, zone):
    noon = datetime(start.year, start.month, start.day, 12, 30)
    times = stepping(noon, size, unit, 400).dt.replace_time_zone(zone)
    assert read(times[:12]).times(np.zeros(400), np.arange(400)).equals(times)


def test_a_midnight_that_the_clocks_skip(read):
    local = [datetime(2018, 11, day, int(day == 4)) for day in range(1, 8)]
    times = pl.Series(local).dt.replace_time_zone("America/Sao_Paulo")
    for known in (3, 5):
        assert read(times[:known]).times([0] * 7, range(7)).equals(times)


def test_six_hourly_readings_by_the_local_clock(read):
    times = stepping(datetime(2023, 3, 20), 6, "h", 1000).dt.replace_time_zone("Europe/Paris")
    assert read(times[:60]).times([0] * 1000, range(1000)).equals(times)


def test_holidays_are_gaps_in_business_days(read, ahead):
    panel = read(days(*(f"2024-07-{day:02}" for day in (1, 2, 3, 5, 8, 9, 10, 11, 12))))
    assert (panel.calendar.interval, panel.calendar.periods) == ("bd", (5, 261))
    assert np.flatnonzero(np.isnan(panel.values)).tolist() == [3]
    assert ahead(panel) == days("2024-07-15", "2024-07-16")


def test_each_series_keeps_its_weekday(read, ahead):
    times = [date(2024, 1, 1 + day + 7 * week) for day in range(7) for week in range(3)]
    panel = read(times, k=np.repeat(range(7), 3))
    assert panel.calendar.interval == "1w"
    assert [ahead(panel, 1, row)[0].day for row in range(7)] == list(range(22, 29))


def test_a_one_point_series_follows_the_panel(read, ahead):
    panel = read(days("2023-01-30", "2023-03-30", "2023-04-30", "2023-04-30"), k=[1, 1, 1, 2])
    assert ahead(panel, row=1) == days("2023-05-30", "2023-06-30")


def test_a_single_time_gets_a_note(read, ahead):
    panel = read(days("2023-01-01"))
    assert ahead(panel, 1) == days("2023-02-01")
    assert "1mo" in panel.notes[0]


@pytest.mark.parametrize(
    ("times", "stray", "interval"),
    [
        (stepping(date(2020, 1, 1), 1, "mo", 24), date(2020, 6, 15), None),
        (stepping(date(2020, 1, 1), 1, "q", 24), date(2020, 5, 1), None),
        (stepping(date(2020, 1, 6), 1, "w", 24), date(2020, 1, 1), None),
        (stepping(datetime(2020, 1, 1), 1, "h", 24), datetime(2020, 1, 1, 5, 7), None),
        (stepping(date(2024, 1, 1), 1, "d", 5), date(2024, 1, 6), "bd"),
        (pl.Series(range(0, 100, 5)), 42, None),
    ],
)
def test_a_stray_row_is_named(read, times, stray, interval):
    with pytest.raises(InputError, match=f"k=A at t = {stray} is out of step"):
        read([*times, stray], k=["A"] * (len(times) + 1), interval=interval, duplicates="sum")


def test_events_need_an_interval(read):
    seconds = np.random.default_rng(0).integers(0, 10**6, 50).tolist()
    with pytest.raises(InputError, match=r"no regular interval.*aggregate"):
        read([datetime(2023, 1, 1) + timedelta(seconds=offset) for offset in seconds])


def test_daily_snapshots_at_uneven_times(read):
    times = [datetime(2023, 1, day, 2, day * day % 17) for day in range(1, 12)]
    assert read(times).values.tolist() == list(range(1, 12))


def test_small_integers_make_room_for_the_future(read, ahead):
    assert ahead(read(pl.Series([125, 126, 127], dtype=pl.Int8))) == [128, 129]
    assert read(pl.Series([2020, 2021], dtype=pl.Int16)).times([0], [2]).dtype == pl.Int16


def test_a_future_past_the_type_is_refused(read, ahead):
    years = stepping(datetime(2250, 1, 1), 1, "y", 5).dt.cast_time_unit("ns")
    with pytest.raises(InputError, match="Shorten the horizon"):
        ahead(read(years), 20)


@pytest.mark.parametrize(
    ("times", "interval", "advice"),
    [
        ([1, 2], "1mo", "plain integers"),
        (days("2023-01-01"), 1, "unit"),
        (days("2023-01-01"), "1m", "1mo"),
    ],
)
def test_an_interval_must_suit_the_index(read, times, interval, advice):
    with pytest.raises(InputError, match=advice):
        read(times, interval=interval)


def test_real_clock_changes_leave_no_gaps(shared):
    table = scan_table(str(shared / "data/vic_elec.parquet"))
    panel = read_panel(table, Layout(index="Time", response="Demand"))
    assert panel.times(np.zeros(52_608), np.arange(52_608)).equals(table.collect()["Time"])
