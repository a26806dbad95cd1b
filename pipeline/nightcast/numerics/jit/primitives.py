"""What compiled code has beyond Python: vectors of floats, and scratch space on the stack.

The functions without a body exist only inside kernels; `lowering` says what they compile to.
"""

from typing import Any

import numpy as np

from nightcast.numerics.jit.signatures import Floats, Ints, Matrix
from nightcast.numerics.jit.targets import own_target

WIDTH = own_target().lanes
Lanes = Any  # WIDTH floats; + - * / work lane by lane, with floats too
LaneBuffer = Any  # a pointer to Lanes: it can be indexed, or advanced by adding an integer


def aligned_floats(size: int) -> Floats:
    """Uninitialised memory, from Python, that a kernel may view as lanes."""
    block = np.empty(size + WIDTH)
    skip = -block.ctypes.data // block.itemsize % WIDTH
    return block[skip : skip + size]


def splat(value: float) -> Lanes:
    """The value in every lane."""


def nudge(value: float, position: int, step: float) -> Lanes:
    """The value in every lane, plus `step` in the lane at `position` if there is one."""


def lane(lanes: Lanes, position: int) -> Any:
    """The float in one lane."""


def lane_sqrt(lanes: Lanes) -> Lanes:
    """The square root of each lane."""


def lane_abs(lanes: Lanes) -> Lanes:
    """The magnitude of each lane."""


def lane_log(lanes: Lanes) -> Lanes:
    """The logarithm of each lane."""


def add_product_of_singles(total: Lanes, factor: np.float32, lanes: Lanes) -> Lanes:
    """`total + factor * lanes`, where each lane holds the bits of two single-precision floats."""


def all_below(lanes: Lanes, limit: float) -> Any:
    """Whether every lane is a number below the limit."""


def view_lanes(floats: Floats) -> LaneBuffer:
    """Memory from `aligned_floats`, as lanes."""


def stack_lanes(size: int) -> LaneBuffer:
    """Zeroed lanes that last until the caller returns. Never call a `stack_` in a loop."""


def stack_floats(size: int) -> Floats:
    """Zeroed floats that last until the caller returns."""
    raise NotImplementedError


def stack_ints(size: int) -> Ints:
    """Zeroed integers that last until the caller returns."""
    raise NotImplementedError


def stack_matrix(rows: int, columns: int) -> Matrix:
    """A zeroed matrix that lasts until the caller returns."""
    raise NotImplementedError
