"""Files that disagree on a column."""

from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nightcast.errors import InputError
from nightcast.series import Layout, guess_layout, read_panel, scan_table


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


@pytest.mark.parametrize(
    "odd",
    [
        [pa.array([1], pa.timestamp("us", "+05:30"))] * 2,
        [pa.array([[1]], pa.list_view(pa.int8())), pa.array([[1]])],
        [pa.array([Decimal(1)], pa.decimal256(60, 2))] * 2,
        [pa.array(pd.period_range("2020", periods=1, freq="ms"))] * 2,
        [pa.array([[1]]), pa.array([1])],
    ],
    ids=["offset", "list view", "long decimal", "period", "list and number"],
)
def test_a_column_of_any_type_is_refused_only_if_it_is_used(tmp_path, odd):
    for time, values in enumerate(odd):
        (folder := tmp_path / f"t={time}").mkdir()
        pq.write_table(pa.table({"y": [time + 0.5], "odd": values}), folder / "part.parquet")
    table, layout = scan_table(str(tmp_path)), Layout(index="t", response="y")
    assert read_panel(table, layout).values.tolist() == [0.5, 1.5]
    assert guess_layout(table).layout.response == "y"
    with pytest.raises(InputError, match=r"^'odd' .* (Save|Give) it"):
        read_panel(table, layout, ("odd",))
