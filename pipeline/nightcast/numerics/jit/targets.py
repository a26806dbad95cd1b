"""What kernels are compiled for: a level of the instruction set, which many processors share."""

import os
from functools import cache
from typing import NamedTuple

from nightcast.numerics.jit.route import FAST, route

LANES_VARIABLE = "NIGHTCAST_LANES"
LEVEL_VARIABLE = "NIGHTCAST_COMPILER_LEVEL"  # tells a compiler's process what it compiles for
AVX2, AVX512 = "x86-64-v3", "x86-64-v4"
# What each level adds to the one before it, in LLVM's names.
LEVELS = {
    AVX2: "cx16 sahf popcnt sse3 ssse3 sse4.1 sse4.2 avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave",
    AVX512: "avx512f avx512bw avx512cd avx512dq avx512vl",
}


class Target(NamedTuple):
    processor: str
    features: str
    lanes: int  # the floats in a vector


@cache
def own_target() -> Target:
    return _target(os.environ.get(LEVEL_VARIABLE) or _highest_level())


def portable_targets() -> list[Target]:
    """This machine's target, and those of the other machines that may be given its cache."""
    levels = LEVELS if own_target().processor in LEVELS else ()
    return list(dict.fromkeys([own_target(), *map(_target, levels)]))


def _target(level: str | None) -> Target:
    asked = os.environ.get(LANES_VARIABLE)
    if asked and asked not in ("4", "8"):
        raise ValueError(f"{LANES_VARIABLE} is {asked!r}, but must be 4 or 8.")
    lanes = int(asked or (8 if level == AVX512 else 4))
    if level not in LEVELS or route() != FAST:  # numba's own cache is for one processor
        return Target(*_host(), lanes)
    return Target(level if lanes == 8 else AVX2, "", lanes)


def _highest_level() -> str | None:
    features, highest = _host()[1].split(","), None
    for level, needed in LEVELS.items():
        if any(f"+{name}" not in features for name in needed.split()):
            break
        highest = level
    return highest


@cache
def _host() -> tuple[str, str]:
    import llvmlite.binding as llvm

    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
