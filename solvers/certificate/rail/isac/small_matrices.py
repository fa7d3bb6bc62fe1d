"""Small complex matrices, for a cut's kernels. NumPy's calls would cost more than their work."""

import math

import numpy as np
from scipy.linalg.lapack import zheev

from solvers.element.cells import square, times
from solvers.problem import Array
from solvers.problem.compiled import helper, kernel


@kernel("(c16[:, :], c16[:, :])")
def product(left: Array, right: Array) -> Array:
    found = np.zeros((left.shape[0], right.shape[1]), np.complex128)
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            entry = 0j
            for k in range(left.shape[1]):
                entry += left[i, k] * right[k, j]
            found[i, j] = entry
    return found


@kernel("(c16[:, :],)")
def adjoint(matrix: Array) -> Array:
    found = np.zeros((matrix.shape[1], matrix.shape[0]), np.complex128)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            found[j, i] = matrix[i, j].conjugate()
    return found


@kernel("(f8[::1], c16[:, :])")
def mean_row(weight: Array, rows: Array) -> Array:
    """weight @ rows."""
    found = np.zeros(rows.shape[1], np.complex128)
    for c in range(weight.size):
        for i in range(found.size):
            found[i] += times(rows[c, i], weight[c])
    return found


@helper
def larger(largest: float, value: float) -> float:
    """The greater of the two. Unlike `max`, it is NaN if either is."""
    return value if value > largest or value != value else largest


@kernel("(c16[:, :],)")
def largest_entry(matrix: Array) -> float:
    """The greatest magnitude, or NaN."""
    largest = 0.0
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            largest = larger(largest, square(matrix[i, j]))
    return math.sqrt(largest)


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """As `np.linalg.eigh`, in half the time. The values are NaN if it fails."""
    if not len(matrix):
        return np.zeros(0), matrix
    values, vectors, failure = zheev(matrix, lower=1)
    return values * math.nan if failure else values, np.ascontiguousarray(vectors)
