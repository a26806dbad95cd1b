"""The `boost` kind."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Unpack

from nightcast.models import keywords
from nightcast.models.base import Cost, Fit
from nightcast.models.batch import Batch
from nightcast.models.boost.fit import BoostFit
from nightcast.models.boost.history import History
from nightcast.models.boost.neighbours import Neighbours
from nightcast.models.boost.training import Booster, train
from nightcast.models.learner import InThreads, Learner, Trained
from nightcast.numerics.jit import Matrix


@keywords.documented(keywords.Boost)
class Boost(Learner):
    """Gradient-boosted trees, trained across the panel. It needs no tuning."""

    kind = "boost"
    cost = Cost.LOW
    is_trained = needs_many_points = never_negative = True

    intervals: Literal["normal", "simulated", "bootstrap", "calibrated"] = "calibrated"

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.Boost]) -> None: ...

    def train(self, sample: Batch, horizon: int, in_threads: InThreads) -> Trained:
        booster = train(sample, horizon, in_threads)
        return booster.as_arrays() if booster else {}

    def refreshed(self, trained: Trained, sample: Batch) -> Trained:
        if not trained:
            return trained
        booster, latest = (
            Booster.from_arrays(trained),
            Neighbours.of(sample, History(sample).setting),
        )
        return replace(booster, neighbours=booster.neighbours.following(latest)).as_arrays()

    def predictor(self, batch: Batch, state: Matrix, trained: Trained) -> Fit:
        return BoostFit(batch, state, Booster.from_arrays(trained) if trained else None)
