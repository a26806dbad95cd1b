"""Putting targets to the trees, under one set of regressors or under several in turn."""

import numpy as np

from nightcast.models.boost.bins import binned
from nightcast.models.boost.features import Outlook
from nightcast.models.boost.lifts import Lifts
from nightcast.models.boost.shapes import centres_of
from nightcast.models.boost.training import Booster
from nightcast.numerics.jit import Ints, Matrix
from nightcast.numerics.ragged import Mask


class Predictor:
    """A later call predicts only the targets whose regressors differ from the first call's."""

    def __init__(
        self, booster: Booster, outlook: Outlook, floored: Mask, lifts: Lifts, rows: Ints
    ) -> None:
        self._booster, self._floored, self._lifts, self._rows = booster, floored, lifts, rows
        self._fixed = binned(outlook.fixed, booster.edges[: len(outlook.fixed)])
        self._outlook = outlook._replace(fixed=outlook.fixed[:, :0].copy())
        self._first: tuple[Matrix, Matrix] | None = None

    def __call__(self, regressors: Matrix) -> Matrix:
        """Rows of means, medians and spreads."""
        if self._first is None:
            self._first = regressors, self._predict(regressors, slice(None))
        seen, figures = self._first[0], self._first[1].copy()
        if seen is not regressors:
            differs = (seen != regressors) & ~(np.isnan(seen) & np.isnan(regressors))
            if len(some := np.flatnonzero(differs.any(axis=0))):
                figures[:, some] = self._predict(regressors[:, some], some)
        return figures

    def _predict(self, regressors: Matrix, some: slice | np.ndarray) -> Matrix:
        booster, level, unit = self._booster, self._outlook.level[some], self._outlook.unit[some]
        features = self._outlook.of_regressors(regressors, some)[0]
        bins = np.empty((len(booster.edges), len(level)), np.uint8)
        bins[: len(self._fixed)] = self._fixed[:, some]
        bins[len(self._fixed) :] = binned(features, booster.edges[len(self._fixed) :])
        median = level + unit * booster.median.predict(bins)
        mean = median + unit * booster.mean.predict(bins)
        spread = unit * np.exp(booster.spread.predict(bins))
        centre = centres_of(median, level, self._floored[some])
        # No distribution's mean is further from a point than its mean absolute error about it.
        # About a floor of zero they are one figure, and the lesser of two estimates is too low.
        mean = np.where(
            self._floored[some] & (centre == 0),
            (np.clip(mean, 0, 2 * spread) + spread) / 2,
            np.clip(mean, centre - spread, centre + spread),
        )
        factors = self._lifts.factors(regressors, self._rows[some])
        return np.array([mean, centre, spread]) * factors.prod(axis=0)
