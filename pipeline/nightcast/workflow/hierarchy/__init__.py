"""Hierarchies: their aggregate series, and forecasts that add up across them."""
