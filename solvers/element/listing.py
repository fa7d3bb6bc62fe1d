"""Listing cells on which the bound in x reaches a target, for the independent checker.

The checker has only that bound, and no search. So every cell is written down with its λ.
"""

import math

import numpy as np

from solvers.element.cells import Cost, Scratch, cell_bound, combine, new_scratch, solve_point
from solvers.problem import Array
from solvers.problem.compiled import example, helper, kernel

_LEAF, _RADIAL, _AROUND = -1, 0, 1  # a node is kept, or split in r, or split in φ
_HOPELESS = -2  # the cost itself is below the target, so no split can help
_DEPTH = 120
_MOST_CELLS = 50_000  # of one class
_FIRST_ROOM = 400  # nodes for each class
_FEW_BITS, _ALL_BITS = 13, 52  # of each λ; few bits compress well
_WEAKER, _STRONGER, _SHARES = 0.6, 3.0, 8  # λ is scaled by a factor while that raises the bound
# Where CI just cannot be met, λ is huge and would not survive rounding. A ridge keeps it small.
_RIDGES = 0.0, 1e-6, 1e-4, 1e-2
# A cell whose sides differ by such a factor is split across the longer one. Where CI cannot be met,
# the losses do not show which side to split, so the second try keeps its cells nearly square.
_THINNEST, _NEARLY_SQUARE = 1000.0, 4.0


@helper
def _phasor(turns: float) -> complex:
    return complex(math.cos(2 * math.pi * turns), math.sin(2 * math.pi * turns))


@helper
def _short(value: float, bits: int) -> float:
    """A number with only so many significant bits, within the range of single precision."""
    mantissa, exponent = math.frexp(min(value, 1e30))
    whole = math.floor(math.ldexp(mantissa, bits) + 0.5)
    return math.ldexp(whole, exponent - bits) if value > 1e-30 else 0.0


@helper
def _bound(cost: Cost, rows: Array, multipliers: Array, row_sum: Array, cell: Array) -> float:
    """The checker's bound on `cell`, which is (least r, greatest r, first φ, last φ) in turns."""
    total, length = combine(rows, multipliers, row_sum), cell[3] - cell[2]
    half = _phasor(length / 2 if length < 0.5 else 0.5)
    return cell_bound(cost, row_sum, total, cell[0], cell[1], _phasor(cell[2] + length / 2), half)


@helper
def _reaches(
    cost: Cost,
    rows: Array,
    target: float,
    cell: Array,
    vectors: Array,
    row_sum: Array,
    bits: int,
    factor: float,
) -> bool:
    """Whether some share of the λ in `vectors[1]` is enough. That share is left in `vectors[0]`.

    Each share that is tried is `factor` times the last.
    """
    bound, share = -math.inf, 1.0
    for _ in range(_SHARES if bits == _FEW_BITS else 3 * _SHARES):
        for a in range(len(rows)):
            vectors[0, a] = _short(share * vectors[1, a], bits)
        trial = _bound(cost, rows, vectors[0], row_sum, cell)
        if trial >= target or not trial > bound:
            return trial >= target
        bound, share = trial, share * factor
    return False


@helper
def _decide(
    cost: Cost,
    rows: Array,
    target: float,
    cell: Array,
    point: Array,
    best_r: float,
    vectors: Array,
    row_sum: Array,
    scratch: Scratch,
    bits: int,
) -> int:
    """_LEAF, with its λ in `vectors[0]`, or the axis to split. `point` (4,) is work space."""
    chosen, solved, (low, high) = vectors[0], vectors[1], (cell[0], cell[1])
    for a in range(chosen.size):
        chosen[a] = 0.0
    if _bound(cost, rows, chosen, row_sum, cell) >= target:
        return _LEAF
    if high > 4 * max(low, best_r):
        return _RADIAL
    r, middle = (low + high) / 2, (cell[2] + cell[3]) / 2
    phasor = _phasor(middle)
    scratch.held[0] = -1.0  # an earlier cell may have left a ridge in it
    is_low = solve_point(cost, rows, r, phasor, solved, scratch) < target
    # Where CI cannot be met, the solver's own ridge holds λ below what is needed.
    if bits == _ALL_BITS and _reaches(cost, rows, target, cell, vectors, row_sum, bits, _STRONGER):
        return _LEAF
    if is_low:
        point[0], point[1], point[2], point[3] = r, r, middle, middle
        if not _reaches(cost, rows, target, point, vectors, row_sum, bits, _STRONGER):
            return _HOPELESS
    for ridge in _RIDGES:
        if ridge:
            for a in range(chosen.size):
                scratch.hessian[a, a] *= 1 + ridge
            solve_point(cost, rows, r, phasor, solved, scratch)
        if _reaches(cost, rows, target, cell, vectors, row_sum, bits, _WEAKER):
            return _LEAF
        if len(rows) <= 2 * (row_sum.size - 1):  # then CI can be met at every r and φ
            break
    shape = (high - low) / (2 * math.pi * high * (cell[3] - cell[2]))
    thinnest = _THINNEST if bits == _FEW_BITS else _NEARLY_SQUARE
    if not 1 / thinnest < shape < thinnest:
        return _RADIAL if shape > 1 else _AROUND
    # Split the side that loses more.
    total = combine(rows, solved, row_sum)
    half = _phasor(min((cell[3] - cell[2]) / 2, 0.5))
    along = cell_bound(cost, row_sum, total, low, high, phasor, 1 + 0j)
    around = cell_bound(cost, row_sum, total, r, r, phasor, half)
    return _RADIAL if along < around else _AROUND


@helper
def _radial_point(low: float, high: float, best_r: float) -> float:
    if low == 0 and high > 2 * best_r:
        return _short(1.5 * best_r, _FEW_BITS)
    return math.sqrt(low * high) if 0 < 4 * low < high else (low + high) / 2


@kernel(
    (
        Cost(example(float, 1), example(complex, 1), example(complex, 1), 1.0, 1.0),
        example(complex, 2),
        example(complex, 3),
        example(float, 1),
        example(float, 1),
        1.0,
        1,
        example(np.int8, 1),
        example(float, 1),
        example(float, 2),
    )
)
def _list(
    common: Cost,
    ys: Array,
    all_rows: Array,
    targets: Array,
    best_radii: Array,
    radius: float,
    bits: int,
    trees: Array,
    points: Array,
    multipliers: Array,
) -> tuple[int, int, bool]:
    """Fill in the last three arrays. Returns the numbers of nodes and leaves, or -1 if full."""
    _, n_rows, size = all_rows.shape
    scratch = new_scratch(size, n_rows)
    stack, vectors, row_sum = (
        np.empty((_DEPTH, 4)),
        np.zeros((2, n_rows)),
        np.empty(size, np.complex128),
    )
    nodes, leaves, gave_up, point = 0, 0, False, np.empty(4)
    for c in range(targets.size):
        cost = Cost(common.diagonal, common.column, ys[c], common.price, common.threshold)
        best_r, first, top = max(best_radii[c], 0.02), leaves, 0
        stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = 0.0, radius, 0.0, 1.0
        while top >= 0:
            if nodes == trees.size or leaves == len(multipliers):
                return -1, -1, gave_up
            cell = stack[top]
            axis = _decide(
                cost, all_rows[c], targets[c], cell, point, best_r, vectors, row_sum, scratch, bits
            )
            gave_up |= axis == _HOPELESS or top + 1 == _DEPTH or leaves - first > _MOST_CELLS
            if gave_up:
                axis = _LEAF
            trees[nodes], nodes = axis, nodes + 1
            if axis == _LEAF:
                for a in range(n_rows):
                    multipliers[leaves, a] = vectors[0, a]
                leaves, top = leaves + 1, top - 1
                continue
            middle = (
                _radial_point(cell[0], cell[1], best_r)
                if axis == _RADIAL
                else (cell[2] + cell[3]) / 2
            )
            points[nodes - 1] = np.float32(middle) if bits == _FEW_BITS else middle
            for k in range(4):
                stack[top + 1, k] = cell[k]
            cell[2 * axis] = stack[top + 1, 2 * axis + 1] = points[nodes - 1]
            top += 1
    return nodes, leaves, gave_up


def listed_cells(
    common: Cost, ys: Array, rows: Array, targets: Array, best_radii: Array, radius: float
) -> tuple[Array, Array, Array, bool]:
    """Divide [0, `radius`] times the circle for each class, until its bound reaches its target.

    `ys` (classes, n_tx) and `rows` (classes, rows, n_tx) are in the basis of `common`. Returns the
    trees, depth first, with each node's split point, λ (leaves, rows), and whether it gave up.
    After a class that cannot reach its target, nothing more is divided.

    With as many users as antennas, CI cannot be met on some cells. Showing that needs λ whose terms
    cancel almost exactly. So if short numbers fail, the work is done again with all their digits.
    """
    for bits, kind in ((_FEW_BITS, np.float32), (_ALL_BITS, float)):
        room, nodes = _FIRST_ROOM * targets.size // 4, -1
        while nodes < 0:
            room *= 4
            trees, points = np.empty(room, np.int8), np.zeros(room)
            multipliers = np.empty((room, rows.shape[1]))
            arguments = common, ys, rows, targets, best_radii, float(radius), bits
            nodes, leaves, gave_up = _list(*arguments, trees, points, multipliers)
        found = trees[:nodes], points[:nodes].astype(kind), multipliers[:leaves].astype(kind)
        if not gave_up:
            break
    return *found, gave_up
