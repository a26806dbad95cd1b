"""The holidays that a user would expect of a place, and that its listing lacks."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.options import Inputs
from nightcast.series.calendar.grid import Calendar
from nightcast.series.columns import column
from nightcast.series.panel.holidays import (
    DAY_OFF,
    USUAL_YEARS,
    kinds_in,
    package_calendar,
    place_codes,
)

FEW = 0.6  # of a usual year's holidays
MOST = 0.75  # of a country's regions


def holiday_warnings(
    inputs: Iterable[Inputs], labels: pl.LazyFrame, calendar: Calendar, first: int, last: int
) -> list[str]:
    """For the ticks from `first` to `last`. `labels` has the series' keys and attributes."""
    places: set[str] = set()
    for each in inputs:
        if (by := each.holidays_by) and by in labels.collect_schema():
            cells = labels.select(column(by)).unique().collect(engine="streaming").to_series()
            places.update(filter(None, place_codes(cells, each.holidays)))
        elif each.holidays:
            places.add(each.holidays)
    if not places or not calendar.dtype.is_temporal():
        return []
    ticks = np.array([first, last])
    first_year, last_year = calendar.times(ticks, np.zeros_like(ticks)).dt.year().clip(1, 9998)
    found = []
    for place in sorted(places):
        with suppress(InputError):  # whatever reads its holidays refuses it
            found += _lacking_years(place, first_year, last_year) + _left_to_regions(
                place, last_year
            )
    return found


def _lacking_years(place: str, first_year: int, last_year: int) -> list[str]:
    def counts(first: int, stop: int) -> Counter[int]:
        return Counter(day.year for day in package_calendar(place, range(first, stop)))

    usual = np.median([*counts(*USUAL_YEARS).values()] or [1])
    found = counts(first_year, last_year + 1)
    # Long ago a country may really have kept fewer.
    fewest = {
        x: FEW * usual if x >= USUAL_YEARS[0] else 1 for x in range(first_year, last_year + 1)
    }
    if not (years := [year for year, least in fewest.items() if found[year] < least]):
        return []
    span = f"{years[0]} to {years[-1]}" if years[1:] else years[0]
    return [
        f"Few holidays or none are known for {place!r} in {span}, so those days count as ordinary. "
        "List the ones that matter in input.events, or try a newer release of the holidays package."
    ]


def _left_to_regions(place: str, year: int) -> list[str]:
    """A country's code gives only the holidays that all its regions keep."""
    years = range(year, year + 1)
    country = package_calendar(place, years)
    regions = [] if "-" in place else [f"{place}-{code}" for code in country.subdivisions]
    extra = {
        region: {
            name for day, name in package_calendar(region, years).items() if day not in country
        }
        for region in regions
    }
    counts = Counter(name for names in extra.values() for name in names)
    common = {
        x for x, n in counts.items() if n >= MOST * len(regions) and DAY_OFF not in kinds_in(x)
    }
    if not common:
        return []
    example = max(regions, key=lambda region: len(common & extra[region]))
    return [
        f"The holidays of {place!r} lack {' and '.join(sorted(common))}, which most of its regions "
        f"keep. Name a region, such as {example!r}, or give each series its own with holidays_by."
    ]
