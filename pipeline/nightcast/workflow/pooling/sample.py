"""The series that stand for a panel. Neither chunks nor the order of rows change them."""

import numpy as np
import polars as pl

from nightcast.numerics.jit import Ints
from nightcast.series.keys import key_hashes

TRIAL_SERIES = 1_000
TRAINING_POINTS = 1_000_000


def trial_rows(keys: pl.DataFrame) -> Ints:
    """The series that are backtested, for shares and calibration."""
    return np.sort(_by_hash(keys)[:TRIAL_SERIES])


def training_rows(keys: pl.DataFrame, lengths: Ints) -> Ints:
    order = _by_hash(keys)
    before = np.cumsum(lengths[order]) - lengths[order]
    return np.sort(order[before < TRAINING_POINTS])


def sample_rows(keys: pl.DataFrame, lengths: Ints) -> Ints:
    """All that a pool needs. It finds the same rows again among these."""
    return np.union1d(trial_rows(keys), training_rows(keys, lengths))


def _by_hash(keys: pl.DataFrame) -> Ints:
    return np.argsort(key_hashes(keys), kind="stable")
