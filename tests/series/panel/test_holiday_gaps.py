"""A listing of holidays that lacks what a user expects."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import nightcast as nc
from job.support import Project, nightcast
from nightcast.options import Inputs
from nightcast.series import Layout, read_panel
from nightcast.series.design.holiday_gaps import holiday_warnings
from nightcast.series.panel.holidays import Holidays, places_of

DAYS = pl.date_range(date(2025, 9, 1), date(2025, 9, 30), eager=True)


def warnings(panel, days_ahead=14, **inputs):
    ticks = panel.starts[0], panel.ends[0] + days_ahead
    return " ".join(holiday_warnings([Inputs(**inputs)], panel.keys.lazy(), panel.calendar, *ticks))


def test_a_country_that_lacks_holidays_says_so_and_names_the_way_out(read):
    panel = read(DAYS, k="ua")
    assert "Easter Monday" in warnings(panel, holidays="GB")
    assert "'GB-ENG'" in warnings(panel, holidays="GB")
    assert "'UA' in 2025" in warnings(panel, holidays_by="k")
    assert "input.events" in warnings(panel, 19_000, holidays="LK")
    assert not any(warnings(panel, holidays=x) for x in ("GB-ENG", "DE", "US", "FR", "LK"))


def test_the_job_and_python_both_warn(tmp_path):
    project = Project(tmp_path)
    check = nightcast(*project.arguments("models.tslm.holidays=GB", command="check"))
    assert "Easter Monday" in check.out
    panel = nc.Panel(pl.DataFrame({"ds": DAYS, "y": 1.5}))
    with pytest.warns(UserWarning, match="Easter Monday"):
        panel.model(tslm=nc.TSLM(holidays="GB"))


def test_a_region_is_found_whatever_its_case():
    table = pl.DataFrame({"place": "ES-Barcelona", "day": DAYS, "y": 1.5})
    panel = read_panel(table, Layout(key="place", index="day", response="y"))
    [place] = places_of(Inputs(holidays_by="place"), panel)
    kept = Holidays.around(place, panel, np.zeros(30, np.int64), np.arange(30)).counts()
    assert DAYS.filter(kept > 0).dt.day().to_list() == [11, 24]
