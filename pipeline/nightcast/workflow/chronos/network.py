"""Loading the weights, and running them on one thread."""

import hashlib
import io
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from nightcast.errors import InputError

_LOADING = threading.Lock()


class Network:
    def __init__(self, pipeline: Any) -> None:
        self._pipeline = pipeline
        self.probabilities: tuple[float, ...] = tuple(map(float, pipeline.quantiles))

    def quantiles(self, inputs: Sequence[dict[str, Any]], horizon: int) -> np.ndarray:
        """Probability x series x step. The series go in one batch, and so see each other."""
        rows = sum(1 + len(each["past_covariates"]) for each in inputs)
        with _THREADS.only_one():
            found = self._pipeline.predict(inputs, horizon, batch_size=rows, cross_learning=True)
        return np.stack([np.asarray(each[0]) for each in found], axis=1)


def network_of(model: str) -> Network:
    """By its name on the hub, or its folder. A process loads it once, for all its threads."""
    with _LOADING:
        return _loaded(model, weights_stamp(model))


def weights_stamp(model: str) -> str:
    """It changes when a folder's files do."""
    files = sorted(Path(model).iterdir()) if Path(model).is_dir() else []
    facts = [(x.name, x.stat().st_size, x.stat().st_mtime_ns) for x in files if x.is_file()]
    return hashlib.sha256(repr([model, facts]).encode()).hexdigest()[:16]


def is_path(model: str) -> bool:
    """Whether it cannot be a name on the hub."""
    return model.startswith((".", "~")) or Path(model).is_absolute()


@lru_cache(maxsize=2)
def _loaded(model: str, stamp: str) -> Network:
    try:
        from chronos import Chronos2Pipeline
    except ImportError as error:
        raise InputError(
            f"The kind chronos needs the chronos extra: pip install 'nightcast[chronos]'. ({error})"
        ) from None
    if is_path(model) and not Path(model).is_dir():
        raise _no_weights(model, "There is no such folder")
    # Weights that are here already need no connection, and do not change from night to night.
    with suppress(Exception), redirect_stderr(io.StringIO()):  # its bar would spoil a JSON log
        return Network(Chronos2Pipeline.from_pretrained(model, local_files_only=True))
    try:
        return Network(Chronos2Pipeline.from_pretrained(model))
    except Exception as error:
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        raise _no_weights(model, f"{type(error).__name__}: {reason}") from None


def _no_weights(model: str, reason: str) -> InputError:
    return InputError(
        f"The Chronos-2 weights {model!r} cannot be loaded. {reason}. Set model to a name on the "
        "Hugging Face hub, or to a folder. Where the hub is out of reach, run `hf download "
        "amazon/chronos-2 --local-dir chronos-2` on another machine, and copy that folder."
    )


class _Threads:
    """Torch's sums depend on how many threads share them, and the setting is the user's too."""

    def __init__(self) -> None:
        self._lock, self._callers, self._before = threading.Lock(), 0, 1

    @contextmanager
    def only_one(self) -> Iterator[None]:
        import torch

        with self._lock:
            threads = torch.get_num_threads()  # a thread's first look would undo an earlier setting
            self._before = self._before if self._callers else threads
            self._callers += 1
            torch.set_num_threads(1)
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    torch.set_num_threads(self._before)


_THREADS = _Threads()
