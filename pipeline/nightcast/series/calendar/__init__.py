"""Intervals, clocks, and the grid of times that series lie on."""
