"""Seasonal ARIMA, and regression with ARIMA errors."""

from nightcast.models.arima.fit import ArimaFit
from nightcast.models.arima.spec import ARIMA

__all__ = ["ARIMA", "ArimaFit"]
