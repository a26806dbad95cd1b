"""Public holidays, as the steps of a panel meet them."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from nightcast.errors import InputError
from nightcast.hints import suggest
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.ragged import Mask
from nightcast.options import Inputs
from nightcast.series.panel.data import PanelData

FAR = 2**40
DAY_OFF = "Day off"
USUAL_YEARS, FEWEST_OCCASIONS = (2018, 2030), 3


@dataclass(frozen=True)
class Holidays:
    """A place's holidays in order, for at least a year around some steps. Days count from 1970."""

    days: Ints
    names: tuple[str, ...]  # of each
    first: Ints  # each step's first day
    stop: Ints  # and the day after its last

    @classmethod
    def around(cls, place: str, data: PanelData, rows: Ints, positions: Ints) -> "Holidays":
        if not data.calendar.dtype.is_temporal():
            raise InputError("The holidays option needs an index of dates, not of integers.")
        starts, ends = (data.times(rows, positions + k).dt.date() for k in (0, 1))
        years = starts.dt.year().to_numpy()
        days, names = _listed(place, data, *_around(years.min(), years.max()))
        first, stop = (each.to_physical().to_numpy().astype(np.int64) for each in (starts, ends))
        stop = first if data.calendar.interval == "bd" else stop
        return cls(days, names, first, np.maximum(stop, first + 1))

    def counts(self) -> Ints:
        """How many a step holds; for a step within a day, whether the day is one."""
        return np.searchsorted(self.days, self.stop) - np.searchsorted(self.days, self.first)

    def occasions(self, name: str) -> Ints:
        """The first day of each time that a holiday is kept."""
        days = self.days[[name in kinds_in(each) for each in self.names]]
        return days[np.diff(days, prepend=-FAR) > 1] if name != DAY_OFF else days

    def days_after(self, name: str, before: int, after: int) -> Floats:
        """From a holiday to each step's start, or 0 if the step holds it. NaN if further off."""
        days = np.concatenate([[-FAR], self.occasions(name), [FAR]])
        coming = np.searchsorted(days, self.first)
        until, since = np.maximum(days[coming] - self.stop + 1, 0), self.first - days[coming - 1]
        return np.select([until <= before, since <= after], [-until, since], np.nan)

    def share(self, name: str, start: int, stop: int) -> Floats:
        """How much of the days from `start` to `stop` after a holiday each step holds."""
        days = np.unique(self.occasions(name)[:, None] + np.arange(start, stop))
        return (np.searchsorted(days, self.stop) - np.searchsorted(days, self.first)) / (
            stop - start
        )


def places_of(inputs: Inputs, data: PanelData) -> dict[str, Mask]:
    """The series that keep each place's holidays: the one in `holidays_by`, or else `holidays`."""
    place, by = inputs.holidays, inputs.holidays_by
    if by is None:
        return {place: np.ones(data.count, dtype=bool)} if place else {}
    columns = {**data.keys.to_dict(), **data.attributes}
    if by not in columns:
        raise InputError(
            f"holidays_by names {by!r}, which is neither a key nor an attribute. Add it to "
            f"input.attributes. {suggest(by, columns)}".strip()
        )
    codes = place_codes(columns[by], place)
    return {code: (codes == code).to_numpy() for code in sorted(set(codes)) if code}


def place_codes(cells: pl.Series, default: str | None) -> pl.Series:
    codes = cells.cast(pl.String).str.strip_chars().str.to_uppercase()
    return codes.replace("", None).fill_null(default or "")


def kinds_in(name: str) -> list[str]:
    """The holidays of one day. A day that is given in lieu of one is only a day off."""
    parts = name.replace(" (estimated)", "").split("; ")
    return [
        DAY_OFF if re.search("observed|substitut|in lieu", part, re.I) else part for part in parts
    ]


def regular_holidays(place: str, data: PanelData) -> list[str]:
    """From fixed years, so that a model's terms are the same in any chunk and on any night."""
    return _regular(_listed(place, data, *USUAL_YEARS)[1])


def yearly_holidays(place: str, data: PanelData) -> list[str]:
    """The regular ones, less days off and those that only once lasted several days."""
    days, names = _listed(place, data, *USUAL_YEARS)
    years = days.astype("M8[D]").astype("M8[Y]").tolist()
    kept = {
        (kind, year) for name, year in zip(names, years, strict=True) for kind in kinds_in(name)
    }
    return [name for name in _regular(tuple(sorted(kind for kind, _ in kept))) if name != DAY_OFF]


def moving_holidays(place: str, data: PanelData) -> list[str]:
    """The yearly ones that fall on other dates from year to year."""
    days, names = _listed(place, data, *USUAL_YEARS)
    dates = (str(day)[-5:] for day in days.astype("M8[D]"))
    kept = {(kind, day) for name, day in zip(names, dates, strict=True) for kind in kinds_in(name)}
    found = Counter(kind for kind, _ in kept)
    usual = Counter(kind for name in names for kind in kinds_in(name))
    years = USUAL_YEARS[1] - USUAL_YEARS[0]
    # One of several days has as many dates, and a moving one has at least twice as many.
    return [x for x in yearly_holidays(place, data) if found[x] >= 2 * max(usual[x] / years, 1)]


def listing_of(place: str, first_year: int, last_year: int) -> dict[str, Any]:
    """All that a run over these years looks up, as plain data for `PanelData.holidays`."""
    first, stop = _around(first_year, last_year)
    first, stop = min(first, USUAL_YEARS[0]), max(stop, USUAL_YEARS[1])
    days, names = _installed(place, first, stop)
    return {"years": [first, stop], "days": days.tolist(), "names": list(names)}


def _around(first_year: int, last_year: int) -> tuple[int, int]:
    return max(first_year - 1, 1), min(last_year + 3, 10_000)


@cache
def _regular(names: tuple[str, ...]) -> list[str]:
    counts = Counter(kind for name in names for kind in kinds_in(name))
    return sorted(kind for kind, count in counts.items() if count >= FEWEST_OCCASIONS)


def _listed(place: str, data: PanelData, first: int, stop: int) -> tuple[Ints, tuple[str, ...]]:
    """For the years that a stored run has listed, its own dates: the package's may have changed."""
    if not (stored := data.holidays.get(place)):
        return _installed(place, first, stop)
    days, (stored_first, stored_stop) = np.array(stored["days"], np.int64), stored["years"]
    years = days.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970
    wanted = (years >= first) & (years < stop)
    parts = [(days[wanted], tuple(compress(stored["names"], wanted)))]
    if first < stored_first:
        parts.insert(0, _installed(place, first, min(stored_first, stop)))
    if stop > stored_stop:
        parts.append(_installed(place, max(stored_stop, first), stop))
    return np.concatenate([days for days, _ in parts]), sum((names for _, names in parts), ())


@cache
def _installed(place: str, first_year: int, stop_year: int) -> tuple[Ints, tuple[str, ...]]:
    calendar = package_calendar(place, range(first_year, stop_year))
    dates = sorted(calendar)
    days = pl.Series(dates, dtype=pl.Date).to_physical().to_numpy().astype(np.int64)
    return days, tuple(calendar[each] for each in dates)


def package_calendar(place: str, years: range) -> Any:
    try:
        import holidays
    except ImportError:
        raise InputError(
            "The holidays option needs the holidays extra: pip install 'nightcast[holidays]'."
        ) from None
    country, _, subdivision = place.partition("-")
    try:
        whole = holidays.country_holidays(country.upper())
        spellings = {x.upper(): x for x in (*whole.subdivisions_aliases, *whole.subdivisions)}
        subdivision = spellings.get(subdivision.upper(), subdivision)
        # A fixed language keeps the names, and so the figures, the same under any locale.
        return holidays.country_holidays(
            country.upper(), subdivision or None, years, language="en_US"
        )
    except NotImplementedError:
        raise InputError(
            f"No holidays are known for {place!r}. Give an ISO country code, with a subdivision "
            "if you like: 'DE', 'AU-VIC'."
        ) from None
