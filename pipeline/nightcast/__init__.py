"""Batch forecasting from Parquet to Parquet, in the workflow of R's fable."""

__version__ = "1.0.0"
