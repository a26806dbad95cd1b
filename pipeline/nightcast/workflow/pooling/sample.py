"""The series that stand for a panel. Neither chunks nor the order of rows change them."""

import numpy as np
import polars as pl

from nightcast.numerics.jit import Ints
from nightcast.series.keys import key_hashes

TRIAL_SERIES, TRIAL_POINTS = 1_000, 450_000
FEWEST_TRIAL_SERIES = 300  # however long they are
TRAINING_POINTS = 1_000_000


def trial_rows(keys: pl.DataFrame, lengths: Ints) -> Ints:
    """The series that are backtested, for shares and calibration."""
    order = _by_hash(keys)[:TRIAL_SERIES]
    affordable = int(np.searchsorted(np.cumsum(lengths[order]), TRIAL_POINTS))
    return np.sort(order[: max(affordable, FEWEST_TRIAL_SERIES)])


def training_rows(keys: pl.DataFrame, lengths: Ints) -> Ints:
    order = _by_hash(keys)
    before = np.cumsum(lengths[order]) - lengths[order]
    return np.sort(order[before < TRAINING_POINTS])


def sample_rows(keys: pl.DataFrame, lengths: Ints) -> Ints:
    """All that a pool needs. It finds the same rows again among these."""
    return np.union1d(trial_rows(keys, lengths), training_rows(keys, lengths))


def _by_hash(keys: pl.DataFrame) -> Ints:
    return np.argsort(key_hashes(keys), kind="stable")
