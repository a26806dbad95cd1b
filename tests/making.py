"""Small panels for tests."""

import numpy as np
import polars as pl

import nightcast as nc


def frame_of(values, **columns):
    return pl.DataFrame(
        {"t": np.arange(len(values)), "y": pl.Series(list(values), dtype=pl.Float64), **columns}
    )


def single(values, period=1, **columns):
    return nc.Panel(frame_of(values, **columns), index="t", response="y", period=period)


def long_frame(series):
    return pl.concat(
        frame_of(values).with_columns(id=pl.lit(name)) for name, values in series.items()
    )


def panel_of(series, period=1, **options):
    return nc.Panel(long_frame(series), "id", "t", "y", period=period, **options)


def seasonal_series(seed, length=72, period=12):
    """Positive, with a wandering level and a season."""
    random = np.random.default_rng(seed)
    season = 10 * np.sin(2 * np.pi * (np.arange(length) / period + random.random()))
    return 100 + season + np.cumsum(random.normal(0.2, 1, length)) + random.normal(0, 2, length)


def estimates(mable, column="estimate"):
    return dict(mable.tidy().select("term", column).rows())


def glance(mable):
    return mable.glance().row(0, named=True)
