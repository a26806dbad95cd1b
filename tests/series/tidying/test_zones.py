"""An instant is its local time."""

import tomllib
from contextlib import nullcontext
from datetime import UTC, date, datetime

import polars as pl
import pyarrow.parquet as pq
import pytest

from nightcast.errors import InputError
from nightcast.job.config.starter import starter_config
from nightcast.series import Layout, read_panel, scan_table, survey, tidy

pytestmark = pytest.mark.filterwarnings("error")


def midnights(zone, every="1d"):
    local = pl.datetime_range(
        date(2025, 1, 1), date(2025, 12, 1), every, eager=True, time_zone=zone
    )
    return local.dt.convert_time_zone("UTC")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "Asia/Tokyo", "US/Eastern"])
@pytest.mark.parametrize("has_zone", [True, False])
def test_local_midnights_ask_for_their_zone_and_then_keep_their_dates(read, ahead, zone, has_zone):
    times = midnights(zone) if has_zone else midnights(zone).dt.replace_time_zone(None)
    # In London, two midnights fall on one day in UTC.
    refusal = (
        pytest.raises(InputError, match="set time_zone") if "London" in zone else nullcontext()
    )
    with pytest.warns(UserWarning, match="set time_zone"), refusal:
        read(times)
    [first] = ahead(read(times, time_zone=zone), 1)
    assert (first.replace(tzinfo=None), str(first.tzinfo)) == (datetime(2025, 12, 2), zone)


def test_a_job_and_init_ask_too(tmp_path):
    table = pl.DataFrame({"t": midnights("Europe/Berlin", "1mo"), "y": 1.5})
    assert "time_zone" in survey(*tidy(table.lazy(), Layout(index="t", response="y"))).warnings[0]
    table.write_parquet(tmp_path / "in.parquet")
    text = starter_config(str(tmp_path / "in.parquet"))
    assert '# time_zone = "Europe/Berlin"  # CHECK' in text
    assert "time_zone" not in tomllib.loads(text)["input"]


def test_other_times_ask_nothing(read):
    read(midnights("UTC"))
    read(midnights("Europe/Berlin"), time_zone="UTC")
    read(midnights("Europe/Berlin", "1h"))
    read([datetime(2025, 1, day, 6) for day in range(1, 9)])


def test_times_with_no_zone_are_local_and_dates_stay_dates(read, ahead):
    days = [datetime(2025, 1, day) for day in range(1, 9)]
    assert (
        ahead(read(days, time_zone="US/Eastern"), 1)[0].isoformat() == "2025-01-09T00:00:00-05:00"
    )
    assert ahead(read([x.date() for x in days], time_zone="US/Eastern"), 1) == [date(2025, 1, 9)]


def test_receipts_are_summed_by_the_local_day_also_from_sparks_int96(tmp_path):
    times = [datetime(2025, 1, day, hour, tzinfo=UTC) for day, hour in ((1, 9), (1, 20), (2, 9))]
    table = pl.DataFrame({"t": times, "y": [1, 2, 4]})
    pq.write_table(
        table.to_arrow(),
        tmp_path / "in.parquet",
        use_deprecated_int96_timestamps=True,
        store_schema=False,
    )
    options = {"interval": "1d", "aggregate": "sum", "unfinished": "keep"}
    layout = Layout(index="t", response="y", time_zone="Asia/Tokyo", **options)
    for rows in (table, scan_table(str(tmp_path / "in.parquet"))):
        assert read_panel(rows, layout).values.tolist() == [1, 6]


@pytest.mark.parametrize("zone", ["Berlin", "+01:00", "", "*"])
def test_an_unknown_zone_is_refused(zone):
    with pytest.raises(InputError, match="Europe/Berlin"):
        Layout(index="t", response="y", time_zone=zone)
