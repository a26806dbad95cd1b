import subprocess
import sys
from datetime import date, datetime, timedelta

import polars as pl
import pytest

from nightcast.errors import InputError

# Each of these would take gigabytes as a panel.
UNDER_A_CAP = """
import resource
from datetime import datetime, timedelta
import polars as pl
from nightcast.errors import InputError
from nightcast.series import Layout, read_panel

resource.setrlimit(resource.RLIMIT_DATA, (1500 << 20, 1500 << 20))
minutes = [datetime(2023, 1, 1) + timedelta(minutes=n) for n in range(50)]
for columns, options in [
    ({"k": "A", "t": [*minutes, datetime(9999, 1, 1)]}, {}),
    ({"k": "A", "t": [1, 2, 10**12]}, {}),
    ({"k": "A", "t": [-(2**63) + 1, 2**63 - 2]}, {"interval": 1}),
    ({"k": [*range(999)] * 2, "t": [0] * 999 + [10**6] * 999}, {"interval": 1}),
    ({"k": list("AAB"), "t": [1, 2, 10**12]}, {"common_end": True}),
]:
    try:
        layout = Layout(key="k", index="t", response="y", **options)
        read_panel(pl.DataFrame({**columns, "y": 1}), layout)
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory the Linux way")
def test_limits_hold_under_a_cap_on_memory_and_time(monkeypatch):
    monkeypatch.setenv("POLARS_MAX_THREADS", "2")
    printed = subprocess.check_output([sys.executable, "-c", UNDER_A_CAP], text=True, timeout=60)
    year, long, widest, empty, common = printed.splitlines()
    assert "k=A at t = 9999-01-01 00:00:00" in year
    assert "k=A has 1,000,000,000,000 points" in long
    assert "2,000,000 points a series" in widest
    assert "nearly all gaps" in empty
    assert "the common end" in common


@pytest.mark.parametrize("typo", [date(2203, 5, 1), date(1023, 5, 1)])
def test_a_mistyped_year_within_the_limit_is_named(read, typo):
    months = [date(2023, month, 1) for month in range(1, 13)]
    with pytest.raises(InputError, match=f"k=B at t = {typo}"):
        read([*months, *months, typo], k=["A"] * 12 + ["B"] * 13)


def test_a_long_outage_is_only_a_gap(read):
    hours = [datetime(2020, 1, 1) + timedelta(hours=hour) for hour in range(48)]
    panel = read(hours + [hour + timedelta(days=800) for hour in hours])
    assert panel.lengths.tolist() == [802 * 24]


def test_a_time_past_the_year_9999_is_named(read):
    with pytest.raises(InputError, match=r"k=B at t = \+10183"):
        read(pl.Series([1, 2, 3_000_000]).cast(pl.Date), k=list("AAB"))
