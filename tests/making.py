"""Small panels for tests."""

from datetime import date, timedelta
from functools import partial

import numpy as np
import polars as pl

import nightcast as nc
from nightcast.workflow.kinds import KINDS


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


WEEK = np.array([0.8, 0.8, 0.9, 1.0, 1.3, 1.6, 0.6])


def dated(times, expected, count=3, noise=0.04, seed=0, **columns):
    """Series of several sizes that follow `expected`, which is kept beside the noisy `y`."""
    random = np.random.default_rng(seed)
    return pl.concat(
        pl.DataFrame(
            {"id": f"s{k:02d}", "t": times, "expected": size * expected, **columns}
        ).with_columns(y=pl.col("expected") * pl.Series(random.normal(1, noise, len(times))))
        for k, size in enumerate(random.uniform(100, 900, count))
    )


def days(start, count):
    return pl.date_range(start, start + timedelta(count - 1), eager=True)


def months(start, count):
    return pl.date_range(start, date(2100, 1, 1), "1mo", eager=True)[:count]


def weekly_pattern(times):
    return WEEK[times.dt.weekday().to_numpy() - 1]


def split_off(rows, horizon):
    """The past, and the last `horizon` times."""
    is_ahead = pl.col("t") >= rows["t"].unique().sort()[-horizon]
    return rows.filter(~is_ahead), rows.filter(is_ahead)


def miss(forecast, ahead):
    """The mean error, as a share of what was expected. A time with no forecast counts as zero."""
    rows = ahead.join(forecast, on=["id", "t"], how="left").with_columns(
        pl.col("mean").fill_null(0)
    )
    return (rows["mean"] - rows["expected"]).abs().sum() / rows["expected"].sum()


def recent_mean(history, future, quantiles):
    """A custom model for any table whose response is `y`."""
    key = history.columns[: history.columns.index("y") - 1]
    mean = pl.col("y").drop_nulls().tail(8).mean().alias("mean")
    if not key:
        return future.with_columns(mean=history.select(mean).item())
    return future.join(history.group_by(key).agg(mean), on=key)


# These two have no fitted values, and need a function or weights from outside.
BUILT_IN = {
    name: kind for name, kind in KINDS.items() if name not in ("custom", "chronos", "table")
}
EVERY_KIND = BUILT_IN | {"custom": partial(nc.Custom, function=recent_mean)}
