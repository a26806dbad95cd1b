"""The `auto` kind: a combination whose members and weights suit each series."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from nightcast.models.arima import ARIMA
from nightcast.models.base import Model
from nightcast.models.ets import ETS
from nightcast.models.theta import Theta
from nightcast.numerics.jit import Matrix
from nightcast.series import Calendar
from nightcast.workflow.blend import Blender
from nightcast.workflow.fitter import Fitter


class Auto(Blender):
    """The best general-purpose forecast, with calibrated intervals."""

    kind = "auto"
    keeps_sign = True

    intervals: Literal["normal", "simulated", "bootstrap", "calibrated"] = "calibrated"

    def parts(self, named: Mapping[str, Model], calendar: Calendar) -> dict[str, Model]:
        members = {"ets": ETS(), "arima": ARIMA(average=True), "theta": Theta()}
        return {name: self.handed_down(member) for name, member in members.items()}

    def weigh(self, fitter: Fitter, members: dict[str, Model]) -> Matrix:
        return np.ones((fitter.data.count, len(members)))
