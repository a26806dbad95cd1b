"""The walk down the trees."""

from nightcast.numerics.jit import Floats, IntMatrix, Matrix, kernel, stack_ints

BLOCK = 32  # rows that descend a tree together, so that their loads overlap


@kernel
def add_trees_all(
    rows: Matrix, features: IntMatrix, thresholds: Matrix, leaves: Matrix, depth: int, sums: Floats
) -> None:
    """Every tree is full, and laid out as a heap: node k has the children 2k and 2k + 1."""
    nodes = stack_ints(BLOCK)
    for first in range(0, rows.shape[0], BLOCK):
        count = min(BLOCK, rows.shape[0] - first)
        for tree in range(features.shape[0]):
            for i in range(count):
                nodes[i] = 1
            for _ in range(depth):
                for i in range(count):
                    # A mask spares the test for an index that counts from the end.
                    node = nodes[i] & 0xFFFF
                    value = rows[first + i, features[tree, node] & 0xFFFF]
                    nodes[i] = 2 * node + (value >= thresholds[tree, node])
            for i in range(count):
                sums[first + i] += leaves[tree, nodes[i] - leaves.shape[1]]
