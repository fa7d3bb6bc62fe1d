"""One resource element's cost at a point, and a lower bound on it over a whole cell.

Write x = e^{jφ}·(r, ξ) with r ≥ 0, in a unitary basis that starts with the beam â and in which
the rest of the Gram matrix is diagonal. With z = r·(r, ξ) the cost is

    zᴴBz - 2Re(yᴴz) + μ‖x‖²      subject to      Re(gᴴx) ≥ threshold for each row g.

This is the bound "in x" of the covering bound's step 5, in docs/prover.md. There, the
`row_sum` is t = ½Σλg, a `phasor` is e^{jφ}, and the `phase_term` is S.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from solvers.problem import Array
from solvers.problem.compiled import helper
from solvers.problem.small_qp import nonnegative_qp, relax_coordinates

_PASSES = 2  # of coordinate descent, before each exact solve
_RIDGE = 1e-10  # turns an impossible (r, φ) into a very expensive one
ROUNDING = 2.0**-43  # 512 ulp of the sum of the terms' magnitudes


class Cost(NamedTuple):
    """One class's cost, in that basis."""

    diagonal: Array  # (n_tx,): b₀, and then each d_i
    column: Array  # (n_tx,): β, the first column of B
    y: Array  # (n_tx,)
    price: float  # μ
    threshold: float  # of CI


class Scratch(NamedTuple):
    """Work space for n CI rows, and what depends on r alone."""

    held: Array  # (2,): that r, negative if there is none, and the cost without CI there
    free_point: Array  # (n_tx,): the best ξ without CI
    inverse: Array  # (n_tx,): 1/(r²·d_i + μ)
    received: Array  # (n,): gᴴx at that point
    hessian: Array  # (n, n): of the quadratic program in λ
    shortfall: Array  # (n,): the threshold less each row's value
    work: Array  # (n + 2, n)
    free: Array  # (n,)


@register_jitable
def new_scratch(size: int, n_rows: int) -> Scratch:
    return Scratch(
        np.empty(2),
        np.empty(size, np.complex128),
        np.empty(size),
        np.empty(n_rows, np.complex128),
        np.empty((n_rows, n_rows)),
        np.empty(n_rows),
        np.empty((n_rows + 2, n_rows)),
        np.empty(n_rows, np.int64),
    )


@helper
def solve_point(
    cost: Cost, rows: Array, r: float, phasor: complex, multipliers: Array, scratch: Scratch
) -> float:
    """The least cost at one r and phasor = e^{jφ}. Updates `multipliers` to the QP's λ."""
    if scratch.held[0] != r:
        _hold(cost, rows, r, scratch)
    shortfall, value = scratch.shortfall, scratch.held[1]
    for a in range(len(rows)):
        shortfall[a] = cost.threshold - dot(phasor.conjugate(), scratch.received[a])
    relax_coordinates(scratch.hessian, shortfall, multipliers, _PASSES)
    nonnegative_qp(scratch.hessian, shortfall, multipliers, scratch.work, scratch.free)
    for a in range(len(rows)):
        value += multipliers[a] * shortfall[a] / 2
    return value


@helper
def _hold(cost: Cost, rows: Array, r: float, scratch: Scratch) -> None:
    """Fill in the parts of `scratch` that depend on r alone."""
    diagonal, column, y, price, _ = cost
    held, free_point, inverse, received, hessian = scratch[:5]
    n_rows, size = rows.shape
    value = r * r * (diagonal[0] * r * r + price - 2 * y[0].real)
    for i in range(1, size):
        linear_term = times(y[i], r) - times(column[i], r * r * r)
        inverse[i] = 1 / (r * r * diagonal[i] + price)
        free_point[i] = times(linear_term, inverse[i])
        value -= square(linear_term) * inverse[i]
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
def combine(rows: Array, multipliers: Array, row_sum: Array) -> float:
    """Set `row_sum` to ½Σλg and return Σλ."""
    total = 0.0
    for i in range(row_sum.size):
        row_sum[i] = 0
    for a in range(multipliers.size):
        if multipliers[a] > 0:
            total += multipliers[a]
            for i in range(row_sum.size):
                row_sum[i] += times(rows[a, i], multipliers[a] / 2)
    return total


@helper
def cell_bound(
    cost: Cost,
    row_sum: Array,
    total: float,
    low: float,
    high: float,
    phasor: complex,
    half: complex,
) -> float:
    """A lower bound for r in [low, high] and e^{jφ} = phasor·e^{jt}, |t| ≤ arg(half) ≤ π.

    For fixed ξ and φ the Lagrangian is a quartic in r, so it is at least the least of its five
    Bernstein coefficients. Each coefficient is the same expression with the powers of r replaced
    by the moments below, and is minimised exactly over ξ and φ.
    """
    l2, lh, h2 = low * low, low * high, high * high
    bound = _moment_bound(cost, row_sum, total, low, l2, l2 * low, l2 * l2, phasor, half)
    if high == low:
        return bound
    for moments in (
        ((3 * low + high) / 4, (l2 + lh) / 2, l2 * (low + 3 * high) / 4, l2 * lh),
        ((low + high) / 2, (l2 + 4 * lh + h2) / 6, lh * (low + high) / 2, lh * lh),
        ((low + 3 * high) / 4, (lh + h2) / 2, h2 * (3 * low + high) / 4, lh * h2),
        (high, h2, h2 * high, h2 * h2),
    ):
        r1, r2, r3, r4 = moments
        bound = min(bound, _moment_bound(cost, row_sum, total, r1, r2, r3, r4, phasor, half))
    return bound


@helper
def _moment_bound(
    cost: Cost,
    row_sum: Array,
    total: float,
    r1: float,
    r2: float,
    r3: float,
    r4: float,
    phasor: complex,
    half: complex,
) -> float:
    """Minimise one Bernstein coefficient over ξ, and then over the arc."""
    diagonal, column, y, price, threshold = cost
    constant = diagonal[0] * r4 + (price - 2 * y[0].real) * r2 + total * threshold
    phase_term = row_sum[0] * r1
    magnitude = abs(diagonal[0]) * r4 + (price + 2 * abs(y[0].real)) * r2 + total * abs(threshold)
    magnitude += 2 * (abs(phase_term.real) + abs(phase_term.imag))
    for i in range(1, row_sum.size):
        inverse = 1 / (r2 * diagonal[i] + price)
        linear_term = times(y[i], r1) - times(column[i], r3)
        constant -= (square(linear_term) + square(row_sum[i])) * inverse
        phase_term += times(linear_term.conjugate() * row_sum[i], inverse)
        sizes = square(y[i]) * r1 * r1 + square(column[i]) * r3 * r3 + square(row_sum[i])
        magnitude += 3 * sizes * inverse
    bound = constant - 2 * arc_peak(phase_term * phasor.conjugate(), half) - ROUNDING * magnitude
    return bound if math.isfinite(bound) else -math.inf


@helper
def arc_peak(phase_term: complex, half: complex) -> float:
    """The greatest Re(e^{-jt}·phase_term) for |t| ≤ arg(half) ≤ π."""
    # Beyond the arc's nearer end the cosine peaks at that end; otherwise it reaches 1.
    if abs(phase_term.imag) * half.real > phase_term.real * half.imag or (
        not half.imag and half.real > 0
    ):
        return phase_term.real * half.real + abs(phase_term.imag) * half.imag
    return math.sqrt(square(phase_term))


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
