"""Each series as a slow level, times a factor for each term of a design matrix."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nightcast.judgement import OUT_OF_PROPORTION
from nightcast.models.effects.kernels import (
    CHANCE,
    USUAL,
    DesignArrays,
    Estimates,
    Work,
    regress_all,
)
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Ragged

Key = tuple[str, str]  # of a term: what it stems from, and which of that source's terms it is
# Its key, its value at each point, and each of its columns' chance of having an effect. The values
# of a term with several columns say which one holds, from 1.
Term = tuple[Key, np.ndarray, Sequence[float]]


@dataclass(frozen=True)
class Effects:
    """A series is `level * factors - lift`. On a high level, effects all but add."""

    lift: Floats
    level: Floats  # at each point
    slopes: Mapping[Key, Matrix]  # series x column
    estimates: Mapping[Key, Matrix]  # unshrunk, and their variances
    variances: Mapping[Key, Matrix]

    def factors(self, terms: Iterable[Term], rows: Ints) -> Floats:
        """Of these terms together, whose points belong to these series."""
        total = np.zeros(len(rows))
        for key, values, chances in terms:
            if (slopes := self.slopes[key]).any():
                if len(chances) > 1:
                    total += np.pad(slopes, ((0, 0), (1, 0)))[rows, values.astype(np.int64)]
                else:
                    total += slopes[rows, 0] * values
        return np.exp(total)

    def borrowed(self) -> "Effects":
        """With each slope cut to the share of it that a series' own data could not have shown."""
        cut = {key: x / (1 + x**2 / self.variances[key]) for key, x in self.slopes.items()}
        return replace(self, slopes=cut)


def regress(
    values: Floats,
    ragged: Ragged,
    terms: Sequence[Term],
    spacing: int,
    pooled: Mapping[str, Mapping[str, Matrix]],
) -> Effects:
    """The level may bend every `spacing` points. `pooled` is what the panel says of the terms."""
    lowest, highest = ragged.minimum(values), ragged.maximum(values)
    lift = np.where(lowest < 0, OUT_OF_PROPORTION * (highest - lowest) - lowest, 0.0)
    lift[~np.isfinite(lift + highest)] = 0
    unit = ragged.repeat(np.where(highest + lift > 0, highest + lift, 1.0))
    lifted = np.maximum(values + ragged.repeat(lift), 0) / unit

    firsts = Ragged.of_lengths(np.array([len(chances) for *_, chances in terms], np.int64)).offsets
    spans = {key: slice(*firsts[k : k + 2]) for k, (key, *_) in enumerate(terms)}
    priors, matrix = np.zeros((5, firsts[-1])), np.empty((len(terms), len(values)), np.float32)
    for row, (key, column, chances) in zip(matrix, terms, strict=True):
        row[:], priors[CHANCE, spans[key]] = column, chances
        if (learnt := pooled.get(key[0], {}).get(key[1])) is not None:
            priors[:, spans[key]] = learnt

    shape = ragged.count, firsts[-1]
    out = Estimates(np.zeros(shape), np.zeros(shape), np.full(shape, np.inf), np.zeros_like(values))
    work = _blank_work(ragged.longest, len(terms), firsts[-1], ragged.longest // spacing + 2)
    regress_all(lifted, ragged.offsets, DesignArrays(matrix, firsts, priors, spacing), work, out)
    # What a series has never met is taken to move it as it moves the panel.
    unmet = np.isinf(out.variances) & (ragged.maximum(out.levels) > 0)[:, None]
    slopes = np.where(unmet & (out.slopes == 0), priors[USUAL], out.slopes)
    by_term = ({key: each[:, span] for key, span in spans.items()} for each in (slopes, *out[1:3]))
    return Effects(lift, out.levels * unit, *by_term)


def _blank_work(points: int, terms: int, columns: int, knots: int) -> Work:
    return Work(
        starts=np.empty(points + 1, np.int64),
        columns=np.empty(points * terms, np.int64),
        entries=np.empty(points * terms),
        knots=np.empty(knots),
        diagonal=np.empty(knots),
        beside=np.empty(knots),
        of_knots=np.empty(knots),
        border=np.empty((knots, columns)),
        gram=np.empty((columns, columns)),
        scores=np.empty(columns),
        before=np.empty(columns),
    )
