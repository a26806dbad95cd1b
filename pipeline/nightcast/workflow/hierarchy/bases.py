"""What a hierarchy needs of each node's forecast, and what it gives back, as plain arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nightcast.numerics.jit import Floats, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series.structure import Method
from nightcast.workflow.distributions.forecast import Forecast, is_made
from nightcast.workflow.fitting.fitted_model import FittedModel

MOST_RESIDUALS = 1000  # the latest of each series, for the covariance


class Bases(NamedTuple):
    """One model's figures, with a row for each node, from before they add up or are bounded."""

    mean: Matrix
    sd: Matrix
    floors: Matrix  # a column
    is_open: Mask  # the steps at which a node has a forecast, and may sell
    apart: Mask  # a column
    errors: Matrix | None = None  # these two end at the origin, and only some methods read them
    values: Matrix | None = None
    paths: np.ndarray | None = None

    @classmethod
    def of(
        cls, fit: FittedModel, forecast: Forecast, method: Method, lower: float | None
    ) -> "Bases":
        data, width = fit.data, min(fit.data.ragged.longest, MOST_RESIDUALS)

        def latest(points: Floats) -> Matrix:
            return data.ragged.at(points, data.lengths[:, None] - width + np.arange(width))

        return cls(
            forecast.mean,
            forecast.sd,
            np.maximum(fit.floor(), -np.inf if lower is None else lower),
            is_made(forecast.mean)[:, None] & ~fit.closed_ahead(),
            data.is_apart[:, None],
            None if method == "none" else latest(fit.errors()),
            latest(data.values) if method == "top_down" else None,
            forecast.paths,
        )

    @classmethod
    def concat(cls, chunks: Sequence["Bases"]) -> "Bases":
        def joined(parts: Sequence[Any]) -> Any:
            if parts[0] is None or parts[0].ndim == 3:
                return None if parts[0] is None else np.hstack(parts)
            width = max(each.shape[1] for each in parts)
            lacks = (((0, 0), (width - each.shape[1], 0)) for each in parts)
            pairs = zip(parts, lacks, strict=True)
            return np.vstack([np.pad(x, lack, constant_values=np.nan) for x, lack in pairs])

        return cls._make(map(joined, zip(*chunks, strict=True)))


class Moves(NamedTuple):
    """Where the hierarchy has put each node's forecast."""

    mean: Matrix
    sd: Matrix
    base_mean: Matrix | None = None  # from before reconciling, if they were reconciled
    paths: np.ndarray | None = None

    def split(self, counts: Sequence[int]) -> list["Moves"]:
        edges = np.cumsum(counts)[:-1]
        parts = ([None] * len(counts) if x is None else np.split(x, edges, axis=-2) for x in self)
        return list(map(Moves._make, zip(*parts, strict=True)))

    def applied(self, base: Forecast) -> Forecast:
        """The base distribution's shape, with this mean and sd."""
        mean, sd = self.mean, np.where(np.isnan(base.sd), np.nan, self.sd)
        stays = (mean == base.mean) & (sd == base.sd) & (self.base_mean is None)

        def at(score: Any) -> Matrix:
            old = base.at(score)
            new = mean + sd * np.where(base.sd > 0, (old - base.mean) / base.sd, score)
            return np.where(stays, old, new) if stays.any() else new

        skew = np.where(base.sd > 0, (base.median - base.mean) / base.sd, 0.0)
        median = np.where(stays, base.median, mean + np.nan_to_num(sd) * skew)
        return Forecast(mean, sd, median, at, base.normal, self.base_mean, base.whole, self.paths)
