"""Branch and bound over (r, φ) for each class: the best point found, and a proven lower bound.

A cell is a range of r times an arc. One quadratic program inside it gives multipliers, whose bound
usually holds on a long arc. That arc is cut out, and the rest of the cell is queued.
"""

import math
from typing import NamedTuple

from solvers.element.cells import Cost, Scratch, cell_bound, combine, solve_point, times
from solvers.element.propose_arc import best_radius, covered_arc
from solvers.element.strips import Relaxed, relax, strip_bound
from solvers.problem import Array
from solvers.problem.compiled import helper

LOW, HIGH, FIRST, LAST, RADIUS, KIND = range(6)  # a cell's r range, its arc, and where to solve
LIT, DARK, OUTER = range(3)  # DARK cells lie near r = 0; OUTER ones are probably settled without CI
_LEAST_R = 0.05  # a first guess below this says nothing about the scale of r
_OUTER_R = 1.5  # times the first guess
_LOWEST_SOLVE = 0.125  # of a cell's greatest r; multipliers grow without limit towards r = 0
_DIM = 1.5  # cells are DARK up to where the sidelobes cost this many times the power
_SPARE = 0.1  # of the tolerance: aim this far above the goal, so that the arc passes
_EXTRA_SHARE = 1.03  # what is just enough at one point must not fall short beside it
_ARC_TRIES = 3  # each half as long as the last
_THINNEST = 0.25  # the least share of a cell's range of r that a split leaves to either side
_FULL_TURN = 2 * math.pi


class Search(NamedTuple):
    """Work space for one class."""

    cells: Array  # (most cells, 6): the queue
    multipliers: Array  # (rows,): λ
    row_sum: Array  # (n_tx,): ½Σλg
    valley: Array  # (3,): the cost without CI as a parabola in p: its least, that p, its curvature
    best: Array  # (3,): the best point's cost, r and φ
    best_multipliers: Array  # (rows,): its λ
    tally: Array  # (1,): the queue's length
    scratch: Scratch


@helper
def _phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@helper
def _queue(
    search: Search, low: float, high: float, first: float, last: float, r: float, kind: float
) -> None:
    cell = search.cells[search.tally[0]]
    cell[LOW], cell[HIGH], cell[FIRST], cell[LAST] = low, high, first, last
    cell[RADIUS], cell[KIND] = min(max(r, low), high), kind
    search.tally[0] += 1


@helper
def _solve(
    cost: Cost, rows: Array, r: float, phase: float, phasor: complex, search: Search
) -> tuple[float, float]:
    """The cost at one point, and Σλ. Keeps the point if it is the best; ½Σλg goes to `row_sum`."""
    value = solve_point(cost, rows, r, phasor, search.multipliers, search.scratch)
    if value < search.best[0]:
        search.best[0], search.best[1], search.best[2] = value, r, phase
        for a in range(len(rows)):
            search.best_multipliers[a] = search.multipliers[a]
    return value, combine(rows, search.multipliers, search.row_sum)


@helper
def _soften(search: Search, cell: Array, value: float, goal: float) -> float:
    """Scale λ down to just what lifts the cell to `goal`; a weaker one reaches further.

    Scaled by θ, the multipliers add θ·(2 - θ) times the price of CI at their own point.
    """
    least, at, curvature = search.valley[0], search.valley[1], search.valley[2]
    apart = max(cell[LOW] ** 2 - at, at - cell[HIGH] ** 2, 0.0)
    wanted, price_of_ci = goal - least - curvature * apart * apart, 0.0
    for a in range(search.multipliers.size):
        price_of_ci += search.multipliers[a] * search.scratch.shortfall[a] / 2
    wanted = max(wanted, goal - value + price_of_ci, 0.0)
    share = min(_EXTRA_SHARE * math.sqrt(wanted / (abs(price_of_ci) + 1e-300)), 1.0)
    for i in range(search.row_sum.size):
        search.row_sum[i] = times(search.row_sum[i], share)
    return share


@helper
def _arc_bound(
    relaxed: Relaxed, cell: Array, r: float, first: float, last: float, goal: float
) -> tuple[float, float]:
    phasor, half = _phasor((first + last) / 2), _phasor(min((last - first) / 2, math.pi))
    return strip_bound(relaxed, cell[LOW], cell[HIGH], r, phasor, half, goal)


@helper
def _relax_without_ci(cost: Cost, r: float, high: float, search: Search) -> Relaxed:
    for i in range(search.row_sum.size):
        search.row_sum[i] = 0
    return relax(cost, search.row_sum, 0.0, r, 1 + 0j, high)


@helper
def _find_valley(cost: Cost, r: float, search: Search) -> None:
    free = _relax_without_ci(cost, r, _OUTER_R * r, search)
    at = min(max(-free.linear / (2 * max(free.quadratic, 1e-9)), 0.0), 4 * r * r)
    search.valley[0] = (free.quadratic * at + free.linear) * at + free.constant
    search.valley[1], search.valley[2] = at, free.quadratic


@helper
def _bound_without_ci(cost: Cost, cell: Array, goal: float, search: Search) -> float:
    r = max(cell[RADIUS], 1e-3 * min(cell[HIGH], 1.0))
    relaxed = _relax_without_ci(cost, r, cell[HIGH], search)
    return strip_bound(relaxed, cell[LOW], cell[HIGH], r, 1 + 0j, 1 + 0j, goal)[0]


@helper
def _is_dim(cost: Cost, r: float) -> bool:
    """Whether the price of power outweighs the sidelobes up to this r."""
    return r * r * cost.diagonal[-1] < _DIM * cost.price


@helper
def _settle_lit(
    cost: Cost, rows: Array, cell: Array, tolerance: float, final: bool, search: Search
) -> float:
    """Bound part of a cell in z, and queue the rest. Infinity if no part is settled."""
    low, high, first, last = cell[LOW], cell[HIGH], cell[FIRST], cell[LAST]
    phase, r = (first + last) / 2, max(cell[RADIUS], _LOWEST_SOLVE * min(high, 1.0))
    phasor = _phasor(phase)
    solved_at = r
    value, total = _solve(cost, rows, r, phase, phasor, search)
    goal = search.best[0] - tolerance
    total *= _soften(search, cell, value, goal + _SPARE * tolerance)
    relaxed = relax(cost, search.row_sum, total, r, phasor, high)
    r = best_radius(relaxed, r, phasor, low, high)
    back, forth = covered_arc(relaxed, r, phasor, low, high, goal + _SPARE * tolerance)
    if final:
        return _arc_bound(relaxed, cell, r, first, last, goal)[0]
    if last - first >= _FULL_TURN:  # a whole circle may be opened anywhere
        back = min(back, _FULL_TURN - min(forth, math.pi))
        first = phase - back
        last = first + _FULL_TURN
    begin, end = max(phase - back, first), min(phase + forth, last)
    weakest = r
    for attempt in range(_ARC_TRIES if min(back, forth) > 0 else 0):
        bound, weakest = _arc_bound(relaxed, cell, r, begin, end, goal)
        if bound >= goal:
            if begin > first:
                _queue(search, low, high, first, begin, solved_at, LIT)
            if end < last:
                _queue(search, low, high, end, last, solved_at, LIT)
            return bound
        if attempt == 0:
            bound, weakest = strip_bound(relaxed, low, high, r, phasor, 1 + 0j, goal)
            if bound < goal:
                break
        begin, end = (begin + phase) / 2, (end + phase) / 2
    # No arc holds over this range of r, so split it between here and where the bound fails.
    cut = (solved_at + weakest) / 2
    reach = min(high, 3 * max(solved_at, low)) - low
    cut = min(max(cut, low + _THINNEST * reach), low + (1 - _THINNEST) * reach)
    inner, outer = min(solved_at, weakest), max(solved_at, weakest)
    dark = (low == 0 and inner < cut / 2) or _is_dim(cost, cut)
    _queue(search, low, cut, cell[FIRST], cell[LAST], inner, DARK if dark else LIT)
    _queue(search, cut, high, cell[FIRST], cell[LAST], min(outer, 2 * cut), LIT)
    return math.inf


@helper
def _settle_dark(
    cost: Cost, rows: Array, cell: Array, tolerance: float, final: bool, search: Search
) -> float:
    """Bound a cell near r = 0 in x, or queue its halves and return infinity."""
    low, high, first, last = cell[LOW], cell[HIGH], cell[FIRST], cell[LAST]
    phase, r = (first + last) / 2, (low + high) / 2
    phasor, half = _phasor(phase), _phasor(min((last - first) / 2, math.pi))
    total, goal = _solve(cost, rows, r, phase, phasor, search)[1], search.best[0] - tolerance
    bound = cell_bound(cost, search.row_sum, total, low, high, phasor, half)
    if bound >= goal or final:
        return bound
    at_centre = cell_bound(cost, search.row_sum, total, r, r, phasor, 1 + 0j)
    if cell_bound(cost, search.row_sum, total, r, r, phasor, half) > (at_centre + bound) / 2:
        _queue(search, low, r, first, last, low, DARK if low == 0 or _is_dim(cost, r) else LIT)
        _queue(search, r, high, first, last, (r + high) / 2, DARK if _is_dim(cost, high) else LIT)
    else:
        _queue(search, low, high, first, phase, r, DARK)
        _queue(search, low, high, phase, last, r, DARK)
    return math.inf


@helper
def search_class(
    cost: Cost, rows: Array, radius: float, tolerance: float, guess: complex, search: Search
) -> float:
    """Bound one class's cost from below for every r up to `radius` (covering bound, step 5).

    The search is breadth first, from r·e^{jφ} = `guess` and its λ in `search.multipliers`. Every
    part of every cell is either queued or bounded, so a full queue costs only sharpness.
    """
    r, phase = min(max(abs(guess), _LEAST_R), radius), math.atan2(guess.imag, guess.real)
    phasor, total = _phasor(phase), combine(rows, search.multipliers, search.row_sum)
    r = best_radius(
        relax(cost, search.row_sum, total, r, phasor, 2 * r), r, phasor, _LEAST_R, radius
    )
    _find_valley(cost, r, search)
    edge = min(_OUTER_R * r, radius)
    first = phase - math.pi
    last = first + _FULL_TURN + 1e-14
    search.best[0], search.best[1], search.best[2], search.tally[0] = math.inf, r, phase, 0
    _queue(search, 0.0, edge, first, last, r, DARK if _is_dim(cost, edge) else LIT)
    _queue(search, edge, radius, first, last, edge, OUTER)
    lower, index = math.inf, 0
    while index < search.tally[0]:
        cell, index = search.cells[index], index + 1
        final, goal = search.tally[0] + 2 > len(search.cells), search.best[0] - tolerance
        bound = -math.inf
        if cell[KIND] == OUTER or final:
            bound = _bound_without_ci(cost, cell, goal, search)
        if not bound >= goal:
            if cell[KIND] == DARK:
                bound = max(bound, _settle_dark(cost, rows, cell, tolerance, final, search))
            else:
                bound = max(bound, _settle_lit(cost, rows, cell, tolerance, final, search))
        lower = min(lower, bound)
    return lower
