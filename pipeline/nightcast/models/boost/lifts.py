"""The factors by which each regressor moves the panel's usual series. The trees learn the rest.

Trees add, in steps of a series' usual change. Left to learn a promotion from a few dozen, they
give the trough of a season the units that it gained at the peak.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nightcast.judgement import ELASTIC, LEVEL_DAYS, LEVEL_STEPS, LIKELY, OUT_OF_PROPORTION
from nightcast.models.batch import Batch, Role
from nightcast.models.effects import USUAL, Term, pooled_priors, regress
from nightcast.models.life_cycle import never_negative
from nightcast.numerics.jit import Floats, Ints, Matrix

POOLED_POINTS = 100_000
MOST_SLOTS = 24  # of the season, which is there only so that no regressor takes its effect


class Lift(NamedTuple):
    """One regressor's."""

    term: int
    is_coded: bool
    low: float  # these two are its range in the panel
    high: float
    slopes: Floats  # of a number, or of each category but the commonest

    def measure(self, values: Floats) -> Floats:
        """What was always positive has a constant elasticity, which goes on past its range."""
        if self.is_coded:
            return np.where(values <= len(self.slopes), values, 0)
        if self.low > 0:
            return ELASTIC * np.log(np.clip(values, self.low / 3, self.high * 3) / self.high)
        return (np.clip(values, self.low, self.high) - self.low) / (self.high - self.low)

    def factors(self, regressors: Matrix) -> Floats:
        """NaN where a number is unknown."""
        measured = self.measure(regressors[self.term])
        if self.is_coded:
            return np.exp(np.append(0, self.slopes))[measured.astype(np.int64)]
        return np.exp(self.slopes[0] * measured)


@dataclass(frozen=True)
class Lifts:
    """Those of the panel, for some series."""

    lifts: list[Lift]
    usual: Matrix  # lift x series: its mean factor in the past. NaN for a series that crosses zero

    @classmethod
    def taken_out(cls, table: Matrix, batch: Batch) -> tuple["Lifts", Batch]:
        """With the series as they would be without them. `table` is from `learn_lifts`."""
        lifts = [Lift(int(row[0]), bool(row[1]), row[2], row[3], row[4:]) for row in table]
        if not lifts:
            return cls([], np.empty((0, batch.count))), batch
        ragged, values, usual = batch.ragged, batch.values, []
        can_scale = never_negative(values, ragged)
        for lift in lifts:
            factors = lift.factors(batch.regressors)
            usual.append(np.where(can_scale, ragged.mean(factors), np.nan))
            values = values / _bounded(factors / ragged.repeat(usual[-1]))
        return cls(lifts, np.array(usual)), batch.with_values(values)

    def factors(self, regressors: Matrix, rows: Ints) -> Matrix:
        """Lift x point, at points of these series."""
        factors = np.array([lift.factors(regressors) for lift in self.lifts])
        return _bounded(factors.reshape(len(self.lifts), len(rows)) / self.usual[:, rows])


def learn_lifts(sample: Batch) -> Matrix:
    """A row for each regressor that has an effect, by the regression of `auto`'s local models."""
    assert sample.setting is not None
    if not (lifts := list(_candidates(sample, sample.setting.roles))):
        return np.empty((0, 4))
    chosen = np.arange(sample.count) % -(-len(sample.values) // POOLED_POINTS) == 0
    if not (chosen := chosen & never_negative(sample.values, sample.ragged)).any():
        return np.empty((0, 4))
    batch, slots = sample.take(chosen), min(sample.period, MOST_SLOTS)
    places = 1 + batch.ragged.positions % batch.period * slots // batch.period
    terms: list[Term] = [(("season", ""), places, [LIKELY] * slots)] * (slots > 1)
    for lift in lifts:
        values = lift.measure(batch.regressors[lift.term])
        if not lift.is_coded:
            values = values - batch.ragged.repeat(batch.ragged.mean(values))
        terms.append((("lift", str(lift.term)), np.nan_to_num(values), [LIKELY] * len(lift.slopes)))
    spacing = max(round(LEVEL_DAYS * sample.setting.steps_per_day), LEVEL_STEPS)
    priors = pooled_priors(regress(batch.values, batch.ragged, terms, spacing, {}), terms)["lift"]
    table = np.zeros((len(lifts), 4 + max(len(lift.slopes) for lift in lifts)))
    for row, lift in zip(table, lifts, strict=True):
        row[: 4 + len(lift.slopes)] = *lift[:4], *priors[str(lift.term)][USUAL]
    return table[table[:, 4:].any(axis=1)]


def _candidates(sample: Batch, roles: tuple[Role, ...]) -> Iterator[Lift]:
    """A number that crosses zero, as a temperature does, is no amount, and is left to the trees."""
    for term, (role, values) in enumerate(zip(roles, sample.regressors, strict=True)):
        if role in (Role.NUMBER, Role.CATEGORY):
            low, high, is_coded = (
                np.fmin.reduce(values),
                np.fmax.reduce(values),
                role is Role.CATEGORY,
            )
            if high > low >= 0:
                yield Lift(term, is_coded, low, high, np.zeros(int(high) if is_coded else 1))


def _bounded(factors: Floats) -> Floats:
    """A point says too little to be scaled further."""
    return np.clip(np.nan_to_num(factors, nan=1), 1 / OUT_OF_PROPORTION, OUT_OF_PROPORTION)
