"""Working through a tree of boxes: each is settled by a mean of cuts, is split, or needs a cut.

This only proposes a proof. `check.check_boxes` confirms every leaf before a bound is reported.
"""

from typing import NamedTuple

import numpy as np

from solvers.certificate.record import JENSEN, LEAF
from solvers.certificate.simplex import WEIGHT_UNITS, Tableau, best_mean, round_weights
from solvers.problem import Array
from solvers.problem.compiled import example, helper, kernel

NEEDS_CUT, PAUSED, COVERED, TOO_DEEP = range(4)
DEPTH, NODES, LEAVES, CUTS_HERE = range(4)  # the entries of `BoxSearch.counters`

_MARGIN = 1e-10  # of the terms' sizes; the checker's own is a hundred times smaller
_SHALLOW = 0.12  # a box that loses less than this share of its cuts' depth deserves its own cut
_MOST_CUTS_PER_BOX = 30


class Claims(NamedTuple):
    """Row j is T' - L·‖s‖² ≥ Σ squares·s² + 2·centres·s + offset, over the real axes.

    Row JENSEN is Jensen's inequality, and the others are cuts. `depths` are their values at their
    own centres.
    """

    squares: Array
    centres: Array
    offsets: Array
    depths: Array


class BoxSearch(NamedTuple):
    """A depth-first search in progress, and the part of the proof that it has finished."""

    stack: Array  # (depth, 2, axes): the open boxes
    spans: Array  # (depth,): so many cuts of `order` include all that are positive in that box
    order: Array  # (cuts,)
    counters: Array  # (4,): how far the other arrays are filled
    splits: Array  # as `Cover.tree`
    leaf_cuts: Array  # as in `Cover`; on NEEDS_CUT, the next row names the cuts nearby
    leaf_weights: Array
    point: Array  # (axes,): on NEEDS_CUT, where the cut is needed


@helper
def _extreme(claims: Claims, j: int, low: Array, high: Array, sign: float) -> float:
    """The greatest value of one claim on the box, or with `sign` -1 the least."""
    total = sign * claims.offsets[j]
    for a in range(low.size):
        square, slope = sign * claims.squares[j, a], sign * claims.centres[j, a]
        at = low[a] if square * (low[a] + high[a]) + 2 * slope < 0 else high[a]
        if square < 0 and square * low[a] + slope > 0 > square * high[a] + slope:
            at = -slope / square
        total += at * (square * at + 2 * slope)
    return sign * total


@helper
def _narrow(claims: Claims, low: Array, high: Array, order: Array, span: int) -> int:
    """Move the cuts among the first `span` that reach the box to the front, and count them.

    Only that prefix is permuted, so the longer prefixes of enclosing boxes keep their members.
    """
    count = 0
    for k in range(span):
        j = order[k]
        if _extreme(claims, j, low, high, 1.0) >= 0:
            order[k], order[count] = order[count], j
            count += 1
    return count


@helper
def _linearise(claims: Claims, j: int, low: Array, high: Array, column: Array) -> None:
    """A claim's secant, or where it is convex its tangent, on the box scaled to ±1."""
    constant = claims.offsets[j]
    for a in range(low.size):
        middle, half = (low[a] + high[a]) / 2, (high[a] - low[a]) / 2
        square, slope = claims.squares[j, a], claims.centres[j, a]
        constant += middle * (square * middle + 2 * slope) + min(square, 0.0) * half * half
        column[a] = 2 * (square * middle + slope) * half
    column[low.size] = constant


@helper
def _strongest(claims: Claims, near: Array, point: Array) -> tuple[int, float]:
    """The claim that is greatest at a point, and its value."""
    best, most = JENSEN, _extreme(claims, JENSEN, point, point, 1.0)
    for k in range(near.size):
        value = _extreme(claims, near[k], point, point, 1.0)
        if value > most:
            best, most = near[k], value
    return best, most


@helper
def _widest(claims: Claims, tree: BoxSearch, strongest: int) -> tuple[int, float]:
    """The axis on which linearising loses most, and the loss on all axes.

    That counts the claims in the failed mean, and the one that is really best at its worst point.
    """
    top, leaf = tree.counters[DEPTH] - 1, tree.counters[LEAVES]
    axis, most, total = 0, -1.0, 0.0
    for a in range(tree.point.size):
        bend = abs(claims.squares[strongest, a])
        for b in range(tree.point.size + 1):
            share = tree.leaf_weights[leaf, b] / WEIGHT_UNITS
            bend += share * abs(claims.squares[tree.leaf_cuts[leaf, b], a])
        loss = bend * (tree.stack[top, 1, a] - tree.stack[top, 0, a]) ** 2 / 8
        total += loss
        if loss > most:
            axis, most = a, loss
    return axis, total


@helper
def _decide(claims: Claims, tree: BoxSearch, energy_ratio: float, tableau: Tableau) -> int:
    """LEAF, the axis to split, or past the last axis if a cut is needed."""
    top, axes = tree.counters[DEPTH] - 1, tree.point.size
    low, high = tree.stack[top, 0], tree.stack[top, 1]
    cuts, weights = tree.leaf_cuts[tree.counters[LEAVES]], tree.leaf_weights[tree.counters[LEAVES]]
    margin = 0.0
    for a in range(axes):
        margin += _MARGIN * energy_ratio * max(-low[a], high[a]) ** 2
    if _extreme(claims, JENSEN, low, high, -1.0) >= margin:
        for a in range(axes + 1):
            cuts[a], weights[a] = JENSEN, a == 0
        return LEAF
    tree.spans[top] = _narrow(claims, low, high, tree.order, tree.spans[top])
    near = tree.order[: tree.spans[top]]
    _linearise(claims, JENSEN, low, high, tableau.columns[0])
    for k in range(near.size):
        _linearise(claims, near[k], low, high, tableau.columns[k + 1])
    best_mean(tableau, near.size + 1, 10 * margin)
    value = round_weights(tableau, weights)
    for a in range(axes + 1):
        cuts[a] = near[tableau.basis[a] - 1] if weights[a] and tableau.basis[a] > 0 else JENSEN
        margin += _MARGIN * abs(claims.offsets[cuts[a]]) * weights[a] / WEIGHT_UNITS
    if value >= margin:
        return LEAF
    for a in range(axes):
        share = (1 + min(max(-tableau.prices[a], -1.0), 1.0)) / 2
        tree.point[a] = low[a] + share * (high[a] - low[a])
    strongest, value = _strongest(claims, near, tree.point)
    axis, loss = _widest(claims, tree, strongest)
    if value <= 0:
        return axes if tree.counters[CUTS_HERE] < _MOST_CUTS_PER_BOX else axis
    least_depth = np.inf
    for a in range(axes + 1):
        if cuts[a] != JENSEN:
            least_depth = min(least_depth, claims.depths[cuts[a]])
    shallow = loss < _SHALLOW * least_depth < np.inf
    return axes if shallow and not tree.counters[CUTS_HERE] else axis


@kernel(
    (
        Claims(example(float, 2), example(float, 2), example(float, 1), example(float, 1)),
        BoxSearch(
            example(float, 3),
            example(np.int64, 1),
            example(np.int64, 1),
            example(np.int64, 1),
            example(np.int8, 1),
            example(np.int32, 2),
            example(np.uint16, 2),
            example(float, 1),
        ),
        1.0,
        1,
    )
)
def advance(claims: Claims, tree: BoxSearch, energy_ratio: float, steps: int) -> int:
    """Work through up to `steps` boxes, and say why it stopped."""
    axes, stack, counters = tree.point.size, tree.stack, tree.counters
    tableau = Tableau(
        np.empty((claims.offsets.size, axes + 1)),
        np.empty(axes + 1, np.int64),
        np.empty((axes + 1, axes + 1)),
        np.empty(axes + 1),
        np.empty(axes + 1),
    )
    for _ in range(steps):
        top = counters[DEPTH] - 1
        if top < 0:
            return COVERED
        axis = _decide(claims, tree, energy_ratio, tableau)
        if axis == axes:
            counters[CUTS_HERE] += 1
            return NEEDS_CUT
        if axis == LEAF:
            counters[DEPTH] -= 1
            counters[LEAVES] += 1
        elif top + 1 == len(stack):
            return TOO_DEEP
        else:
            for a in range(axes):
                stack[top + 1, 0, a], stack[top + 1, 1, a] = stack[top, 0, a], stack[top, 1, a]
            middle = (stack[top, 0, axis] + stack[top, 1, axis]) / 2
            stack[top + 1, 1, axis] = stack[top, 0, axis] = middle
            tree.spans[top + 1] = tree.spans[top]
            counters[DEPTH] += 1
        tree.splits[counters[NODES]] = axis
        counters[NODES] += 1
        counters[CUTS_HERE] = 0
    return PAUSED
