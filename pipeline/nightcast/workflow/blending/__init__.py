"""Weighted means of fitted models, and the weights that a series gives them by itself."""
