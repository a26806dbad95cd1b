"""The network's latest answers, since many tables and verbs ask it the same question."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

MOST_BYTES = 256 << 20  # some 100,000 forecasts of 28 steps


class Memo:
    def __init__(self) -> None:
        self._answers: OrderedDict[bytes, np.ndarray] = OrderedDict()
        self._lock, self._bytes = threading.Lock(), 0

    def answer(self, question: Any, work: Callable[[], np.ndarray]) -> np.ndarray:
        key = digest_of(question)
        with self._lock:
            if key in self._answers:
                self._answers.move_to_end(key)
                return self._answers[key]
        found = work()
        with self._lock:
            self._bytes += found.nbytes * (key not in self._answers)
            self._answers[key] = found
            while self._bytes > MOST_BYTES:
                self._bytes -= self._answers.popitem(last=False)[1].nbytes
        return found

    def clear(self) -> None:
        with self._lock:
            self._answers.clear()
            self._bytes = 0


def digest_of(question: Any) -> bytes:
    """Of arrays and plain values, in lists and mappings."""
    digest = hashlib.sha256()
    for part in _parts(question):
        digest.update(part)
    return digest.digest()


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield from (f"{value.dtype}{value.shape}".encode(), value.tobytes())
    elif isinstance(value, Mapping | list | tuple):
        items: Iterable[Any] = value.items() if isinstance(value, Mapping) else value
        yield f"[{len(value)}".encode()
        yield from (part for each in items for part in _parts(each))
    else:
        yield f"{value!r},".encode()
