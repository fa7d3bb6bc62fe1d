"""What each class adds to a cut's cost (ISAC proof, steps 2 and 3). Throughout, m = n_tx - 1."""

import math

import numpy as np

from solvers.element.cells import dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import kernel


@kernel("(f8[:, ::1], f8[::1], f8[:, :, ::1], f8[:, ::1], i8[::1], c16[:, ::1])")
def twisted_errors(
    rates: Array, halves: Array, errors: Array, slopes: Array, subcarrier: Array, expected: Array
) -> tuple[Array, Array, Array]:
    """Each class's ω for a unit of x, and the errors of its twisted channels' lines.

    `rates` (classes, n_tx) are in radians a wavelength. `errors` (n_tx, subcarriers, users) are
    those of the untwisted lines, and `slopes` (n_tx, users) bound their slopes. Returns ω (classes,
    n_tx), and for each class and user 2·Σ error·|expected z| and Σ error².
    """
    (classes, size), users = rates.shape, slopes.shape[1]
    rotations = np.zeros((classes, size))
    firsts, squares = np.zeros((classes, users)), np.zeros((classes, users))
    for c in range(classes):
        swept = 0.0
        for i in range(size):
            swept += 2 * abs(rates[c, i] * halves[i])
        longest = math.sqrt(1 + min(swept, 1.0) ** 2)  # of 1 + jω
        for i in range(size):
            rotations[c, i] = rates[c, i] * halves[i] / max(swept, 1.0)
            length = math.sqrt(square(expected[c, i]))
            for k in range(users):
                error = errors[i, subcarrier[c], k] * longest + abs(rotations[c, i]) * slopes[i, k]
                firsts[c, k] += 2 * error * length
                squares[c, k] += error * error
    return rotations, firsts, squares


@kernel("(f8[::1], c16[:, ::1], c16[::1], c16[:, ::1], f8, f8)")
def own_terms(
    powers: Array, offsets: Array, lean: Array, dropped: Array, price: float, stiffness: float
) -> tuple[Array, Array, Array, Array]:
    """Each class's shift (classes, m), vector of -2ξ (classes, m), coefficient of p and constant.

    They come from -(ξ - shift)ᴴN(ξ - shift), from the `stiffness` in p that pays for the channels'
    errors, and from the tangent to the power ‖z‖²/p at the expected z = (`powers`, `offsets`).
    """
    classes, size = offsets.shape
    shifts = np.zeros((classes, size), np.complex128)
    linear_terms = np.zeros((classes, size), np.complex128)
    linear, constant = np.zeros(classes), np.zeros(classes)
    for c in range(classes):
        power, constant[c] = 1.0, -stiffness * powers[c] ** 2
        for i in range(size):
            shifts[c, i] = offsets[c, i] - times(lean[i], powers[c])
        for i in range(size):
            pushed, slant = 0j, times(offsets[c, i], 1 / powers[c])
            for j in range(size):
                pushed += dropped[i, j] * shifts[c, j]
            linear_terms[c, i] = -pushed - times(slant, price)
            power -= dot(slant, slant - times(lean[i], 2.0))
            constant[c] -= dot(shifts[c, i], pushed)
        linear[c] = 2 * stiffness * powers[c] + price * power
    return shifts, linear_terms, linear, constant


@kernel("(f8[:, ::1], c16[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1], i8[::1], f8[::1], c16[:, ::1])")
def paid_for_errors(
    multipliers: Array,
    rows: Array,
    prices: Array,
    errors: Array,
    subcarrier: Array,
    weight: Array,
    expected: Array,
) -> Array:
    """About what each antenna's channel `errors` cost a cut: (n_tx,). No proof depends on this.

    `prices` are `ClassTerms.errors`, and `multipliers` each class's λ at its best phase.
    """
    (classes, users, sides), size = rows.shape, len(errors)
    paid, total, second = np.zeros(size), 1e-300, 0.0
    for c in range(classes):
        for k in range(users):
            row_sum = 0j
            for side in range(sides):
                row_sum += times(rows[c, k, side], multipliers[c, k * sides + side])
            second += weight[c] * square(row_sum) * prices[c, k, 1]
            for i in range(size):
                own = math.sqrt(square(row_sum) * square(expected[c, i]))
                paid[i] += weight[c] * own * errors[i, subcarrier[c], k]
    for i in range(size):
        total += paid[i]
    for i in range(size):
        paid[i] *= 3 + 2 * second / total
    return paid
