"""The `chronos` kind's options, what it costs, and its predictions."""

import math
import os
from dataclasses import replace
from functools import cache
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated, Any, Self, Unpack

import numpy as np
from pydantic import BeforeValidator, Field

from nightcast.models import keywords
from nightcast.models.base import Cost, text_where
from nightcast.models.batch import Future
from nightcast.models.life_cycle import floors_of
from nightcast.models.regression import KnowsPlaces
from nightcast.numerics.jit import Floats
from nightcast.numerics.ragged import Mask
from nightcast.series import PanelData
from nightcast.workflow.chronos.inputs import CONTEXT, Group
from nightcast.workflow.chronos.memo import Memo
from nightcast.workflow.chronos.network import is_path, network_of, weights_stamp
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.fitting.member import Member, Prediction
from nightcast.workflow.fitting.terms import future_for
from nightcast.workflow.preparing.prepared import Prepared

BATCH_ROWS = 100  # as in its makers' report. A series is a row, and so is each of its regressors
POINTS_A_SECOND = 4_000  # on one core
ADDED_POINTS = 32  # to each row, by its rounding to whole patches and a separator
SLICES = 1_000  # of probability, over which a mean is taken
TOO_OLD = f"It has no value in the last {CONTEXT:,} steps, which are all that the network reads."

_MEMO = Memo()


def _as_text(model: Any) -> Any:
    """A `Path` is a folder, though it may read like a name on the hub."""
    if isinstance(model, Path):
        return str(model.expanduser().absolute())
    return os.path.expanduser(model) if isinstance(model, str) else model


@keywords.documented(keywords.Chronos)
class Chronos(Member, KnowsPlaces):
    """Amazon's Chronos-2, a large pretrained network. It needs the extra `chronos`.

    It learns across up to 100 series that are neighbours in key order, and reads about 4,000
    points a second on each core. The first use downloads its weights.
    """

    kind = "chronos"
    is_guarded = False  # it was trained on values as they come
    is_costly = knows_own_doubt = never_negative = ignores_first_moves = True
    cost = Cost.LOW  # whoever lists it has chosen to pay, and its backtests are too few to overrule
    prior = 0.65  # alone it is about as good as `auto`

    model: Annotated[str, Field(min_length=1), BeforeValidator(_as_text)] = "amazon/chronos-2"

    if TYPE_CHECKING:

        def __init__(self, **options: Unpack[keywords.Chronos]) -> None: ...

    @property
    def group_size(self) -> int:  # type: ignore[override]
        return math.ceil(BATCH_ROWS / self._rows)

    @property
    def _rows(self) -> int:
        return 1 + len(self.inputs.columns) + self.inputs.has_holidays

    def seconds(self, length: int, horizon: int) -> float:
        return self._rows * (min(length, CONTEXT) + horizon + ADDED_POINTS) / POINTS_A_SECOND

    def from_folder(self, folder: Path | None) -> Self:
        if folder is None or not (is_path(self.model) or (folder / self.model).is_dir()):
            return self
        return self.model_copy(update={"model": str((folder / self.model).resolve())})

    def load(self) -> None:
        network_of(self.model)

    def digest(self) -> str:
        return weights_stamp(self.model)

    def predict(self, prepared: Prepared, future: Future) -> Prediction:
        """A series whose own future is as it was keeps its figures, whatever its group's does."""
        data, horizon = prepared.data, future.shape[2]
        probabilities = network_of(self.model).probabilities
        quantiles = np.full((len(probabilities), data.count, horizon), np.nan)
        earlier = [data] if data.planned is None else [data, replace(data, future=data.planned)]
        left = np.ones(data.count, dtype=bool)
        for before in [*(future_for(self, each, horizon) for each in earlier), None]:
            changed = left if before is None else left & _differs(future, before)
            if changed.any():
                quantiles[:, changed] = self._quantiles(data, future)[:, changed]
            left, future = left & ~changed, future if before is None else before
        if self.transform is None:  # or else the mean would count sales below zero
            quantiles = np.maximum(quantiles, floors_of(data.values, data.ragged)[:, None])
        mean = (_shares(probabilities)[:, None, None] * quantiles).sum(axis=0)
        unread = np.isnan(quantiles).all(axis=(0, 2)) & (data.lengths > CONTEXT)
        by_probability = dict(zip(probabilities, quantiles, strict=True))
        return Prediction(mean, by_probability, text_where(unread, TOO_OLD))

    def _quantiles(self, data: PanelData, future: Future) -> np.ndarray:
        """Probability x series x step."""
        network, horizon = network_of(self.model), future.shape[2]
        rows, scales, inputs = Group.of(data, self.inputs, future)
        quantiles = np.full((len(network.probabilities), data.count, horizon), np.nan)
        if len(rows):
            question = self.digest(), horizon, inputs
            found = _MEMO.answer(question, lambda: network.quantiles(inputs, horizon))
            centres, spreads = np.array(scales).T[:, :, None]
            quantiles[:, rows] = centres + spreads * np.sort(found, axis=0)
        return quantiles


def forget() -> None:
    """The network's answers so far."""
    _MEMO.clear()


def _differs(future: Future, other: Future) -> Mask:
    return np.any((future != other) & ~(np.isnan(future) & np.isnan(other)), axis=(1, 2))


@cache
def _shares(probabilities: tuple[float, ...]) -> Floats:
    """What each quantile counts for in the mean of the distribution that runs through them."""
    score, count = np.vectorize(NormalDist().inv_cdf), len(probabilities)
    blank, each_alone = np.zeros((count, 1)), np.eye(count)[:, :, None]
    at = Forecast.through(blank, blank, score(probabilities), each_alone).at
    return at(score((np.arange(SLICES) + 0.5) / SLICES)[:, None, None]).mean(axis=0)[:, 0]
