"""Intervals beyond a model's own: calibrated by backtests, or simulated."""
