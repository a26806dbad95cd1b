"""Fits to some of a batch's series each, seen as one fit to them all."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nightcast.models.base import Coefficients, Distribution, Fit, Texts
from nightcast.models.batch import Batch, Future
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask

Quantiles = Callable[[Any], Matrix]  # by normal score


def placed(size: int, parts: Iterable[tuple[Any, NDArray[Any]]], blank: Any) -> NDArray[Any]:
    """Each part's values at its places along the first axis. A later part overwrites."""
    parts = list(parts)
    dtype = np.result_type(np.array(blank), *(values for _, values in parts))
    whole = np.full((size, *parts[0][1].shape[1:]), blank, dtype)
    for places, values in parts:
        whole[places] = values
    return whole


def placed_quantiles(cells: tuple[int, ...], parts: Sequence[tuple[Ints, Quantiles]]) -> Quantiles:
    """As `placed`, for quantile functions. `cells` is the shape of series by steps."""

    def at(score: Any) -> Matrix:
        quantiles = np.full(np.broadcast_shapes(np.shape(score), cells), np.nan)
        is_shared = np.shape(score)[-2:-1] in ((), (1,))  # the series all have the same scores
        for rows, part in parts:
            quantiles[..., rows, :] = part(score if is_shared else score[..., rows, :])
        return quantiles

    return at


class Piece(NamedTuple):
    rows: Ints
    points: Mask  # of the whole batch
    fit: Fit

    @classmethod
    def of(cls, batch: Batch, rows: Mask, fit: Fit) -> "Piece":
        return cls(np.flatnonzero(rows), batch.ragged.repeat(rows), fit)


@dataclass(frozen=True)
class PiecedFit(Fit):
    """A series that is in several pieces has the figures of the last."""

    parts: Sequence[Piece]

    def pieces(self) -> list[tuple[Ints, Fit]]:
        return [(rows, fit) for rows, _, fit in self.parts]

    def fitted(self) -> Floats:
        return self._by_point(lambda fit: fit.fitted())

    def innovations(self) -> Floats:
        return self._by_point(lambda fit: fit.innovations())

    def smoothed(self) -> Floats:
        return self._by_point(lambda fit: fit.smoothed())

    def used_up(self) -> Mask:
        return self._by_point(lambda fit: fit.used_up(), False)

    def forecast(self, horizon: int, future: Future) -> tuple[Matrix, Matrix]:
        return self.distribution(horizon, future)[:2]

    def distribution(self, horizon: int, future: Future) -> Distribution:
        found = [fit.distribution(horizon, future[rows]) for rows, fit in self.pieces()]
        mean = self._by_series([each.mean for each in found])
        sd = self._by_series([each.sd for each in found])
        if not any(each.at for each in found):
            return Distribution(mean, sd)
        rows, owners, places = [part.rows for part in self.parts], *self._owners()
        shapes = [each.at or _normal_quantiles(each) for each in found]

        def paths(row: int, shocks: Matrix) -> Matrix | None:
            own = found[owners[row]].paths
            return own(places[row], shocks) if own else None

        at = placed_quantiles(mean.shape, list(zip(rows, shapes, strict=True)))
        return Distribution(mean, sd, at, paths)

    def expected(self, horizon: int, future: Future) -> Matrix:
        return self._by_series([fit.expected(horizon, future[rows]) for rows, fit in self.pieces()])

    def summary(self) -> dict[str, NDArray[Any]]:
        """With the columns of the first piece."""
        found = [(fit.summary(), np.full(len(rows), np.nan)) for rows, fit in self.pieces()]
        return {
            name: self._by_series([summary.get(name, blank) for summary, blank in found])
            for name in found[0][0]
        }

    def coefficients(self) -> Coefficients:
        found, (owners, places) = [part.fit.coefficients() for part in self.parts], self._owners()

        def side_by_side(figures: list[Matrix]) -> Matrix:
            own = ((owners == k, each) for k, each in enumerate(figures))
            return np.hstack(
                [placed(len(rows), [(rows, x[places[rows]])], np.nan) for rows, x in own]
            )

        return Coefficients(
            [term for each in found for term in each.terms],
            side_by_side([each.estimates for each in found]),
            side_by_side([each.std_errors for each in found]),
            self._by_series([each.freedom for each in found]),
        )

    def refusals(self) -> Texts:
        return self._by_series([part.fit.refusals() for part in self.parts])

    def notes(self) -> Texts:
        return self._by_series([part.fit.notes() for part in self.parts])

    def departures(self) -> Texts:
        return self._by_series([part.fit.departures() for part in self.parts])

    def simulate(self, row: int, shocks: Matrix, mean: Floats) -> Matrix:
        fit, place = self._find(row)
        return fit.simulate(place, shocks, mean)

    def _find(self, row: int) -> tuple[Fit, int]:
        rows, _, fit = next(part for part in reversed(self.parts) if row in part.rows)
        return fit, int(np.searchsorted(rows, row))

    def _owners(self) -> tuple[Ints, Ints]:
        """Each series' piece, and its place in that."""
        counts = [len(part.rows) for part in self.parts]
        owners = self._by_series([np.full(count, k) for k, count in enumerate(counts)], 0)
        return owners, self._by_series(list(map(np.arange, counts)), 0)

    def _by_series(self, figures: list[NDArray[Any]], blank: Any = np.nan) -> NDArray[Any]:
        rows = (part.rows for part in self.parts)
        return placed(self.batch.count, zip(rows, figures, strict=True), blank)

    def _by_point(self, figure: Callable[[Fit], NDArray[Any]], blank: Any = np.nan) -> NDArray[Any]:
        parts = ((part.points, figure(part.fit)) for part in self.parts)
        return placed(len(self.batch.values), parts, blank)


def _normal_quantiles(distribution: Distribution) -> Quantiles:
    """A lone value has no sd, and still has a median."""
    mean, sd = distribution[:2]
    return lambda score: mean + np.where(score == 0, 0, score * sd)
