"""Which way kernels are compiled: fast, plain or checked."""

import os
from functools import cache
from importlib import metadata

ROUTES = FAST, PLAIN, CHECKED = "fast", "plain", "checked"
VARIABLE = "NIGHTCAST_KERNELS"
KNOWN_NUMBA = "0.68."  # the releases whose internals `fast_compiler` was written against


@cache
def route() -> str:
    wanted = os.environ.get(VARIABLE) or FAST
    if wanted not in ROUTES:
        raise ValueError(f"{VARIABLE} is {wanted!r}, but must be one of {', '.join(ROUTES)}.")
    return PLAIN if wanted == FAST and not numba_version().startswith(KNOWN_NUMBA) else wanted


@cache
def numba_version() -> str:
    return metadata.version("numba")  # importing numba would cost more than a small job
