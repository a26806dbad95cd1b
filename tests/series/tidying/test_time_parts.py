"""An index that is given as several columns."""

import json
from datetime import date, datetime, time

import polars as pl
import pytest

import nightcast as nc
from job.support import Project, nightcast, sales
from nightcast.errors import InputError
from nightcast.series import Layout, read_panel


def times(columns):
    frame = pl.DataFrame(columns)
    panel = nc.Panel(frame.with_columns(y=1.5), index=frame.columns, response="y")
    return panel.to_frame()["date"].to_list()


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Year": [2023, 2024], "Month": [12, 1]}, [date(2023, 12, 1), date(2024, 1, 1)]),
        ({"m": ["Dec", "January"], "a": [2023.0, 2024]}, [date(2023, 12, 1), date(2024, 1, 1)]),
        ({"year": ["2023", "2024"], "q": ["Q4", "Q1"]}, [date(2023, 10, 1), date(2024, 1, 1)]),
        ({"year": [2020, 2021], "WeekNo": [53, 1]}, [date(2020, 12, 28), date(2021, 1, 4)]),
        ({"season": "2021-22", "week": [52, 1]}, [date(2021, 12, 27), date(2022, 1, 3)]),
        ({"year": 2024, "month": 2, "day": [28, 29]}, [date(2024, 2, 28), date(2024, 2, 29)]),
        (
            {"date": date(2024, 5, 6), "time": [time(8), time(8, 30)]},
            [datetime(2024, 5, 6, 8), datetime(2024, 5, 6, 8, 30)],
        ),
        (
            {"on": ["30/01/2024", "31/01/2024"], "hour": [23, 0]},
            [datetime(2024, 1, 30, 23), datetime(2024, 1, 31)],
        ),
    ],
)
def test_the_parts_make_one_time(columns, expected):
    assert times(columns) == expected


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"year": 2024, "period": [1, 2]}, "named for its unit"),
        ({"year": 2024, "day_of_week": [1, 2]}, "named for its unit"),
        ({"fiscal_year": 2024, "month": [1, 2]}, "Fiscal"),
        ({"year": 2024, "month": [12, 13]}, "'2024-13'"),
        ({"year": 2024, "week": [52, 53]}, "no ISO week"),
        ({"year": [2024, None], "month": [1, 2]}, "no 'date'"),
        ({"season": "2021-22", "week": [1, 2, 51, 52]}, "do not show"),
        ({"season": "2021-22", "week": [2, 1, 52, 51]}, "do not show"),
    ],
)
def test_parts_that_are_in_doubt_are_refused(columns, message):
    with pytest.raises(InputError, match=message):
        times(columns)


def test_a_season_turns_where_its_rows_show():
    months = pl.date_range(date(2011, 2, 1), date(2013, 8, 1), "1mo", eager=True)
    seasons = [f"{year}-{year % 100 + 1}" for year in months.dt.offset_by("-6mo").dt.year()]
    assert times({"season": seasons, "month": months.dt.month()}) == months.to_list()


@pytest.mark.parametrize("when", [{"year": 2025, "month": 1}, {"date": date(2025, 1, 1)}])
def test_future_regressors_have_the_parts_or_the_date(when):
    rows = pl.DataFrame({"year": 2024, "month": [11, 12], "y": 1.5, "x": 2.0})
    layout, future = Layout(index=["year", "month"], response="y"), pl.DataFrame(when | {"x": 3.0})
    assert read_panel(rows, layout, ("x",), future).future["x"].tolist() == [[3]]


def test_init_the_job_and_its_stored_run_take_them(tmp_path):
    project, month = Project(tmp_path), pl.col("month").dt
    project.save(sales(2).with_columns(year=month.year(), month=month.month()))
    text = nightcast("init", tmp_path / "sales.parquet").out
    assert 'index = ["year", "month"]' in text
    project.config.write_text(text.partition("[models")[0] + "[models.naive]")
    project.run()
    assert pl.read_parquet(project.latest / "forecasts.parquet")["date"][0] == date(2021, 1, 1)
    assert nc.load(project.out).forecast(1)["date"].to_list() == [date(2021, 1, 1)] * 2
    record = json.loads((project.latest / "run.json").read_text())
    assert record["config"]["input"]["index"] == ["year", "month"]
