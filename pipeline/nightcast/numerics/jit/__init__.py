"""Kernels: Python functions that numba compiles once into a cache. See docs/kernels.md.

On the fast route a warm process loads object code without importing numba, which would cost more
than a small job. In exchange, compiled code can neither allocate an array nor return one: it takes
scratch space from the stack or from its caller.
"""

from nightcast.numerics.jit.calling import kernel, routine
from nightcast.numerics.jit.loading import compile_missing, warm_up
from nightcast.numerics.jit.primitives import (
    WIDTH,
    LaneBuffer,
    Lanes,
    add_product_of_singles,
    aligned_floats,
    all_below,
    lane,
    lane_abs,
    lane_log,
    lane_sqrt,
    nudge,
    splat,
    stack_floats,
    stack_ints,
    stack_lanes,
    stack_matrix,
    view_lanes,
)
from nightcast.numerics.jit.signatures import (
    ByteMatrix,
    Bytes,
    Floats,
    Indices,
    IntMatrix,
    Ints,
    Matrix,
    Singles,
)

__all__ = [
    "WIDTH",
    "ByteMatrix",
    "Bytes",
    "Floats",
    "Indices",
    "IntMatrix",
    "Ints",
    "LaneBuffer",
    "Lanes",
    "Matrix",
    "Singles",
    "add_product_of_singles",
    "aligned_floats",
    "all_below",
    "compile_missing",
    "kernel",
    "lane",
    "lane_abs",
    "lane_log",
    "lane_sqrt",
    "nudge",
    "routine",
    "splat",
    "stack_floats",
    "stack_ints",
    "stack_lanes",
    "stack_matrix",
    "view_lanes",
    "warm_up",
]
