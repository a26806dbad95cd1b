"""Gradient-boosted trees, trained across the panel to forecast each step directly."""

from nightcast.models.boost.spec import Boost

__all__ = ["Boost"]
