"""What zeros and returns say of a series' life."""

from nightcast.models.life_cycle.life import Durations, Life, life_of
from nightcast.models.life_cycle.units import floors_of, holds_whole_numbers, never_negative

__all__ = ["Durations", "Life", "floors_of", "holds_whole_numbers", "life_of", "never_negative"]
