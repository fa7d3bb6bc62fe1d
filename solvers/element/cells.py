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
from solvers.problem.small_qp import nonnegative_qp

_RIDGE = 1e-10  # turns an impossible (r, φ) into a very expensive one
_ROUNDING = 2.0**-43  # 512 ulp of the sum of the terms' magnitudes


class Cost(NamedTuple):
    diagonal: Array
    column: Array
    y: Array
    price: float
    threshold: float


class Scratch(NamedTuple):
    """Work space for n rows and t antennas: (t,), (t,), (n, n), (n,), (n + 1, n), (n,)."""

    free_point: Array
    inverse: Array
    hessian: Array
    shortfall: Array
    work: Array
    free: Array


@helper
def solve_point(
    cost: Cost, rows: Array, r: float, turn: complex, multipliers: Array, scratch: Scratch
) -> float:
    """The least cost at one r and turn = e^{jφ}. Updates `multipliers` to the QP's λ."""
    diagonal, column, y, price, threshold = cost
    free_point, inverse, hessian, shortfall, work, free = scratch
    n_rows, size = rows.shape
    value = r * r * (diagonal[0] * r * r + price - 2 * y[0].real)
    for i in range(1, size):
        pull = _times(y[i], r) - _times(column[i], r * r * r)
        inverse[i] = 1 / (r * r * diagonal[i] + price)
        free_point[i] = _times(pull, inverse[i])
        value -= _square(pull) * inverse[i]
    for a in range(n_rows):
        received = rows[a, 0].conjugate() * r
        for i in range(1, size):
            received += rows[a, i].conjugate() * free_point[i]
        shortfall[a] = threshold - _dot(turn.conjugate(), received)
        for b in range(a + 1):
            entry = 0.0
            for i in range(1, size):
                entry += _dot(rows[a, i], rows[b, i]) * inverse[i]
            hessian[a, b] = hessian[b, a] = entry / 2
        hessian[a, a] += _RIDGE * (hessian[a, a] + _square(rows[a, 0])) + 1e-100
    nonnegative_qp(hessian, shortfall, multipliers, work, free)
    for a in range(n_rows):
        value += multipliers[a] * shortfall[a] / 2
    return value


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
                force[i] += _times(rows[a, i], multipliers[a] / 2)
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
        pull = _times(y[i], r1) - _times(column[i], r3)
        constant -= (_square(pull) + _square(force[i])) * inverse
        swing += _times(pull.conjugate() * force[i], inverse)
        sizes = _square(y[i]) * r1 * r1 + _square(column[i]) * r3 * r3 + _square(force[i])
        magnitude += 3 * sizes * inverse
    swing *= turn.conjugate()
    # Beyond the arc's nearer end the cosine peaks at that end; otherwise it reaches 1.
    if abs(swing.imag) * half.real > swing.real * half.imag:
        peak = swing.real * half.real + abs(swing.imag) * half.imag
    else:
        peak = math.sqrt(_square(swing))
    bound = constant - 2 * peak - _ROUNDING * magnitude
    return bound if math.isfinite(bound) else -math.inf


@helper
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@helper
def _dot(left: complex, right: complex) -> float:
    return left.real * right.real + left.imag * right.imag


@helper
def _times(value: complex, factor: float) -> complex:
    """Half the work of `value * factor`, which would promote the factor to complex."""
    return complex(value.real * factor, value.imag * factor)
