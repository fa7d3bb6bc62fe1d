"""Each class's Newton block, in polar variables.

A class's waveform is e^{jφ}·w in a basis that starts with the beam, with w_0 = r real. Its 2·n_tx
real variables are w's interleaved parts, with φ in the slot of Im w_0. The ISLR does not depend
on φ, so a straight step in these variables follows the circular valley that it has in x.
"""

import math

import numpy as np

from solvers.problem import Array
from solvers.problem.compiled import helper, kernel

PHASE = 1
_TO_BOUNDARY = 0.995


@helper
def _cholesky(matrix: Array, shift: float, factor: Array) -> bool:
    """Factor matrix + shift·I, storing reciprocals on the diagonal. False if it is not definite."""
    for i in range(len(matrix)):
        pivot = matrix[i, i] + shift
        for j in range(i):
            entry = matrix[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = entry * factor[j, j]
            pivot -= factor[i, j] ** 2
        if not pivot > shift / 2:
            return False
        factor[i, i] = 1 / math.sqrt(pivot)
    return True


@helper
def _cost_hessian(w: Array, gram: Array, by_z: Array, price: float, hessian: Array) -> None:
    """The lower triangle for zᴴBz - 2Re(yᴴz) + μ‖w‖², where z = r·w has the gradient `by_z`."""
    size, r = w.size, w[0]
    hessian[0, 0] = 2 * by_z[0] + 2 * price
    for i in range(size):
        along = gram[i, 0] * r  # B·∂z/∂r
        for j in range(size):
            along += gram[i, j] * w[j]
        hessian[0, 0] += 2 * along * (w[i] + (r if i == 0 else 0.0))
        if i > PHASE:
            hessian[i, 0], hessian[i, PHASE] = 2 * r * along + by_z[i], 0.0
            for j in range(2, i + 1):
                hessian[i, j] = 2 * r * r * gram[i, j]
            hessian[i, i] += 2 * price
    hessian[PHASE, 0] = hessian[PHASE, PHASE] = 0.0


@helper
def _whitened(factor: Array, w: Array, gradient: Array, block: Array) -> None:
    """Fill the zeroed `block` with L⁻¹·[∂z/∂w, ∂power/∂w, gradient].

    ∂z/∂w is r times the identity plus one dense row, so the triangle L⁻¹ does most of the work.
    """
    size = w.size
    for i in range(size):
        block[i, i], power, slope = 1.0, 2 * w[i], gradient[i]
        for j in range(i):
            entry = factor[i, j]
            for k in range(j + 1):
                block[i, k] -= entry * block[j, k]
            power -= entry * block[j, size]
            slope -= entry * block[j, size + 1]
        for k in range(i + 1):
            block[i, k] *= factor[i, i]
        block[i, size], block[i, size + 1] = power * factor[i, i], slope * factor[i, i]
    for i in range(size):
        first, block[i, PHASE] = block[i, 0], 0.0
        for k in range(size):
            block[i, k] = w[0] * block[i, k] + first * w[k]


@kernel(
    "(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8, f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], "
    "f8, f8[:, :, ::1], f8[:, :, ::1])"
)
def factor_blocks(
    w: Array,
    gram: Array,
    by_z: Array,
    price: float,
    normals: Array,
    stiffness: Array,
    row_sum: Array,
    gradient: Array,
    damping: float,
    factors: Array,
    columns: Array,
) -> None:
    """Fill `factors` with each block's Cholesky factor L, and the zeroed `columns` with
    L⁻¹·[∂z/∂w, ∂power/∂w, gradient].

    `normals` are the CI rows' gradients, `stiffness` their λ/slack, and `row_sum` is Σλ·g·e^{-jφ}.
    A block that is not definite is shifted until it is.
    """
    count, size = w.shape
    hessian = np.empty((size, size))
    for c in range(count):
        _cost_hessian(w[c], gram, by_z[c], price, hessian)
        hessian[PHASE, 0] -= row_sum[c, 1]
        for i in range(0, size, 2):
            hessian[PHASE, PHASE] += row_sum[c, i] * w[c, i] + row_sum[c, i + 1] * w[c, i + 1]
            if i > 0:
                hessian[i, PHASE] -= row_sum[c, i + 1]
                hessian[i + 1, PHASE] += row_sum[c, i]
        for a in range(normals.shape[1]):
            for i in range(size):
                scaled = stiffness[c, a] * normals[c, a, i]
                for j in range(i + 1):
                    hessian[i, j] += scaled * normals[c, a, j]
        factor, shift = factors[c], damping
        while not _cholesky(hessian, shift, factor) and shift < 1e30:
            shift = max(3 * shift, 1e-4)
        if shift > damping:  # barely definite would mean a huge step
            _cholesky(hessian, 2 * shift, factor)

        _whitened(factor, w[c], gradient[c], columns[c])


@kernel("(f8[:, :, ::1], f8[:, ::1])")
def back_substitute(factors: Array, vectors: Array) -> None:
    """Replace each vector v by L⁻ᵀv."""
    count, size = vectors.shape
    for c in range(count):
        for i in range(size - 1, -1, -1):
            for j in range(i + 1, size):
                vectors[c, i] -= factors[c, j, i] * vectors[c, j]
            vectors[c, i] *= factors[c, i, i]


@kernel("(c16[:, :, ::1], f8[:, ::1], c16[:, ::1])")
def turned_rows(rows: Array, variables: Array, w: Array) -> tuple[Array, Array]:
    """The CI rows times e^{-jφ}, and their products with conj(w)."""
    turned, received = np.empty_like(rows), np.zeros(rows.shape[:2], np.complex128)
    for c in range(len(rows)):
        turn = complex(math.cos(variables[c, PHASE]), -math.sin(variables[c, PHASE]))
        for a in range(rows.shape[1]):
            total = 0j
            for i in range(rows.shape[2]):
                turned[c, a, i] = entry = rows[c, a, i] * turn
                total += entry * w[c, i].conjugate()
            received[c, a] = total
    return turned, received


@kernel("(f8[:, ::1], f8[:, ::1])")
def least_reach(values: Array, steps: Array) -> Array:
    """For each row, the longest step up to 1 that keeps all its values positive."""
    reach = np.ones(len(values))
    for c in range(len(values)):
        for a in range(values.shape[1]):
            if -steps[c, a] * reach[c] > _TO_BOUNDARY * values[c, a]:
                reach[c] = _TO_BOUNDARY * values[c, a] / -steps[c, a]
    return reach
