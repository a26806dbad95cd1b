"""Cached properties under threads."""

import threading
from concurrent.futures import ThreadPoolExecutor

from nightcast.numerics.caching import cached_property


def test_two_instances_work_out_their_values_at_once_and_only_once():
    both_inside = threading.Barrier(2, timeout=10)

    class Chunk:
        @cached_property
        def place(self):
            return both_inside.wait()

    chunks = [Chunk(), Chunk()]
    with ThreadPoolExecutor(2) as pool:
        places = list(pool.map(lambda chunk: chunk.place, chunks))
    assert sorted(places) == [0, 1]
    assert [chunk.place for chunk in chunks] == places
