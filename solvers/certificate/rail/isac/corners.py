"""Values at the corners of a box of positions (ISAC proof, steps 2 and 5)."""

import numpy as np

from solvers.element.cells import square, times
from solvers.problem import Array
from solvers.problem.compiled import kernel


@kernel("(f8[:, ::1], f8[::1], f8[::1], f8[:, ::1])")
def interpolated(values: Array, centre: Array, halves: Array, positions: Array) -> Array:
    """The lesser row of a cut's `values` (2, 1 + corners), at the corners of a box inside its own.

    The cut's box is `centre` ± `halves`. Only the last antennas have corners, the last the fastest.
    """
    count, largest = values.shape[1] - 1, 0.0
    found = np.zeros(count)
    for v in range(count + 1):
        largest = max(largest, abs(values[0, v]), abs(values[1, v]))
        found[v - 1] = min(values[0, v], values[1, v])  # the aim's entry is overwritten
    bit, i = 1, centre.size - 1
    while bit < count:
        for v in range(count):
            if not v & bit:
                middle, slope = (found[v + bit] + found[v]) / 2, (found[v + bit] - found[v]) / 2
                found[v] = middle + slope * (positions[0, i] - centre[i]) / halves[i]
                found[v + bit] = middle + slope * (positions[1, i] - centre[i]) / halves[i]
        bit, i = 2 * bit, i - 1
    for v in range(count):
        found[v] -= 1e-12 * largest
    return found


@kernel("(c16[:, :, :], f8[:, ::1], c16[:, ::1], f8, f8)")
def outer_products(lines: Array, x: Array, axes: Array, ridge: float, factor: float) -> Array:
    """factor·axesᴴ(AAᴴ + ridge·I)axes at each corner of `x`: (corners, n_tx, n_tx).

    Row i of A is lines[i, 0] + x_i·lines[i, 1], and `lines` is (n_tx, 2, angles).
    """
    size, corners = x.shape
    found = np.zeros((corners, size, size), np.complex128)
    column = np.zeros(size, np.complex128)
    for v in range(corners):
        for g in range(lines.shape[2]):
            for j in range(size):
                column[j] = 0
                for i in range(size):
                    column[j] += axes[i, j].conjugate() * (
                        lines[i, 0, g] + times(lines[i, 1, g], x[i, v])
                    )
                for k in range(j + 1):
                    found[v, j, k] += column[j] * column[k].conjugate()
    for j in range(size):
        for k in range(j + 1):
            overlap = 0j
            for i in range(size):
                overlap += axes[i, j].conjugate() * axes[i, k]
            for v in range(corners):
                found[v, j, k] = times(found[v, j, k] + times(overlap, ridge), factor)
                found[v, k, j] = found[v, j, k].conjugate()
    return found


@kernel("(c16[:, :, :],)")
def mean_and_wobble(matrices: Array) -> tuple[Array, float]:
    """The mean of `matrices` (corners, m, m), and their greatest Frobenius distance from it."""
    corners, size, _ = matrices.shape
    middle, most = np.zeros((size, size), np.complex128), 0.0
    for v in range(corners):
        for j in range(size):
            for k in range(size):
                middle[j, k] += times(matrices[v, j, k], 1 / corners)
    for v in range(corners):
        apart = 0.0
        for j in range(size):
            for k in range(size):
                apart += square(matrices[v, j, k] - middle[j, k])
        most = most if apart <= most else apart
    return middle, most**0.5
