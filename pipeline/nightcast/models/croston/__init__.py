"""Croston's method for intermittent demand, with the SBA and TSB variants."""

from nightcast.models.croston.spec import Croston

__all__ = ["Croston"]
