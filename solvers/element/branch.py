"""Branch and bound over (r, φ) for each class: the best point found, and a proven lower bound."""

import math

import numpy as np

from solvers.element.cells import Cost, Scratch, cell_bound, combine, solve_point
from solvers.problem import Array
from solvers.problem.compiled import helper, kernel

_TYPICAL_R = 0.6  # cells far beyond this are cut geometrically


@helper
def _store(cell: Array, low: float, high: float, phase: float, width: float, bound: float) -> None:
    cell[0], cell[1], cell[2], cell[3], cell[4] = low, high, phase, width, bound


@helper
def _best_multipliers(
    cost: Cost,
    rows: Array,
    inherited: Array,
    centre: Array,
    mixed: Array,
    force: Array,
    low: float,
    high: float,
    turn: complex,
    half: complex,
) -> float:
    """Move `inherited` toward the centre's λ for as long as the cell's bound improves.

    Where a cell's centre is barely feasible or not at all, its own λ is far too large.
    """
    best = cell_bound(cost, force, combine(rows, inherited, force), low, high, turn, half)
    size, length = 1e-3 * abs(cost.y[0]), 1e-300
    for a in range(centre.size):
        size, length = size + inherited[a], length + centre[a]
    share = min(size / length, 1.0) / 8
    best_share = 0.0
    for _ in range(12):
        for a in range(centre.size):
            mixed[a] = inherited[a] + share * (centre[a] - inherited[a])
        bound = cell_bound(cost, force, combine(rows, mixed, force), low, high, turn, half)
        if bound <= best:
            break
        best, best_share, share = bound, share, min(3 * share, 1.0)
    for a in range(centre.size):
        inherited[a] += best_share * (centre[a] - inherited[a])
    return best


@helper
def _search_class(
    cost: Cost,
    rows: Array,
    radius: float,
    tolerance: float,
    best_at: complex,
    cells: Array,
    cell_multipliers: Array,
    trials: Array,
    force: Array,
    scratch: Scratch,
) -> tuple[float, complex]:
    """Breadth first from the incumbent r·e^{jφ} = `best_at`. Returns the bound and the best point.

    A row of `cells` is (least r, greatest r, central φ, half-width in φ, inherited bound). Every
    cell is either split or contributes its bound, so the result is valid even if `cells` fills.
    """
    n_rows, multipliers, mixed = len(rows), trials[0], trials[1]
    for a in range(n_rows):
        multipliers[a] = cell_multipliers[0, a] = 0.0
    r = abs(best_at)
    best = solve_point(cost, rows, r, best_at / r if r > 0 else 1 + 0j, multipliers, scratch)
    _store(cells[0], 0.0, radius, 0.0, math.pi, -math.inf)
    lower, count, index = math.inf, 1, -1
    while (index := index + 1) < count:
        low, high, phase = cells[index, 0], cells[index, 1], cells[index, 2]
        width, bound = cells[index, 3], cells[index, 4]
        own = cell_multipliers[index]
        r, turn = (low + high) / 2, complex(math.cos(phase), math.sin(phase))
        half = complex(math.cos(width), math.sin(width))
        far = high > 3 * max(low, _TYPICAL_R)
        split_r = far or high - low > high * width
        if bound < best - tolerance and far and low > 0:
            bound = max(
                bound, cell_bound(cost, force, combine(rows, own, force), low, high, turn, half)
            )
        if bound < best - tolerance and not (far and low == 0):
            value = solve_point(cost, rows, r, turn, multipliers, scratch)
            if value < best:
                best, best_at = value, r * turn
            total = combine(rows, multipliers, force)
            central = cell_bound(cost, force, total, low, high, turn, half)
            if central >= bound:
                bound = central
                for a in range(n_rows):
                    own[a] = multipliers[a]
                if bound < best - tolerance and not far:
                    # Split along r unless φ alone accounts for most of what the bound loses.
                    split_r = cell_bound(cost, force, total, r, r, turn, half) > (value + bound) / 2
            else:
                mix = _best_multipliers(
                    cost, rows, own, multipliers, mixed, force, low, high, turn, half
                )
                bound = max(bound, mix)
        if bound >= best - tolerance or count + 2 > len(cells):
            lower = min(lower, bound)
            continue
        if split_r:
            cut = 2 * max(low, _TYPICAL_R) if far else r
            _store(cells[count], low, cut, phase, width, bound)
            _store(cells[count + 1], cut, high, phase, width, bound)
        else:
            _store(cells[count], low, high, phase - width / 2, width / 2, bound)
            _store(cells[count + 1], low, high, phase + width / 2, width / 2, bound)
        for a in range(n_rows):
            cell_multipliers[count, a] = cell_multipliers[count + 1, a] = own[a]
        count += 2
    return lower, best_at


@kernel("(f8[::1], c16[::1], c16[::1], f8, f8, c16[:, :, ::1], f8, f8, i8, c16[::1])")
def search_classes(
    diagonal: Array,
    column: Array,
    y: Array,
    price: float,
    threshold: float,
    rows: Array,
    radius: float,
    tolerance: float,
    max_cells: int,
    guesses: Array,
) -> tuple[Array, Array, Array, Array]:
    """For each class: its lower bound over r ≤ `radius`, and the best cost, x and λ found."""
    cost = Cost(diagonal, column, y, price, threshold)
    count, n_rows, size = rows.shape
    lower, value = np.empty(count), np.empty(count)
    x, multipliers = np.empty((count, size), np.complex128), np.zeros((count, n_rows))
    cells, cell_multipliers = np.empty((max_cells, 5)), np.empty((max_cells, n_rows))
    force, trials = np.empty(size, np.complex128), np.zeros((2, n_rows))
    scratch = Scratch(
        np.empty(size, np.complex128),
        np.empty(size),
        np.empty((n_rows, n_rows)),
        np.empty(n_rows),
        np.empty((n_rows + 1, n_rows)),
        np.empty(n_rows, np.int64),
    )
    for c in range(count):
        lower[c], best_at = _search_class(
            cost,
            rows[c],
            radius,
            tolerance,
            guesses[c],
            cells,
            cell_multipliers,
            trials,
            force,
            scratch,
        )
        r = abs(best_at)
        turn = best_at / r if r > 0 else 1 + 0j
        value[c] = solve_point(cost, rows[c], r, turn, multipliers[c], scratch)
        combine(rows[c], multipliers[c], force)
        x[c, 0] = best_at
        for i in range(1, size):
            x[c, i] = turn * scratch.free_point[i] + force[i] * scratch.inverse[i]
    return lower, value, x, multipliers
