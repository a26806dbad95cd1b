"""Which way kernels are compiled: fast, plain or checked; and for what processor."""

import os
from functools import cache
from importlib import metadata

ROUTES = FAST, PLAIN, CHECKED = "fast", "plain", "checked"
VARIABLE = "NIGHTCAST_KERNELS"
LANES_VARIABLE = "NIGHTCAST_LANES"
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


@cache
def processor() -> tuple[str, str]:
    import llvmlite.binding as llvm

    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def lane_count() -> int:
    """The floats in a vector: eight with AVX-512, and otherwise four."""
    if asked := os.environ.get(LANES_VARIABLE):
        if asked not in ("4", "8"):
            raise ValueError(f"{LANES_VARIABLE} is {asked!r}, but must be 4 or 8.")
        return int(asked)
    return 8 if "+avx512f" in processor()[1].split(",") else 4
