"""Shards of examples, which another process makes ahead of the training and keeps on disk."""

import shutil
from concurrent.futures import Executor, Future
from pathlib import Path

from pretraining.examples import Examples, write_shard
from pretraining.generator import Shares
from pretraining.training import WINDOW

SHARD_SIZE = 32_768  # examples
AHEAD = 2  # shards


class Supply:
    def __init__(self, folder: Path, shares: Shares, seed: int, worker: Executor) -> None:
        self._folder, self._shares, self._seed, self._worker = folder, shares, seed, worker
        self._ordered: dict[int, Future[None]] = {}

    def __call__(self, number: int) -> Examples:
        for later in range(number, number + AHEAD + 1):
            if later not in self._ordered:
                work = write_shard, SHARD_SIZE, self._shares, self._seed, later, self._path(later)
                self._ordered[later] = self._worker.submit(*work)
        self._ordered[number].result()
        # A run that resumes from its last checkpoint needs nothing so old.
        shutil.rmtree(self._path(number - 2 * WINDOW), ignore_errors=True)
        return Examples.load(self._path(number))

    def _path(self, number: int) -> Path:
        return self._folder / f"shard_{number}"
