"""The series as `auto`'s members see them: less the effects of regressors and dates."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nightcast.judgement import OUT_OF_PROPORTION, REVIVAL, TRICKLE
from nightcast.models.base import Texts, count_texts, join_texts, text_where
from nightcast.models.effects import Priors, pooled_priors
from nightcast.models.life_cycle import Life
from nightcast.models.long_season import NO_PRIOR, long_season, pooled_evidence
from nightcast.numerics.caching import cached_property
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.numerics.tails import normal_tail
from nightcast.series import PanelData
from nightcast.series.calendar import month_days
from nightcast.series.design import CALENDAR, HOLIDAYS, SEASON, Term
from nightcast.series.panel.regressors import points_ahead
from nightcast.workflow.distributions.forecast import SCORE_GRID, Forecast
from nightcast.workflow.preparing.classes import SeriesClass
from nightcast.workflow.preparing.prepared import Prepared

FAINT = 1 / OUT_OF_PROPORTION  # under this factor, a point says too little to be scaled up
YEAR = "year()"  # in the priors: the panel's evidence of a long season


def panel_priors(sample: Prepared) -> Priors:
    """A series whose level changed is left out, as its climb would pass for a monthly wave."""
    sample = sample.without(sample.data.ragged.repeat(sample.since_change > 0))
    (length, wanted), ragged = Adjustment(sample).long_cycle, sample.data.ragged
    values = np.where(ragged.repeat(wanted), sample.life.values, np.nan)
    year = pooled_evidence(np.maximum(values, 0), ragged, length)
    return {**pooled_priors(sample.effects, sample.past_terms), YEAR: {"": year}}


@dataclass(frozen=True)
class Adjustment:
    """For the local models: all effects are taken out, and points that are not a series' self."""

    prepared: Prepared

    @property
    def data(self) -> PanelData:
        return self.prepared.data

    @property
    def life(self) -> Life:
        return self.prepared.life

    @property
    def is_intermittent(self) -> Mask:
        return self.prepared.classes == SeriesClass.intermittent

    @property
    def ended(self) -> Ints:
        return self.life.ended

    @cached_property
    def factors(self) -> Floats:
        """At each point."""
        ragged = self.data.ragged
        taken = self._in_past(
            self._taken(self.prepared.past_terms, ragged.rows[self.prepared.regressed])
        )
        return taken * self._yearly(ragged.rows, ragged.positions)

    def ahead(self, data: PanelData, horizon: int, without_holidays: bool = False) -> Matrix:
        """The factors over the horizon, given the future regressors of `data`."""
        rows, positions = points_ahead(data, horizon)
        terms = self.prepared.design.terms(data, rows, positions)
        terms = (term for term in terms if not (without_holidays and term.key[0] == HOLIDAYS))
        factors = self.prepared.effects.factors(self._taken(terms, rows), rows)
        return (factors * self._yearly(rows, positions)).reshape(-1, horizon)

    def series(self, wanted: Mask) -> PanelData:
        """The others are blanked, so that they cost no time."""
        ragged = self.data.ragged
        values = self._without_factors(self.life.values, self.life.closed) if wanted.any() else 0.0
        values = np.where(ragged.repeat(self.ended > 0), 0 * values, values)
        values = np.where(ragged.repeat(wanted), values, np.nan)
        return replace(self.data, values=values, regressors={}, future={})

    def unseen_spread(self, mean: Matrix) -> Matrix:
        """The sd of errors that the adjusted series do not show.

        The long season took up some noise, and an effect outside its past range is half a guess.
        """
        rows, positions = points_ahead(self.data, mean.shape[1])
        guessed = self.prepared.effects.factors(
            self.prepared.design.extrapolations(rows, positions), rows
        )
        shares = np.hypot(self._long_season[1][rows], np.log(guessed) / 2).reshape(mean.shape)
        return shares * np.abs(mean + self.prepared.effects.lift[:, None])

    def with_revivals(self, forecast: Forecast) -> Forecast:
        """An ended series may yet come back as it was: the likelier, the later it stopped.

        Its mean stays zero, since nobody should order for it. Its upper quantiles show the risk.
        """
        ended, steps = self.ended[:, None], np.arange(1, forecast.mean.shape[1] + 1)
        if not ended.any():
            return forecast
        ragged, sales = self.data.ragged, np.where(self.life.values > 0, self.life.values, np.nan)
        level = ragged.total(sales / ragged.repeat(ragged.tally(sales > 0)))[:, None]  # no overflow
        chance, trickle = REVIVAL * steps / (steps + ended), TRICKLE / np.maximum(ended, 1)
        onset = np.interp(-chance, -normal_tail(SCORE_GRID), SCORE_GRID)

        def at(score: Any) -> Matrix:
            revived = level * np.maximum(np.maximum(score - onset, score * trickle), 0)
            return np.where(ended > 0, forecast.median + revived, forecast.at(score))

        sd = np.where(ended > 0, level * np.sqrt(chance * (1 - chance)), forecast.sd)
        return replace(forecast, sd=sd, at=at, normal=forecast.normal & (self.ended == 0))

    def notes(self) -> Texts:
        life = self.life
        return join_texts(
            text_where(life.launched > 0, "The zeros before its launch were left out."),
            count_texts(life.ended, "It is taken to have ended. Steps since its last sale"),
            count_texts(life.breaks, "Points left out as a stock-out that is over"),
        )

    @cached_property
    def long_cycle(self) -> tuple[int, Mask]:
        """The year of daily data; or else the period itself, where it was seen twice or less."""
        ragged, period = self.data.ragged, self.prepared.period
        if self._is_daily:
            length = int(self.data.calendar.step.cycles[-1])
            return length, ragged.lengths >= length
        seen = ragged.tally(~np.isnan(self.life.values))
        seldom = (seen >= period) & (seen <= 2 * period)
        return period, (period > 1) & (seldom | self.life.seasonal)

    def _taken(self, terms: Iterable[Term], rows: Ints) -> Iterator[Term]:
        """The season is left to the models, except those for sparse demand, which have none."""
        has_none = (self.is_intermittent & (self._is_daily | ~self.long_cycle[1]))[rows]
        for term in terms:
            yield term._replace(values=term.values * has_none) if term.key[0] == SEASON else term

    def _without_factors(self, values: Floats, closed: Any = False) -> Floats:
        """Where the factor is too faint to divide by, the regression's own figure stands in."""
        factors, lift = self.factors, self.data.ragged.repeat(self.prepared.effects.lift)
        scaled = np.where(factors == 1, values, (values + lift) / factors - lift)
        if not (
            hidden := (((factors < FAINT) & ~np.isnan(values)) | closed) & self.prepared.regressed
        ).any():
            return scaled
        usual, rows = np.zeros_like(values), self.data.ragged.rows[self.prepared.regressed]
        left = self.prepared.effects.factors(self.prepared.past_terms, rows)
        left /= self.prepared.effects.factors(self._taken(self.prepared.past_terms, rows), rows)
        usual[self.prepared.regressed] = self.prepared.effects.level * left
        return np.where(hidden, usual - lift, scaled)

    def _in_past(self, terms: Iterable[Term]) -> Floats:
        factors = np.ones(len(self.prepared.regressed))
        factors[self.prepared.regressed] = self.prepared.effects.factors(
            terms, self.data.ragged.rows[self.prepared.regressed]
        )
        return factors

    @property
    def _is_daily(self) -> bool:
        return self.data.calendar.interval in ("1d", "bd") and self.prepared.period > 1

    @cached_property
    def _long_season(self) -> tuple[Matrix, Floats]:
        ragged, (length, wanted) = self.data.ragged, self.long_cycle
        kept = (
            term for term in self.prepared.past_terms if self._is_daily or term.key[0] != SEASON
        )
        factors, lifted = (
            self._in_past(kept),
            self.life.values + ragged.repeat(self.prepared.effects.lift),
        )
        plain = np.where(factors > FAINT, lifted / ragged.repeat(ragged.maximum(lifted)), np.nan)
        places = self._long_places(ragged.rows, ragged.positions)
        prior = self.prepared.priors.get(YEAR, {}).get("", NO_PRIOR)
        return long_season(plain / factors, ragged, length, places, wanted, prior)

    def _yearly(self, rows: Ints, positions: Ints) -> Floats:
        return self._long_season[0][rows, self._long_places(rows, positions)]

    def _long_places(self, rows: Ints, positions: Ints) -> Ints:
        ticks = self.data.starts[rows] + positions
        if not self._is_daily:
            return ticks % self.prepared.period
        if self.data.calendar.interval == "1d":
            return month_days.day_of_year(ticks)
        cycle = self.data.calendar.step.cycles[-1]
        return np.minimum(((ticks + 0.5) % cycle).astype(np.int64), int(cycle) - 1)


class CalendarAdjustment(Adjustment):
    """For `pretrained`, which finds seasons, endings and the effects of regressors by itself.

    It also finds the days of the month, but cannot count those of a longer step.
    """

    @property
    def is_idle(self) -> bool:
        inputs = self.prepared.inputs
        return not (inputs.columns or inputs.has_holidays or self._has_long_steps)

    def ahead(self, data: PanelData, horizon: int, without_holidays: bool = False) -> Matrix:
        """With the part of the regressors' effects that a series could only learn from its peers.

        That part stays in the history, so that counts stay whole.
        """
        factors, design = super().ahead(data, horizon, without_holidays), self.prepared.design
        if not (known := self.prepared.inputs.known):
            return factors
        back = design.spacing
        positions = np.maximum(data.lengths[:, None] + np.arange(-back, horizon), 0).ravel()
        rows = np.repeat(np.arange(data.count), back + horizon)
        terms = (x for x in design.terms(data, rows, positions) if x.key[0] in known)
        borrowed = self.prepared.effects.borrowed().factors(terms, rows).reshape(data.count, -1)
        return factors * borrowed[:, back:] / borrowed[:, :back].mean(axis=1, keepdims=True)

    @property
    def ended(self) -> Ints:
        return np.zeros(self.data.count, np.int64)

    def series(self, wanted: Mask) -> PanelData:
        return replace(self.data, values=self._without_factors(self.data.values))

    def _taken(self, terms: Iterable[Term], rows: Ints) -> Iterator[Term]:
        found = SEASON, *self.prepared.inputs.known, *[CALENDAR] * (not self._has_long_steps)
        return (term for term in terms if term.key[0] not in found)

    @property
    def _has_long_steps(self) -> bool:
        return self.data.calendar.step.days > 7

    @cached_property
    def _long_season(self) -> tuple[Matrix, Floats]:
        return np.ones((self.data.count, self.long_cycle[0])), np.zeros(self.data.count)
