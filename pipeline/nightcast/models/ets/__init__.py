"""Exponential smoothing in state-space form."""

from nightcast.models.ets.fit import EtsFit
from nightcast.models.ets.spec import ETS

__all__ = ["ETS", "EtsFit"]
