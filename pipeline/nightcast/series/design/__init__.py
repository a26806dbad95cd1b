"""The design matrix of `auto`'s regression: what may move a series, and how likely each is to."""

from nightcast.series.design.closing_values import ClosingValues
from nightcast.series.design.matrix import Design
from nightcast.series.design.terms import CALENDAR, HOLIDAYS, SEASON, Term

__all__ = ["CALENDAR", "HOLIDAYS", "SEASON", "ClosingValues", "Design", "Term"]
