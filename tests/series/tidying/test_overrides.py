"""Reading a long table of overrides."""

from datetime import date, timedelta

import polars as pl
import pytest

from nightcast.errors import InputError
from nightcast.series import Layout
from nightcast.series.reading.sources import with_lines
from nightcast.series.tidying import spans
from nightcast.series.tidying.overrides import read_overrides

DAYS = [date(2026, 1, 1) + timedelta(k) for k in range(20)]


@pytest.fixture
def overrides(read):
    calendar, layout = read(DAYS).calendar, Layout(index="t", response="y")
    return lambda **columns: read_overrides(
        with_lines(pl.LazyFrame(columns), "them"), layout, calendar, range(10**6)
    )[0]


def test_times_are_not_parsed_row_by_row(overrides, monkeypatch):
    calls, parse = [], spans.parse_times
    monkeypatch.setattr(spans, "parse_times", lambda *given: calls.append(1) or parse(*given))
    starts = [f"{day:%d/%m/%Y} {hour:02}:00" for day in DAYS for hour in range(24)]
    found = overrides(start=starts, value=[f"{k},5" for k in range(len(starts))])
    assert [(x.first - found[0].first, x.value) for x in found] == [
        (k // 24, k + 0.5) for k in range(len(starts))
    ]
    assert len(calls) <= len(DAYS) + 2


def test_the_row_at_fault_is_named_among_others_of_its_shape(overrides):
    with pytest.raises(InputError, match=r"Line 3 .* '2026-01-05 25:00'"):
        overrides(start=["2026-01-05 10:00", "2026-01-05 25:00"], factor=2)


@pytest.mark.parametrize("role", ["factor", "value"])
def test_a_figure_that_would_overflow_is_refused(overrides, role):
    with pytest.raises(InputError, match=r"Line 2 .* too large"):
        overrides(start=[DAYS[0]], **{role: [1e308]})
