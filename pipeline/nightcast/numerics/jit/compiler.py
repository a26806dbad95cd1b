"""Compiles modules of kernels into the cache. Runs as a process: FOLDER MODULE..."""

import os
import sys
import threading
from pathlib import Path

from nightcast.numerics.jit.cache import store
from nightcast.numerics.jit.lifeline import take_lifeline
from nightcast.numerics.jit.registry import KERNELS
from nightcast.numerics.jit.route import FAST, route
from nightcast.numerics.jit.sources import cache_name, import_from_hashed_sources


def main(folder: str, *modules: str) -> None:
    if route() == FAST:  # importing it under another numba may fail
        from nightcast.numerics.jit.backends.fast_compiler import build
    else:
        from nightcast.numerics.jit.backends.plain import build

    for module in modules:
        path = Path(folder, cache_name(module))
        import_from_hashed_sources(module)
        store(path, build(KERNELS[module]))


def _end_with_caller(lifeline: int) -> None:
    os.read(lifeline, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_caller, args=(take_lifeline(),), daemon=True).start()
    main(*sys.argv[1:])
    os._exit(0)  # freeing numba's objects one by one takes seconds
