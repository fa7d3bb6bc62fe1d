"""Deciding one box: a small linear program weighs the cuts against the secant of level·‖s‖².

This only proposes a proof. `check.check_boxes` confirms every leaf before a bound is reported.
"""

import numpy as np

from solvers.certificate.record import JENSEN, LEAF
from solvers.problem import Array
from solvers.problem.compiled import helper, kernel

NEEDS_CUT, PAUSED, COVERED, TOO_DEEP = range(4)
DEPTH, NODES, LEAVES, CUTS_HERE = range(4)  # the entries of `counters`

_WEIGHT_UNITS = 65535
_MARGIN = 1e-9
_SHALLOW = 0.3  # a point this near a ball's surface, in units of its depth, deserves its own ball
_MOST_CUTS_PER_BOX = 30


@helper
def _outside_cone(low: Array, high: Array, jensen: Array, level: float) -> bool:
    """Whether Σ J_i·|s_i|² ≥ level·‖s‖² on the whole box."""
    total = scale = 0.0
    for a in range(low.size):
        near, far = max(low[a], -high[a], 0.0), max(-low[a], high[a])
        excess = jensen[a // 2] - level
        total += excess * (near * near if excess > 0 else far * far)
        scale += (jensen[a // 2] + level) * far * far
    return total >= 0.01 * _MARGIN * scale


@helper
def _narrow(
    low: Array, high: Array, level: float, centres: Array, depths: Array, order: Array, span: int
) -> int:
    """Move the balls among the first `span` that meet the box to the front, and count them.

    Only that prefix is permuted, so the longer prefixes of enclosing boxes keep their members.
    """
    count = 0
    for k in range(span):
        j = order[k]
        room = depths[j] * level
        for a in range(low.size):
            room -= max(level * low[a] - centres[j, a], centres[j, a] - level * high[a], 0.0) ** 2
        if room >= 0:
            order[k], order[count] = order[count], j
            count += 1
    return count


@helper
def _gather(
    low: Array,
    high: Array,
    jensen: Array,
    level: float,
    centres: Array,
    offsets: Array,
    near: Array,
    columns: Array,
    names: Array,
) -> int:
    """One column for each inequality: it minus the secant, on the box scaled to ±1."""
    axes, count = low.size, 0
    for k in range(len(near) + 1):
        j = near[k - 1] + 1 if k else JENSEN
        constant = 0.0 if j == JENSEN else offsets[j - 1]
        for a in range(axes):
            middle, half = (low[a] + high[a]) / 2, (high[a] - low[a]) / 2
            slope = jensen[a // 2] * middle if j == JENSEN else centres[j - 1, a]
            constant += (1 if j == JENSEN else 2) * slope * middle
            constant -= level * (middle * middle + half * half)
            columns[count, a] = 2 * (slope - level * middle) * half
        columns[count, axes], names[count] = constant, j
        count += 1
    return count


@helper
def _simplex(
    columns: Array,
    count: int,
    enough: float,
    basis: Array,
    inverse: Array,
    prices: Array,
    work: Array,
) -> None:
    """Maximise θ·constants - ‖θ·slopes‖₁ over weights θ that sum to 1, until it is `enough`.

    A basis entry is a column, or negative for the slack of an absolute value. The basic values
    are the last column of `inverse`, and -`prices` is the box's worst point.
    """
    axes = prices.size - 1
    first, best = 0, -np.inf
    for j in range(count):
        value = columns[j, axes]
        for a in range(axes):
            value -= abs(columns[j, a])
        if value > best:
            first, best = j, value
    for a in range(axes + 1):
        for b in range(axes + 1):
            inverse[a, b] = 0.0
        if a < axes:
            basis[a], inverse[a, axes] = -1, abs(columns[first, a])
            inverse[a, a] = -1.0 if columns[first, a] > 0 else 1.0
    basis[axes], inverse[axes, axes] = first, 1.0
    for _ in range(20 * axes):
        for b in range(axes + 1):
            prices[b] = 0.0
            for a in range(axes + 1):
                prices[b] += (columns[basis[a], axes] if basis[a] >= 0 else -1.0) * inverse[a, b]
        if prices[axes] >= enough:
            return
        entering, gain = count, 0.0
        for a in range(axes):
            if abs(prices[a]) - 1 > max(gain, 1e-9):
                entering, gain = -1 - a, abs(prices[a]) - 1
        if entering == count:
            gain = 1e-13
            for j in range(count):
                value = columns[j, axes] - prices[axes]
                for a in range(axes):
                    value -= prices[a] * columns[j, a]
                if value > gain:
                    entering, gain = j, value
        if entering == count or not _pivot(columns, entering, basis, inverse, prices, work):
            return


@helper
def _pivot(
    columns: Array, entering: int, basis: Array, inverse: Array, prices: Array, work: Array
) -> bool:
    axes = prices.size - 1
    leaving, ratio = -1, np.inf
    for a in range(axes + 1):
        if entering < 0:
            work[a] = inverse[a, -1 - entering] * (-1.0 if prices[-1 - entering] > 0 else 1.0)
        else:
            work[a] = inverse[a, axes]
            for b in range(axes):
                work[a] += inverse[a, b] * columns[entering, b]
        if work[a] > 1e-12 and inverse[a, axes] / work[a] < ratio:
            leaving, ratio = a, inverse[a, axes] / work[a]
    if leaving < 0:
        return False
    for b in range(axes + 1):
        inverse[leaving, b] /= work[leaving]
        for a in range(axes + 1):
            if a != leaving:
                inverse[a, b] -= work[a] * inverse[leaving, b]
    basis[leaving] = entering
    return True


@helper
def _round_weights(
    columns: Array, names: Array, basis: Array, inverse: Array, cuts: Array, weights: Array
) -> float:
    """Store the basis as whole-number weights and return the value that they achieve."""
    axes, total = basis.size - 1, 0.0
    for a in range(axes + 1):
        share = min(max(inverse[a, axes], 0.0), 1.0) if basis[a] >= 0 else 0.0
        weights[a] = int(share * _WEIGHT_UNITS)
        cuts[a] = names[basis[a]] if weights[a] else JENSEN
        total += weights[a]
    value = 0.0
    for b in range(axes + 1):
        mixed = 0.0
        for a in range(axes + 1):
            if weights[a]:
                mixed += weights[a] * columns[basis[a], b]
        value += mixed if b == axes else -abs(mixed)
    return value / total if total else -np.inf


@kernel(
    "(f8[:, :, ::1], i8[::1], i8[::1], i8[::1], i1[::1], i4[:, ::1], u2[:, ::1], f8[::1], f8, "
    "f8[:, ::1], f8[::1], f8[::1], f8[::1], i8)"
)
def advance(
    stack: Array,
    spans: Array,
    order: Array,
    counters: Array,
    tree: Array,
    leaf_cuts: Array,
    leaf_weights: Array,
    jensen: Array,
    level: float,
    centres: Array,
    offsets: Array,
    depths: Array,
    point: Array,
    steps: int,
) -> int:
    """Work through up to `steps` boxes of `stack` (depth, 2, axes), extending tree and leaves.

    The first `spans[i]` cuts of `order` include all whose balls meet box i.
    `depths` is each ball's ‖m‖²/level + offset. On NEEDS_CUT, `point` is where, and the next
    leaf's row names the cuts nearby.
    """
    axes = point.size
    columns, names = np.empty((len(offsets) + 1, axes + 1)), np.empty(len(offsets) + 1, np.int64)
    basis, inverse = np.empty(axes + 1, np.int64), np.empty((axes + 1, axes + 1))
    prices, work = np.empty(axes + 1), np.empty(axes + 1)
    for _ in range(steps):
        top = counters[DEPTH] - 1
        if top < 0:
            return COVERED
        low, high = stack[top, 0], stack[top, 1]
        cuts, weights = leaf_cuts[counters[LEAVES]], leaf_weights[counters[LEAVES]]
        axis = LEAF
        if _outside_cone(low, high, jensen, level):
            for a in range(axes + 1):
                cuts[a], weights[a] = JENSEN, a == 0
        else:
            spans[top] = _narrow(low, high, level, centres, depths, order, spans[top])
            near = order[: spans[top]]
            count = _gather(low, high, jensen, level, centres, offsets, near, columns, names)
            sag, axis = 0.0, 0  # the secant's greatest error, and the widest side
            for a in range(axes):
                sag += level * (high[a] - low[a]) ** 2 / 4
                if high[a] - low[a] > high[axis] - low[axis]:
                    axis = a
            _simplex(columns, count, _MARGIN + 1e-3 * sag, basis, inverse, prices, work)
            if _round_weights(columns, names, basis, inverse, cuts, weights) >= _MARGIN:
                axis = LEAF
            else:
                depth, cone, typical = prices[axes], 0.0, np.inf
                for a in range(axes):
                    half, t = (high[a] - low[a]) / 2, min(max(-prices[a], -1.0), 1.0)
                    point[a] = low[a] + half * (1 + t)
                    depth += level * half * half * (1 - t * t)
                    cone += (jensen[a // 2] - level) * point[a] ** 2
                for a in range(axes + 1):
                    if cuts[a] != JENSEN:
                        typical = min(typical, depths[cuts[a] - 1])
                uncovered = max(depth, cone) <= 0 and counters[CUTS_HERE] < _MOST_CUTS_PER_BOX
                shallow = sag < _SHALLOW * typical < np.inf and not counters[CUTS_HERE]
                if uncovered or shallow:
                    counters[CUTS_HERE] += 1
                    return NEEDS_CUT
        if axis == LEAF:
            counters[DEPTH] -= 1
            counters[LEAVES] += 1
        elif top + 1 == len(stack):
            return TOO_DEEP
        else:
            for a in range(axes):
                stack[top + 1, 0, a], stack[top + 1, 1, a] = low[a], high[a]
            stack[top + 1, 1, axis] = low[axis] = (low[axis] + high[axis]) / 2
            spans[top + 1] = spans[top]
            counters[DEPTH] += 1
        tree[counters[NODES]] = axis
        counters[NODES] += 1
        counters[CUTS_HERE] = 0
    return PAUSED
