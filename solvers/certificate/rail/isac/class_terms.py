"""What each class adds to a cut's cost (ISAC proof, steps 2 and 3). Throughout, m = n_tx - 1."""

import math

import numpy as np

from solvers.certificate.rail.isac.small_matrices import larger, largest_entry, mean_row
from solvers.element.cells import dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import kernel


@kernel("(f8[::1], c16[:, ::1], c16[:, ::1], f8[::1], f8)")
def expected_elements(
    powers: Array, offsets: Array, basis: Array, weight: Array, ridge: float
) -> tuple[Array, Array]:
    """Each class's expected z on the antennas (classes, n_tx), and their mean zzᴴ + ridge·I."""
    classes, size = powers.size, len(basis)
    found, moments = np.zeros((classes, size), np.complex128), np.zeros((size, size), np.complex128)
    for c in range(classes):
        for i in range(size):
            entry = times(basis[i, 0], powers[c])
            for k in range(1, size):
                entry += times(offsets[c, k - 1], basis[i, k].real)
            found[c, i] = entry
            for j in range(i + 1):
                moments[i, j] += times(entry, weight[c]) * found[c, j].conjugate()
    for i in range(size):
        moments[i, i] += ridge
        for j in range(i):
            moments[j, i] = moments[i, j].conjugate()
    return found, moments


@kernel("(f8[:, ::1], f8[::1], f8[:, :, ::1], f8[:, ::1], i8[::1], c16[:, ::1])")
def twisted_errors(
    rates: Array, halves: Array, errors: Array, slopes: Array, subcarrier: Array, expected: Array
) -> tuple[Array, Array]:
    """Each class's ω for a unit of x, and the errors of its twisted channels' lines.

    `rates` (classes, n_tx) are in radians a wavelength. `errors` (n_tx, subcarriers, users) are
    those of the untwisted lines, and `slopes` (n_tx, users) bound their slopes. Returns ω (classes,
    n_tx), and (classes, users, 2): 2·Σ error·|expected z| and Σ error².
    """
    (classes, size), users = rates.shape, slopes.shape[1]
    rotations, sums = np.zeros((classes, size)), np.zeros((classes, users, 2))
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
                sums[c, k, 0] += 2 * error * length
                sums[c, k, 1] += error * error
    return rotations, sums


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


@kernel("(c16[:, ::1], f8[::1], f8[::1], f8[::1])")
def take_means_out(
    linear_terms: Array, linear: Array, constant: Array, weight: Array
) -> tuple[Array, float, float]:
    """Centre the first two in place. Returns their means, and the largest term before that."""
    mean_terms, mean_linear, largest = mean_row(weight, linear_terms), 0.0, 0.0
    for c in range(weight.size):
        mean_linear += weight[c] * linear[c]
        largest = larger(larger(largest, abs(linear[c])), abs(constant[c]))
    largest = larger(largest, largest_entry(linear_terms))
    for c in range(weight.size):
        linear[c] -= mean_linear
        for i in range(mean_terms.size):
            linear_terms[c, i] -= mean_terms[i]
    return mean_terms, mean_linear, largest
