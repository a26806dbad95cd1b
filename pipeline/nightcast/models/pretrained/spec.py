"""The `pretrained` kind."""

from typing import TYPE_CHECKING, Literal, Unpack

from nightcast.models import keywords
from nightcast.models.base import Fit
from nightcast.models.batch import Batch
from nightcast.models.learner import Learner, Trained
from nightcast.models.pretrained.fit import PretrainedFit
from nightcast.models.pretrained.inputs.design import MOST_COLUMNS
from nightcast.models.regression import FindsEffects
from nightcast.numerics.jit import Matrix


@keywords.documented(keywords.Pretrained)
class Pretrained(FindsEffects, Learner):
    """A network that was trained on made-up series. It needs no fitting and no tuning."""

    kind = "pretrained"
    knows_own_doubt = never_negative = True
    most_columns = MOST_COLUMNS

    intervals: Literal["normal", "simulated", "bootstrap", "calibrated"] = "calibrated"

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.Pretrained]) -> None: ...

    @property
    def takes_out_effects(self) -> bool:
        """The network cannot read past regressors, nor the days around each holiday."""
        return self.inputs.has_holidays or bool(self.past_regressors)

    def predictor(self, batch: Batch, state: Matrix, trained: Trained) -> Fit:
        return PretrainedFit(batch, state)
