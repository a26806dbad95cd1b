"""The times at which a whole panel's intervals are widened."""

from datetime import date, timedelta

import holidays
import numpy as np
import polars as pl
import pytest

import nightcast as nc
from making import days
from nightcast.options import Inputs
from nightcast.workflow.uncertainty.volatility import seasonal_volatility, volatility_ahead

HORIZON = 120


def widened_days(end, surprising, inputs):
    """After 27 months in which each of these days sold an unforeseeable multiple of the usual."""
    random, times = np.random.default_rng(0), days(end - timedelta(820), 820)
    surprises = times.is_in(surprising).to_numpy() * random.uniform(0, 4, (30, len(times)))
    rows = pl.concat(
        pl.DataFrame({"id": k, "t": times, "y": random.normal(1, 0.05, len(times)) + each})
        for k, each in enumerate(surprises)
    )
    data = nc.Panel(rows, "id", "t", "y")._data
    with np.errstate(all="ignore"):
        factors = volatility_ahead(data, inputs, seasonal_volatility(data, [inputs]), HORIZON)
    return days(end, HORIZON).filter(np.broadcast_to(factors[0] > 1, HORIZON)).to_list()


@pytest.mark.parametrize(
    ("place", "name", "end"),
    [
        ("DE", "Easter Monday", date(2024, 2, 1)),
        ("US", "Thanksgiving Day", date(2024, 10, 1)),
        ("SG", "Chinese New Year", date(2025, 1, 1)),
    ],
)
def test_a_moving_holiday_widens_its_own_date_and_no_earlier_years(place, name, end):
    listed = holidays.country_holidays(place, years=range(2021, 2026), language="en_US")
    dates = sorted(listed.get_named(name, lookup="exact"))
    coming = [day for day in dates if end <= day < end + timedelta(HORIZON)]
    assert widened_days(end, dates, Inputs(holidays=place)) == coming
    assert widened_days(end, dates, Inputs()) == []
