"""Fitting one model to a chunk: its terms, outliers, fallbacks and stored form."""
