"""The running figures of some series, from which features are read."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nightcast.models.batch import Batch, Role, Setting
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints
from nightcast.numerics.windows import Track, moving_mean

YEAR, LEAP_MARCH = 365.25, 790  # in days; and the time of one that follows a leap day


class SeasonLengths(NamedTuple):
    """Lengths in steps. With one season, such as the months of a year, `short` is 1."""

    short: int  # the week of daily data
    long: int  # its year, in whole weeks; 1 if there is no season
    nearby: int  # enough to calm the noise, and not the long season
    level: int  # what a series' level is measured over
    recent: int  # and its size

    @classmethod
    def of(cls, batch: Batch) -> "SeasonLengths":
        period = batch.period
        if len(batch.periods) > 1:
            long = round(batch.periods[-1] / period) * period
            return cls(period, long, period, 4 * period, 8 * period)
        nearby = period // 10 | 1
        return cls(1, period, nearby, nearby, max(period, 6) if period > 1 else 3)

    @property
    def windows(self) -> list[int]:
        short, long = self.short, self.long
        if short > 1:
            return sorted({1, short, 2 * short, 8 * short, 13 * short, long, 2 * long})
        return sorted({1, 2, 3, 6, max(long // 4, 1), long, 12, 2 * max(long, 12)})


class Response(NamedTuple):
    """A regressor, and the makings of a series' own slope on it."""

    values: Track
    departures: Track  # from its running mean, without their sign
    squares: Track
    products: Track  # with the series' own relative departures


def indicator(values: Floats, role: Role) -> Floats:
    """A category counts by whether it is not the commonest."""
    return np.sign(values) if role is Role.CATEGORY else values


@dataclass(frozen=True)
class History:
    batch: Batch
    _responses: dict[int, Response] = field(default_factory=dict)

    @property
    def setting(self) -> Setting:
        assert self.batch.setting is not None
        return self.batch.setting

    @cached_property
    def cycles(self) -> SeasonLengths:
        return SeasonLengths.of(self.batch)

    @cached_property
    def values(self) -> Track:
        return self._track(self.batch.values)

    @cached_property
    def sizes(self) -> Track:
        return self._track(np.abs(self.batch.values))

    @cached_property
    def zeros(self) -> Track:
        return self._track(1 - np.abs(np.sign(self.batch.values)))

    @cached_property
    def changes(self) -> Track:
        return self._track(np.abs(self._differences(self.cycles.short)))

    @cached_property
    def growth(self) -> Track:
        return self._track(self._differences(self.cycles.long))

    @cached_property
    def idle(self) -> Track:
        """Steps since the last value that was not zero."""
        ragged = self.batch.ragged
        active = np.where(np.abs(self.batch.values) > 0, ragged.positions, np.nan)
        return self._track(-np.nan_to_num(ragged.carry_forward(active), nan=-1) + ragged.positions)

    def same_date(self, rows: Ints, positions: Ints, back: Ints) -> Ints:
        """The positions so many long seasons earlier. A year of days is not whole weeks."""
        if self.batch.periods[-1] != YEAR:
            return positions - back * self.cycles.long
        years = np.floor((self.setting.starts[rows] + positions - LEAP_MARCH + 0.75) / YEAR)
        return positions - (np.floor(years * YEAR) - np.floor((years - back) * YEAR)).astype(
            np.int64
        )

    def response_to(self, term: int) -> Response:
        if term not in self._responses:
            track = self._track(indicator(self.batch.regressors[term], self.setting.roles[term]))
            departures = track.values - self._recent_mean(track)
            departures[np.abs(departures) < 1e-9 * np.abs(track.values)] = 0  # rounding
            products = departures * self._departures
            squares = np.where(np.isnan(products), np.nan, departures**2)
            tracks = map(self._track, (np.abs(departures), squares, products))
            self._responses[term] = Response(track, *tracks)
        return self._responses[term]

    def _recent_mean(self, track: Track) -> Floats:
        return moving_mean(track.values, self.batch.ragged, self.cycles.recent, lead=0)

    @cached_property
    def _departures(self) -> Floats:
        level, size = self._recent_mean(self.values), self._recent_mean(self.sizes)
        return np.where(size > 0, (self.batch.values - level) / size, np.nan)

    def _differences(self, lag: int) -> Floats:
        return self.batch.values - self.batch.ragged.lag(self.batch.values, lag)

    def _track(self, values: Floats) -> Track:
        return Track(values, self.batch.ragged)
