"""Fiscal periods, half months, weeks from 1 January, and steps that are not finished."""

from datetime import date, datetime, timedelta
from itertools import accumulate

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nightcast as nc
from making import dated, days, months

PATTERNS = {
    "4-4-5": [4, 4, 5] * 4,
    "4-5-4": [4, 5, 4] * 4,
    "5-4-4": [5, 4, 4] * 4,
    "13x4": [4] * 13,
}


def fiscal_starts(pattern, month, weekday):
    """Years that start on the weekday nearest the first of a month, as retailers' do."""
    firsts = (date(year, month, 1) - timedelta(3) for year in range(2010, 2032))
    years = [first + timedelta((weekday - first.weekday()) % 7) for first in firsts]
    return [
        year + timedelta(weeks=w)
        for year in years
        for w in accumulate([0, *PATTERNS[pattern][:-1]])
    ]


def carried_on(times, horizon):
    panel = nc.Panel(
        pl.DataFrame({"t": times, "y": np.arange(len(times))}), index="t", response="y"
    )
    return panel, panel.model(m=nc.Naive()).forecast(horizon)["t"].to_list()


@given(
    st.sampled_from(list(PATTERNS)),
    st.integers(1, 12),
    st.integers(0, 6),
    st.integers(0, 60),
    st.booleans(),
)
def test_fiscal_periods_are_carried_through_years_of_53_weeks(
    pattern, month, weekday, first, dated_by_end
):
    times = [each - timedelta(dated_by_end) for each in fiscal_starts(pattern, month, weekday)][
        first:
    ]
    panel, ahead = carried_on(times[:150], 26)
    assert f"interval {pattern}, period {len(PATTERNS[pattern])}" in repr(panel)
    assert ahead == times[150:176]


def test_without_a_long_year_the_retail_calendar_is_assumed_aloud():
    times = [each for each in fiscal_starts("4-5-4", 2, 6) if each.year >= 2019]
    panel, ahead = carried_on(times[:40], 30)
    assert ahead == times[40:70]
    assert "53 weeks" in panel.model(m=nc.Naive()).glance()["note"].item()


@pytest.mark.parametrize("pair", [(1, 15), (1, 16), (15, 31), (5, 20)])
def test_twice_a_month_is_a_calendar(pair):
    firsts = months(date(2021, 3, 1), 30)
    times = [
        m.replace(day=min(d, end.day))
        for m, end in zip(firsts, firsts.dt.month_end(), strict=True)
        for d in pair
    ]
    panel, ahead = carried_on(times[1:45], 15)
    assert ("interval 2/mo, period 24" in repr(panel), ahead) == (True, times[45:])


def test_weeks_that_count_from_new_year_are_explained():
    weeks = [f"{year}-W{week:02d}" for year in (2021, 2022) for week in range(1, 54)]
    with pytest.raises(nc.InputError, match=r"no ISO week.*1 January"):
        carried_on(weeks, 1)


@given(st.integers(0, 400), st.integers(130, 400), st.sampled_from(["1mo", "1w"]))
def test_only_finished_steps_are_summed(first, length, interval):
    times = days(date(2022, 1, 1) + timedelta(first), length)
    rows = pl.DataFrame({"t": times, "y": 1.0})
    options = {"index": "t", "response": "y", "interval": interval, "aggregate": "sum"}
    kept = nc.Panel(rows, **options, unfinished="keep").to_frame()
    full = (pl.col("t").dt.offset_by(interval) - pl.col("t")).dt.total_days()
    panel = nc.Panel(rows, **options)
    # Among very few steps, a lack of a day or two may pass for a lull.
    assert kept.filter(pl.col("y") == full).join(panel.to_frame(), on="t", how="anti").is_empty()
    assert panel.to_frame().select((full - pl.col("y")).max()).item() <= 2 * (kept.height < 6)
    mable = panel.model(m=nc.Naive())
    if panel.to_frame()["t"][-1] < kept["t"][-1]:
        assert mable.forecast(1)["t"].item() == kept["t"][-1]
        assert "last step" in mable.glance()["note"].item()


def test_a_day_that_ends_at_closing_time_is_finished():
    hours = pl.datetime_range(datetime(2024, 1, 1), datetime(2024, 1, 20, 23), "1h", eager=True)
    rows = pl.DataFrame({"t": hours, "y": 1.0}).filter(pl.col("t").dt.hour().is_between(9, 17))
    options = {"index": "t", "response": "y", "interval": "1d", "aggregate": "sum"}
    assert nc.Panel(rows, **options).to_frame().height == 20
    assert nc.Panel(rows.head(-4), **options).to_frame().height == 19


@pytest.mark.parametrize(("last", "warned"), [(0.1, True), (1.0, False)])
def test_a_last_total_that_looks_unfinished_is_noted(last, warned):
    rows = dated(months(date(2021, 1, 1), 30), np.append(np.ones(29), last), 5)
    notes = nc.Panel(rows, "id", "t", "y").model(m=nc.Mean()).glance()["note"]
    assert notes.str.contains("unfinished").all(ignore_nulls=False) is (warned or None)


def test_monthly_series_on_two_days_of_the_month_are_not_half_months(read):
    times = [date(2023, month, day) for day in (1, 15) for month in range(1, 13)]
    assert read(times, k=["a"] * 12 + ["b"] * 12).calendar.interval == "1mo"
    assert read(times, k=["a"] * 24).calendar.interval == "2/mo"


def test_a_list_is_no_interval(read):
    with pytest.raises(nc.InputError, match="is not an interval"):
        read([1, 2], interval=["1d"])
