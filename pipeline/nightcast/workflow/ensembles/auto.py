"""The `auto` kind: a list of members, blended by weights that are learnt across the panel."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nightcast.judgement import PRIORS
from nightcast.models.base import Model, Names, Texts
from nightcast.models.boost import Boost
from nightcast.models.life_cycle import Life, never_negative
from nightcast.models.pretrained import Pretrained
from nightcast.models.regression import FindsEffects
from nightcast.numerics.jit import Floats, Ints, Matrix
from nightcast.numerics.ragged import Mask
from nightcast.series import Calendar, PanelData
from nightcast.series.design import Shutters
from nightcast.workflow.distributions.classes import SeriesClass
from nightcast.workflow.distributions.counts import is_slow_count
from nightcast.workflow.distributions.forecast import Forecast
from nightcast.workflow.ensembles.blend import Blend, Weights
from nightcast.workflow.ensembles.local import LocalEnsemble, fits_exactly
from nightcast.workflow.fitting.fitted_model import Draw, FittedModel
from nightcast.workflow.fitting.naming import Composite
from nightcast.workflow.fitting.stored_fits import HEADER


class Member(NamedTuple):
    model: Model
    prior: float  # its weight in a large panel, before any backtest
    is_costly: bool = False  # it is left out of long series, and where it gains next to nothing


MEMBERS = {
    "local": Member(LocalEnsemble(), PRIORS["local"], is_costly=True),
    "pretrained": Member(Pretrained(), PRIORS["pretrained"]),
    "boost": Member(Boost(), PRIORS["boost"]),
}


class Auto(FindsEffects, Composite):
    """The best general-purpose forecast, with calibrated intervals."""

    kind = "auto"

    intervals: Literal["normal", "simulated", "bootstrap", "calibrated"] = "calibrated"
    members: Names = ()  # other models, which are weighed beside its own

    def parts(self, named: Mapping[str, Model], calendar: Calendar) -> dict[str, Model]:
        """Its own, and then the user's."""
        terms = self.effects.changed_options().keys() - {"period"}
        own = {
            name: self.handed_down(model).model_copy(
                update={
                    each: getattr(self, each) for each in terms & type(model).model_fields.keys()
                }
            )
            for name, (model, *_) in MEMBERS.items()
        }
        return own | {f"{x} (yours)" if x in own else x: named[x] for x in self.members}


class AutoFit(Blend):
    """`weights` is member x series x step, for the members in `fits`."""

    def __init__(
        self,
        model: Auto,
        name: str,
        fits: dict[str, FittedModel],
        weights: np.ndarray,
        life: Life,
        classes: Ints,
        shutters: Shutters,
    ) -> None:
        weights = _mended(weights, list(fits.values()), classes)
        headers = np.array([fit.stored[:, :HEADER] for fit in fits.values()])
        first_used = headers[weights.any(axis=2).argmax(axis=0), np.arange(len(classes))]
        super().__init__(name, first_used, fits, Weights(weights))
        self.series_classes, self._counts = classes, is_slow_count(life.values, self.data.ragged)
        self._shutters = shutters
        if model.period in (None, self.data.calendar.period):
            self.classes = classes

    def notes(self) -> Texts:
        return self._first_note()

    def summary(self) -> dict[str, NDArray[Any]]:
        names = np.array([each.name for each in SeriesClass], dtype=object)
        return super().summary() | {"series_class": names[self.series_classes]}

    def floor(self) -> Matrix:
        return np.where(never_negative(self.data.values, self.data.ragged), 0.0, -np.inf)[:, None]

    def closed_ahead(self) -> Mask:
        return super().closed_ahead() | self._shutters.ahead(self.data, self.horizon)

    def _forecast(self) -> Forecast:
        shut = self._shutters.ahead(self.data, self.horizon)
        return replace(super()._forecast(), whole=self._counts).closed_at(shut)

    def expected(self, horizon: int, data: PanelData, without_holidays: bool = False) -> Matrix:
        mean = super().expected(horizon, data, without_holidays)
        return np.where(self._shutters.ahead(data, horizon), 0 * mean, mean)

    def simulator(self) -> Callable[[int, Draw], Matrix]:
        paths, shut = super().simulator(), self._shutters.ahead(self.data, self.horizon)
        return lambda row, draw: np.where(shut[row], 0.0, paths(row, draw))

    def fitted(self) -> Floats:
        return np.where(self._shutters.past, 0.0, super().fitted())


def _mended(weights: np.ndarray, fits: list[FittedModel], classes: Ints) -> np.ndarray:
    """A member that fell back leaves its weight to the others. One that is exact takes it all."""
    stands = np.array([~fit.fell_back & ~fit.failed for fit in fits])
    for k, fit in enumerate(fits):
        if len(fits) > 1 and not fit.is_learner:  # a learner's fitted values are no test of it
            is_exact = fits_exactly(fit) & (classes != SeriesClass.ended) & weights[k].all(axis=1)
            stands[:, is_exact] = (np.arange(len(fits)) == k)[:, None]
    left = weights * stands[:, :, None]
    return np.where(left.any(axis=0), left / left.sum(axis=0), weights)
