"""The `pretrained` kind."""

from typing import TYPE_CHECKING, Literal, Unpack

from nightcast.models import keywords
from nightcast.models.base import Fit
from nightcast.models.batch import Batch
from nightcast.models.learner import InThreads, Learner, Trained
from nightcast.models.pretrained.crowd import Crowds, crowds_of
from nightcast.models.pretrained.fit import PretrainedFit
from nightcast.models.pretrained.inputs.studying.design import MOST_COLUMNS
from nightcast.models.regression import FindsEffects
from nightcast.numerics.jit import Matrix


@keywords.documented(keywords.Pretrained)
class Pretrained(FindsEffects, Learner):
    """A network that was trained on made-up series. It needs no fitting and no tuning."""

    kind = "pretrained"
    is_trained = follows_peers = knows_own_doubt = never_negative = True
    most_columns = MOST_COLUMNS

    intervals: Literal["normal", "simulated", "bootstrap", "calibrated"] = "calibrated"

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.Pretrained]) -> None: ...

    @property
    def takes_out_effects(self) -> bool:
        """The network cannot read past regressors, the calendar, or what its peers respond to."""
        return True

    def train(self, sample: Batch, horizon: int, in_threads: InThreads) -> Trained:
        """The network stays as it is. It is only told what the panel's series have in common."""
        return self.refreshed({}, sample)

    def refreshed(self, trained: Trained, sample: Batch) -> Trained:
        return crowds._asdict() if (crowds := crowds_of(sample)) else {}

    def predictor(self, batch: Batch, state: Matrix, trained: Trained) -> Fit:
        return PretrainedFit(batch, state, Crowds(**trained) if trained else None)
