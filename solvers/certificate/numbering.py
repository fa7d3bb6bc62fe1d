"""Walking trees that are listed depth first, as `Cover.tree` and `Tree.splits` are."""

import numpy as np

from solvers.certificate.record import LEAF
from solvers.problem import Array
from solvers.problem.compiled import kernel


@kernel("(i1[::1], i8)")
def number_boxes(trees: Array, roots: int) -> tuple[Array, Array]:
    """Each node's box and depth, for `roots` trees that follow one another.

    A lower half keeps its parent's number. The upper half of split i gets the number `roots` + i.
    """
    numbers, depths = np.zeros(trees.size, np.int64), np.zeros(trees.size, np.int64)
    stack = np.zeros((trees.size + 1, 2), np.int64)
    top, root, made = -1, 0, roots
    for node in range(trees.size):
        if top < 0:
            top, stack[0, 0], stack[0, 1], root = 0, root, 0, root + 1
        numbers[node], depths[node] = stack[top, 0], stack[top, 1]
        if trees[node] == LEAF:
            top -= 1
        else:
            stack[top, 0], stack[top + 1, 0] = made, numbers[node]
            stack[top, 1] = stack[top + 1, 1] = depths[node] + 1
            top, made = top + 1, made + 1
    return numbers, depths


@kernel("(i1[::1],)")
def subtree_ends(tree: Array) -> Array:
    """For each node, the place just after its subtree."""
    ends = np.full(tree.size + 1, tree.size)
    for node in range(tree.size - 1, -1, -1):
        ends[node] = node + 1 if tree[node] == LEAF else ends[ends[node + 1]]
    return ends
