"""Files that disagree on a column."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from nightcast.errors import InputError
from nightcast.series import Layout, read_panel, scan_table


def read_files(folder, *tables, **options):
    for number, table in enumerate(tables):
        pl.DataFrame(table).write_parquet(folder / f"{number}.parquet")
    return read_panel(scan_table(str(folder)), Layout(index="t", response="y", **options))


@pytest.mark.parametrize(
    "third", [20230103, datetime(2023, 1, 3, tzinfo=ZoneInfo("America/New_York"))]
)
def test_dates_keep_their_day_beside_other_types(tmp_path, third):
    days = [date(2023, 1, day) for day in (1, 2, 3)]
    panel = read_files(tmp_path, {"t": days[:2], "y": [1, 2]}, {"t": [third], "y": [3]})
    assert panel.times([0] * 3, range(3)).to_list() == days
    assert panel.values.tolist() == [1, 2, 3]


def test_a_wide_file_that_lacks_the_key_is_refused(tmp_path):
    years = {"2021": [1], "2022": [2]}
    with pytest.raises(InputError, match="has no column 'k'"):
        read_files(tmp_path, {"k": ["a"], **years}, years, key="k", wide="periods")
