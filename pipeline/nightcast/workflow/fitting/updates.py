"""What a fit owes to an earlier one: nothing, its form, its parameters, or all of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, StrictInt

from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.numerics.tails import f_tail, student_tails
from nightcast.options import Options
from nightcast.series import PanelData
from nightcast.workflow.fitting.stored_fits import AGE, FIRST_TICK, MODE, SEARCHED_AT, VERDICT, Mode

FALSE_ALARMS = 0.001
FEW_NEW = 0.04  # so small a share of new points would hardly move a model's parameters
PARAMETERS = 4  # that a search spends, about, beside those of a season


class UpdateOptions(Options):
    max_age: Annotated[StrictInt, Field(ge=0)] = 30


@dataclass(frozen=True)
class Start:
    """Where fits start from. By itself, from nothing: every series is searched."""

    # Each holds stored rows by name, with a row for each series.
    fits: Mapping[str, Matrix] = field(default_factory=dict)  # to other data, as last night's are
    searched: Mapping[str, Matrix] = field(default_factory=dict)  # to these, for another horizon
    settled: Mapping[str, Matrix] = field(default_factory=dict)  # to these, and they stand
    checked: int = 0  # how far ahead the settled ones were checked

    def take(self, rows: slice | Ints) -> Self:
        parts: dict[str, Any] = {
            part: {name: stored[rows] for name, stored in getattr(self, part).items()}
            for part in ("fits", "searched", "settled")
        }
        return replace(self, **parts)

    def standing(self, name: str) -> Matrix | None:
        """The rows of a fit that need not be made again."""
        rows = self.settled.get(name)
        return None if rows is None or np.isnan(rows[:, MODE]).any() else rows

    def sparing(self) -> "Start":
        """For a model that is one of many, and may skip work that would hardly change it."""
        return self

    def modes(self, previous: Matrix | None, data: PanelData) -> Ints:
        """How each series comes by its model, given its row of the earlier fit."""
        return np.full(data.count, Mode.search)

    def has_drifted(self, innovations: Floats, previous: Matrix, data: PanelData) -> Mask:
        return np.zeros(data.count, dtype=bool)


class Refit(Start):
    """A series keeps its model's form, and the parameters are estimated again."""

    def modes(self, previous: Matrix | None, data: PanelData) -> Ints:
        if previous is None:
            return np.full(data.count, Mode.search_new)
        cases = self._cases(previous, data)
        return np.select(list(cases.values()), list(cases), Mode.update)

    def _cases(self, previous: Matrix, data: PanelData) -> dict[Mode, Mask]:
        return {
            Mode.search_new: np.isnan(previous[:, MODE]),
            Mode.search: previous[:, VERDICT] != 0,
        }


class Reapply(Refit):
    """A series keeps its parameters too."""

    def _cases(self, previous: Matrix, data: PanelData) -> dict[Mode, Mask]:
        # Initial states and trends are tied to the first point.
        return super()._cases(previous, data) | {Mode.kept: previous[:, FIRST_TICK] == data.starts}


@dataclass(frozen=True)
class Thrifty(Refit):
    """A refit in which a model that is one of many keeps its parameters, if few points are new."""

    is_sparing: bool = field(default=False, kw_only=True)

    def sparing(self) -> Start:
        return replace(self, is_sparing=True)

    def _cases(self, previous: Matrix, data: PanelData) -> dict[Mode, Mask]:
        few_new = data.ends - previous[:, SEARCHED_AT] <= FEW_NEW * data.lengths
        kept = self.is_sparing & few_new & (previous[:, FIRST_TICK] == data.starts)
        return super()._cases(previous, data) | {Mode.kept: kept}


@dataclass(frozen=True)
class Update(Thrifty):
    """A nightly refit, which searches again when a model is old or has drifted."""

    max_age: int = field(kw_only=True)

    def _cases(self, previous: Matrix, data: PanelData) -> dict[Mode, Mask]:
        cases = super()._cases(previous, data)
        # A form that was chosen on later points has seen a backtest's answers.
        cases[Mode.search_new] |= previous[:, SEARCHED_AT] > data.ends
        kept = cases.pop(Mode.kept)  # the first case that holds decides
        return cases | {Mode.search_aged: previous[:, AGE] >= self.max_age, Mode.kept: kept}

    def has_drifted(self, innovations: Floats, previous: Matrix, data: PanelData) -> Mask:
        """Whether the errors since the search are too large, or too one-sided, to be chance.

        The earlier errors are a sample, which the model was fitted to, and may have heavy tails or
        run in spells. Each of these would raise false alarms, so each widens the limits.
        """
        ragged = data.ragged
        is_new = ragged.positions >= ragged.repeat(previous[:, SEARCHED_AT] - data.starts)
        old = np.where(is_new, np.nan, innovations)
        centre = ragged.repeat(ragged.mean(old))
        unit = ragged.repeat(ragged.root_mean_square(old - centre))
        old, new = (old - centre) / unit, (np.where(is_new, innovations, np.nan) - centre) / unit
        before, since = ragged.tally(~np.isnan(old)), ragged.tally(~np.isnan(new))
        spent = np.minimum(PARAMETERS + data.calendar.period, before / 3)
        optimism = (before + spent) / (before - spent)
        freedom = (before - spent) * 2 / np.fmax(ragged.mean((old**2) ** 2) - 1, 2)
        spells = np.clip(np.nan_to_num(ragged.mean(old * ragged.lag(old, 1))), 0, 0.9)
        inflation = np.minimum((1 + spells) / (1 - spells), since)

        size = f_tail(ragged.mean(new**2) / optimism, since / inflation, freedom)
        drift = ragged.mean(new) / np.sqrt(optimism * inflation * (1 / since + 1 / before))
        return np.fmin(size, student_tails(drift, freedom)) < FALSE_ALARMS / 2
