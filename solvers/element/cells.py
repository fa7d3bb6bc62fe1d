"""One resource element's cost at a point, and a lower bound on it over a whole cell.

Write x = e^{jφ}·(r, ξ) with r ≥ 0, in a unitary basis that starts with the beam â and in which
the rest of the Gram matrix is diagonal. With z = r·(r, ξ) the cost is

    zᴴBz - 2Re(yᴴz) + μ‖x‖²      subject to      Re(gᴴx) ≥ threshold for each row g.

`diagonal` is B's diagonal, `column` its first column, and `price` is μ. docs/certificates.md
has the argument.
"""

import math
from typing import NamedTuple

from solvers.problem import Array
from solvers.problem.compiled import helper
from solvers.problem.small_qp import nonnegative_qp, relax_coordinates

_PASSES = 2  # of coordinate descent, before each exact solve
_RIDGE = 1e-10  # turns an impossible (r, φ) into a very expensive one
ROUNDING = 2.0**-43  # 512 ulp of the sum of the terms' magnitudes


class Cost(NamedTuple):
    diagonal: Array
    column: Array
    y: Array
    price: float
    threshold: float


class Scratch(NamedTuple):
    """Work space for n rows and t antennas, and what depends on r alone.

    `held` (2,) is that r, negative if there is none, and the cost without CI there. The others
    are (t,), (t,), (n,), (n, n), (n,), (n + 2, n) and (n,).
    """

    held: Array
    free_point: Array
    inverse: Array
    received: Array
    hessian: Array
    shortfall: Array
    work: Array
    free: Array


@helper
def solve_point(
    cost: Cost, rows: Array, r: float, turn: complex, multipliers: Array, scratch: Scratch
) -> float:
    """The least cost at one r and turn = e^{jφ}. Updates `multipliers` to the QP's λ."""
    if scratch.held[0] != r:
        _hold(cost, rows, r, scratch)
    shortfall, value = scratch.shortfall, scratch.held[1]
    for a in range(len(rows)):
        shortfall[a] = cost.threshold - dot(turn.conjugate(), scratch.received[a])
    relax_coordinates(scratch.hessian, shortfall, multipliers, _PASSES)
    nonnegative_qp(scratch.hessian, shortfall, multipliers, scratch.work, scratch.free)
    for a in range(len(rows)):
        value += multipliers[a] * shortfall[a] / 2
    return value


@helper
def _hold(cost: Cost, rows: Array, r: float, scratch: Scratch) -> None:
    diagonal, column, y, price, _ = cost
    held, free_point, inverse, received, hessian = scratch[:5]
    n_rows, size = rows.shape
    value = r * r * (diagonal[0] * r * r + price - 2 * y[0].real)
    for i in range(1, size):
        pull = times(y[i], r) - times(column[i], r * r * r)
        inverse[i] = 1 / (r * r * diagonal[i] + price)
        free_point[i] = times(pull, inverse[i])
        value -= square(pull) * inverse[i]
    held[0], held[1] = r, value
    for a in range(n_rows):
        total = rows[a, 0].conjugate() * r
        for i in range(1, size):
            total += rows[a, i].conjugate() * free_point[i]
        received[a] = total
    # Two by two, so that each entry that is loaded serves twice. An odd last row pairs with itself.
    for a in range(0, n_rows, 2):
        a2 = min(a + 1, n_rows - 1)
        for b in range(0, a + 1, 2):
            b2 = min(b + 1, n_rows - 1)
            first = second = third = fourth = 0.0
            for i in range(1, size):
                upper, lower = times(rows[a, i], inverse[i] / 2), times(rows[a2, i], inverse[i] / 2)
                first, second = first + dot(upper, rows[b, i]), second + dot(upper, rows[b2, i])
                third, fourth = third + dot(lower, rows[b, i]), fourth + dot(lower, rows[b2, i])
            hessian[a, b] = hessian[b, a] = first
            hessian[a, b2] = hessian[b2, a] = second
            hessian[a2, b] = hessian[b, a2] = third
            hessian[a2, b2] = hessian[b2, a2] = fourth
    for a in range(n_rows):
        hessian[a, a] += _RIDGE * (hessian[a, a] + square(rows[a, 0])) + 1e-100


@helper
def combine(rows: Array, multipliers: Array, force: Array) -> float:
    """Set `force` to ½Σλg and return Σλ."""
    total = 0.0
    for i in range(force.size):
        force[i] = 0
    for a in range(multipliers.size):
        if multipliers[a] > 0:
            total += multipliers[a]
            for i in range(force.size):
                force[i] += times(rows[a, i], multipliers[a] / 2)
    return total


@helper
def cell_bound(
    cost: Cost, force: Array, total: float, low: float, high: float, turn: complex, half: complex
) -> float:
    """A lower bound for r in [low, high] and e^{jφ} = turn·e^{jt}, |t| ≤ arg(half) ≤ π.

    For fixed ξ and φ the Lagrangian is a quartic in r, so it is at least the least of its five
    Bernstein coefficients. Each coefficient is the same expression with the powers of r replaced
    by the moments below, and is minimised exactly over ξ and φ.
    """
    l2, lh, h2 = low * low, low * high, high * high
    bound = _moment_bound(cost, force, total, low, l2, l2 * low, l2 * l2, turn, half)
    if high == low:
        return bound
    for moments in (
        ((3 * low + high) / 4, (l2 + lh) / 2, l2 * (low + 3 * high) / 4, l2 * lh),
        ((low + high) / 2, (l2 + 4 * lh + h2) / 6, lh * (low + high) / 2, lh * lh),
        ((low + 3 * high) / 4, (lh + h2) / 2, h2 * (3 * low + high) / 4, lh * h2),
        (high, h2, h2 * high, h2 * h2),
    ):
        r1, r2, r3, r4 = moments
        bound = min(bound, _moment_bound(cost, force, total, r1, r2, r3, r4, turn, half))
    return bound


@helper
def _moment_bound(
    cost: Cost,
    force: Array,
    total: float,
    r1: float,
    r2: float,
    r3: float,
    r4: float,
    turn: complex,
    half: complex,
) -> float:
    """The minimum over ξ is constant - 2Re(e^{-jφ}·swing); this is its minimum over the arc."""
    diagonal, column, y, price, threshold = cost
    constant = diagonal[0] * r4 + (price - 2 * y[0].real) * r2 + total * threshold
    swing = force[0] * r1
    magnitude = abs(diagonal[0]) * r4 + (price + 2 * abs(y[0].real)) * r2 + total * abs(threshold)
    magnitude += 2 * (abs(swing.real) + abs(swing.imag))
    for i in range(1, force.size):
        inverse = 1 / (r2 * diagonal[i] + price)
        pull = times(y[i], r1) - times(column[i], r3)
        constant -= (square(pull) + square(force[i])) * inverse
        swing += times(pull.conjugate() * force[i], inverse)
        sizes = square(y[i]) * r1 * r1 + square(column[i]) * r3 * r3 + square(force[i])
        magnitude += 3 * sizes * inverse
    bound = constant - 2 * arc_peak(swing * turn.conjugate(), half) - ROUNDING * magnitude
    return bound if math.isfinite(bound) else -math.inf


@helper
def arc_peak(swing: complex, half: complex) -> float:
    """The greatest Re(e^{-jt}·swing) for |t| ≤ arg(half) ≤ π."""
    # Beyond the arc's nearer end the cosine peaks at that end; otherwise it reaches 1.
    if abs(swing.imag) * half.real > swing.real * half.imag or (not half.imag and half.real > 0):
        return swing.real * half.real + abs(swing.imag) * half.imag
    return math.sqrt(square(swing))


@helper
def square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@helper
def dot(left: complex, right: complex) -> float:
    return left.real * right.real + left.imag * right.imag


@helper
def times(value: complex, factor: float) -> complex:
    """Half the work of `value * factor`, which would promote the factor to complex."""
    return complex(value.real * factor, value.imag * factor)
