"""The contract of a kind that is trained once, on a sample of the whole panel."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr

from nightcast.models.base import Estimator, Fit
from nightcast.models.batch import Batch
from nightcast.models.pieces import Piece, PiecedFit
from nightcast.models.regression import KnowsPlaces
from nightcast.numerics.jit import Matrix

Trained = Mapping[str, NDArray[np.float64]]  # plain data, which a run stores
InThreads = Callable[
    [Sequence[Callable[[], Any]]], list[Any]
]  # runs tasks, and gives their results


class Learner(KnowsPlaces, Estimator):
    """If it `is_trained`, the workflow trains it, stores the result, and hands that to chunks."""

    is_guarded = is_pooled = reads_features = True

    _by_date: Mapping[int, Trained] = PrivateAttr(default_factory=lambda: {0: {}})

    def train(self, sample: Batch, horizon: int, in_threads: InThreads) -> Trained:
        """The same sample must give the same result, bit for bit. Empty if it is too small."""
        return {}

    @abstractmethod
    def predictor(self, batch: Batch, state: Matrix, trained: Trained) -> Fit:
        """The trained model, run over these series, whether or not it was trained on them."""

    def refreshed(self, trained: Trained, sample: Batch) -> Trained:
        """An earlier night's, with whatever it looks up brought up to date.

        It must be cheap, so this sample comes without the user's regressors.
        """
        return trained

    def given(self, by_date: Mapping[int, Trained]) -> Self:
        """With its trainings, each under the tick that its data end at."""
        twin = self.model_copy()
        twin._by_date = by_date
        return twin

    def estimate(self, batch: Batch, previous: Matrix | None = None) -> Matrix:
        return np.zeros((batch.count, 1))

    def apply(self, batch: Batch, state: Matrix) -> Fit:
        """Each series gets the latest training that saw nothing past its end, or the earliest."""
        assert batch.setting is not None
        dates, ends = sorted(self._by_date), batch.setting.starts + batch.ragged.lengths
        chosen = np.maximum(np.searchsorted(dates, ends, side="right") - 1, 0)
        if (chosen == chosen[0]).all():
            return self.predictor(batch, state, self._by_date[dates[chosen[0]]])
        pieces = [
            Piece.of(
                batch, rows, self.predictor(batch.take(rows), state[rows], self._by_date[date])
            )
            for k, date in enumerate(dates)
            if (rows := chosen == k).any()
        ]
        return PiecedFit(batch, state, pieces)
