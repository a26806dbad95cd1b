"""Transformations of the response, chosen and applied series by series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nightcast.models.base import Model
from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Ragged

GUERRERO_RANGE = (-0.9, 2.0)
GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Transformation:
    """A power transformation. A series whose power is NaN is left as it is."""

    name: str | None
    powers: Floats

    @classmethod
    def choose(cls, model: Model, values: Floats, ragged: Ragged, period: int) -> "Transformation":
        """The model's transformation, for the series that can take it."""
        lowest, given = ragged.minimum(values), model.box_cox_lambda
        powers: Any = np.nan
        if model.transform == "log":
            powers = np.where(lowest > 0, 0.0, np.nan)
        elif model.transform == "log1p":
            powers = np.where(lowest > -1, 0.0, np.nan)
        elif model.transform == "sqrt":
            powers = np.where(lowest >= 0, 0.5, np.nan)
        elif model.transform and given is not None:
            powers = np.where((lowest > 0) | (given > 0), given, np.nan)
        elif model.transform:
            powers = np.where(lowest > 0, guerrero(values, ragged, period), np.nan)
        return cls(model.transform, np.full(ragged.count, powers))

    def forward(self, values: Floats, rows: Any) -> Floats:
        """Transform values; `rows` picks out, and broadcasts as, the series of each."""
        if self.name is None:
            return values
        power = self.powers[rows]
        if self.name == "sqrt":
            moved = np.sqrt(values)
        elif self.name == "box_cox":
            logs = np.log(np.abs(values))
            powered = np.where(values > 0, np.expm1(power * logs), -np.exp(power * logs) - 1)
            moved = np.where(power == 0, logs, powered / power)
        else:
            moved = np.log1p(values) if self.name == "log1p" else np.log(values)
        return np.where(np.isnan(power), values, moved)

    def inverse(self, values: Floats, rows: Any) -> Floats:
        if self.name is None:
            return values
        power = self.powers[rows]
        if self.name == "sqrt":
            restored = np.maximum(values, 0) ** 2
        elif self.name == "box_cox":
            base = power * values + 1
            beyond = np.where(power > 0, -(np.abs(base) ** (1 / power)), np.inf)
            inside = np.exp(np.where(power == 0, values, np.log1p(power * values) / power))
            restored = np.where(base < 0, beyond, inside)
        else:
            restored = np.expm1(values) if self.name == "log1p" else np.exp(values)
        return np.where(np.isnan(power), values, restored)

    def moments(self, centre: Matrix, spread: Matrix) -> tuple[Matrix, Matrix]:
        """The mean and sd of a back-transformed normal, to second order."""
        if self.name is None:
            return centre, spread
        rows = np.arange(len(centre))[:, None]
        median, power = self.inverse(centre, rows), self.powers[rows]
        if self.name == "sqrt":
            slope, bend = 2 * np.maximum(centre, 0), np.full_like(centre, 2.0)
        else:
            base = power * centre + 1
            slope = (median + (self.name == "log1p")) / base
            bend = slope * (1 - power) / base
        bias = bend * spread**2 / 2
        sd = np.hypot(slope * spread, np.sqrt(2) * bias)
        return np.where(np.isnan(power), centre, median + bias), np.where(
            np.isnan(power), spread, sd
        )


def guerrero(values: Floats, ragged: Ragged, period: int) -> Floats:
    """The Box-Cox lambda under which the spread of the latest whole blocks varies least."""
    width = max(2, period)
    counts = np.maximum(ragged.lengths // width, 1)
    blocks = Ragged.of_lengths(counts)
    ends = blocks.repeat(ragged.offsets[1:]) - blocks.positions * width
    points = ends[:, None] - np.arange(1, width + 1)
    inside = points >= blocks.repeat(ragged.offsets[:-1])[:, None]
    unit = blocks.repeat(ragged.maximum(np.abs(values)))[:, None]
    cells = (np.where(inside, values[np.maximum(points, 0)], np.nan) / unit).ravel()
    each = Ragged(np.arange(len(ends) + 1) * width)
    means = each.mean(cells)
    spreads, log_means = each.root_mean_square(cells - each.repeat(means), spent=1), np.log(means)

    def variation(power: Floats) -> Floats:
        ratios = spreads * np.exp((blocks.repeat(power) - 1) * log_means)
        mean = blocks.mean(ratios)
        return blocks.root_mean_square(ratios - blocks.repeat(mean), spent=1) / mean

    low, high = (np.full(ragged.count, end) for end in GUERRERO_RANGE)
    for _ in range(28):
        left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
        falls = variation(left) < variation(right)
        low, high = np.where(falls, low, left), np.where(falls, right, high)
    best = (low + high) / 2
    undecided = np.isnan(variation(best)) | (blocks.maximum(means) == blocks.minimum(means))
    return np.where(undecided, 1.0, best)
