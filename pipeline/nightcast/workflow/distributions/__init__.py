"""Forecast distributions, and the transformations that shape them."""
