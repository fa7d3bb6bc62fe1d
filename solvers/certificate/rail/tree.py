"""Walking and grafting trees of boxes."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from solvers.certificate.rail.record import Tree
from solvers.certificate.record import LEAF, CertificateError
from solvers.problem import Array
from solvers.problem.compiled import kernel

_DEPTH = 4096


class BoxOutcome(IntEnum):
    """BLOCKED: the level seems false somewhere in the box, or out of the method's reach."""

    FINISHED = 0
    UNFINISHED = 1
    BLOCKED = 2


class Subtree(NamedTuple):
    outcome: BoxOutcome
    splits: Array
    levels: Array


class Lead(NamedTuple):
    """An array worth solving at, and an estimate of its linear ISLR."""

    ratio: float
    positions: Array


def leaf_boxes(tree: Tree, root: Array, leaves: Array) -> Array:
    """(leaves, 2, axes) for leaf numbers in ascending order. Raises unless all tile `root`."""
    boxes = np.empty((leaves.size, *root.shape))
    if _walk(tree.splits, np.ascontiguousarray(root), leaves, boxes) != tree.levels.size:
        raise CertificateError("the tree of boxes is malformed")
    return boxes


def grown(tree: Tree, subtrees: Mapping[int, Subtree], work: float) -> Tree:
    """With each numbered leaf replaced. Its parts keep what was proven on it."""
    places, splits, levels = np.flatnonzero(tree.splits == LEAF), [], []
    node = done = 0
    for leaf, subtree in sorted(subtrees.items()):
        splits += [tree.splits[node : places[leaf]], subtree.splits]
        levels += [tree.levels[done:leaf], np.maximum(subtree.levels, tree.levels[leaf])]
        node, done = places[leaf] + 1, leaf + 1
    return Tree(
        np.concatenate([*splits, tree.splits[node:]]),
        np.concatenate([*levels, tree.levels[done:]]),
        tree.work + work,
    )


@kernel("(i1[::1], f8[:, ::1], i8[::1], f8[:, :, ::1])")
def _walk(splits: Array, root: Array, wanted: Array, boxes: Array) -> int:
    """Fill in the wanted leaves and count all, or -1 if malformed. Halves share their face."""
    axes = root.shape[1]
    stack = np.empty((_DEPTH, 2, axes))
    top = leaves = found = 0
    for side, k in np.ndindex(2, axes):
        stack[0, side, k] = root[side, k]
    for axis in splits:
        if not (0 <= top < _DEPTH - 1 and LEAF <= axis < axes):
            return -1
        if axis != LEAF:
            for side, k in np.ndindex(2, axes):
                stack[top + 1, side, k] = stack[top, side, k]
            middle = (stack[top, 0, axis] + stack[top, 1, axis]) / 2
            stack[top, 0, axis] = stack[top + 1, 1, axis] = middle
            top += 1
            continue
        if found < wanted.size and wanted[found] == leaves:
            for side, k in np.ndindex(2, axes):
                boxes[found, side, k] = stack[top, side, k]
            found += 1
        top, leaves = top - 1, leaves + 1
    return leaves if top < 0 and found == wanted.size else -1
