"""The terms of a cut's cost that all classes share (ISAC proof, steps 2 and 3).

Corners are the last axis of an array, and corner 0 is the aim. Throughout, m = n_tx - 1.
"""

import math

import numpy as np

from solvers.certificate.rail.isac.corner_terms import LINEAR, PATHS, TILT
from solvers.certificate.rail.isac.small_matrices import adjoint, larger, product
from solvers.element.cells import dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import kernel

MARGIN = 1e-9  # of curvature, to absorb rounding errors that multiply an unbounded ξ
_LEAN_RIDGE = 0.02  # any value is valid


@kernel("(c16[:, ::1], c16[:, ::1])")
def _uncoupled_axes(gram: Array, basis: Array) -> tuple[Array, Array]:
    """The axes (n_tx, n_tx) of (p, ξ) in which `gram` hardly couples them, and their lean (m,)."""
    size, system = len(basis) - 1, product(adjoint(basis), product(gram, basis))
    for k in range(1, size + 1):
        system[k, k] += _LEAN_RIDGE
    for k in range(1, size + 1):  # Gauss-Jordan elimination, with column 0 as the right side
        for i in range(1, size + 1):
            multiple = times(system[i, k], (i != k) / system[k, k].real)
            for j in range(size + 1):
                system[i, j] -= multiple * system[k, j]
    lean, axes, length = np.zeros(size, np.complex128), basis.copy(), 0.0
    for k in range(size):
        lean[k] = times(system[k + 1, 0], -1 / system[k + 1, k + 1].real)
        length += square(lean[k])
    for k in range(size):
        lean[k] = times(lean[k], 1 / math.sqrt(max(length, 1.0)))
        for i in range(size + 1):
            axes[i, 0] += basis[i, k + 1] * lean[k]
    return axes, lean


@kernel("(c16[:, :, ::1], f8[:, ::1], c16[:, ::1], c16[:, ::1], f8, f8)")
def tangent_gram(
    products: Array, x: Array, moments: Array, basis: Array, tail: float, ridge: float
) -> tuple[Array, Array, Array, Array]:
    """Build G(x) ⪯ B at each corner: (n_tx, n_tx, corners), affine in x.

    `products` (n_tx, orders, n_tx) are the inner products of each antenna's terms with the aim's
    lines. `tail` is the norm of what the series leave out. G is stated in the axes of (p, ξ). Also
    returns those axes, their lean and the κ (orders - 2, n_tx) that pay for the higher terms.
    """
    (size, orders, _), corners = products.shape, x.shape[1]
    aimed, middle = np.zeros((size, size), np.complex128), np.zeros((size, size), np.complex128)
    shares, weighted = np.zeros((orders - 2, size)), product(products.reshape(-1, size), moments)
    for i in range(size):
        middle[i, i] -= tail + ridge
        for j in range(size):
            aimed[i, j] = products[i, 0, j] + times(products[i, 1, j], x[i, 0])
            middle[i, j] += products[i, 0, j] + products[j, 0, i].conjugate()
            middle[i, j] -= times(aimed[i, j], 1 + tail)
        for order in range(2, orders):
            row, energy = products[i, order], 0.0
            for j in range(size):
                energy += dot(row[j], weighted[i * orders + order, j])
            shares[order - 2, i] = share = math.sqrt(abs(energy) / moments[i, i].real) + MARGIN
            middle[i, i] -= share
            for j in range(size):
                for k in range(size):
                    middle[j, k] -= times(row[j].conjugate() * row[k], 1 / share)
    axes, lean = _uncoupled_axes(aimed, basis)
    middle, slopes = product(adjoint(axes), product(middle, axes)), product(products[:, 1], axes)
    gram = np.zeros((size, size, corners), np.complex128)
    for j in range(size):
        for k in range(size):
            for v in range(corners):
                gram[j, k, v] = middle[j, k]
            for i in range(size):
                slope = axes[i, j].conjugate() * slopes[i, k]
                slope += axes[i, k] * slopes[i, j].conjugate()
                for v in range(corners):
                    gram[j, k, v] += times(slope, x[i, v])
    return gram, axes, lean, shares


@kernel("(c16[:, :, ::1], c16[:, :, ::1], c16[:, ::1], c16[::1], c16[::1], i8)")
def cost_columns(
    gram: Array, lobe: Array, dropped: Array, shift: Array, push: Array, paths: int
) -> tuple[Array, Array, Array]:
    """ξ's curvature (m, m, corners), `SharedTerms.columns`, and the mainlobe's constant (corners,).

    `lobe` (corners, n_tx, n_tx) is replaced by its tangent at (1, `shift`), and `push` (m,) is
    added to the vector that multiplies -2ξ. The columns of the `paths` are left 0.
    """
    size, _, corners = gram.shape
    curvature = np.zeros((size - 1, size - 1, corners), np.complex128)
    columns, constant = np.zeros((PATHS + paths, size, corners), np.complex128), np.zeros(corners)
    for v in range(corners):
        for j in range(size):
            column = lobe[v, j, 0]
            for k in range(1, size):
                column += lobe[v, j, k] * shift[k - 1]
                if j:
                    curvature[j - 1, k - 1, v] = gram[j, k, v] - dropped[j - 1, k - 1]
            constant[v] += dot(shift[j - 1], column) if j else -column.real
            columns[TILT, j, v] = gram[j, 0, v]
            columns[LINEAR, j, v] = column + push[j - 1] if j else column
    return curvature, columns, constant


@kernel("(c16[:, :, ::1], f8[:, ::1], c16[:, ::1], c16[:, :, ::1])")
def set_path_columns(lines: Array, x: Array, axes: Array, columns: Array) -> None:
    """Set each path's steering vector in `axes`, from its `lines` (n_tx, 2, paths)."""
    size, corners = x.shape
    for path in range(lines.shape[2]):
        for j in range(size):
            column, middle = columns[PATHS + path, j], 0j
            for i in range(size):
                middle += axes[i, j].conjugate() * lines[i, 0, path]
                slope = axes[i, j].conjugate() * lines[i, 1, path]
                for v in range(corners):
                    column[v] += times(slope, x[i, v])
            for v in range(corners):
                column[v] += middle


@kernel("(c16[:, :, ::1], f8, f8, f8)")
def power_terms(
    columns: Array, given_up: float, balance: float, small: float
) -> tuple[Array, Array, float]:
    """α (corners,) less `given_up`, the common coefficient of p (corners,), and the least α.

    `columns` are whitened, and `small` is the relative margin for rounding.
    """
    _, size, corners = columns.shape
    curvature, common, least = np.zeros(corners), np.zeros(corners), math.inf
    for v in range(corners):
        along, coupling, cross = columns[TILT, 0, v].real, 0.0, 0.0
        for j in range(1, size):
            coupling += square(columns[TILT, j, v])
            cross += dot(columns[TILT, j, v], columns[LINEAR, j, v])
        curvature[v] = along - coupling - given_up - small * (1 + abs(along) + coupling)
        # Mean p is 1, so each corner may add any multiple of p - 1. This one keeps p near 1.
        common[v] = -2 * curvature[v] - 2 * cross - balance
        least = -larger(-least, -curvature[v])
    return curvature, common, least


@kernel("(f8[:, ::1], f8[::1], f8[::1], c16[::1], c16[::1])")
def box_terms(
    beams: Array, prices: Array, bends: Array, lean: Array, shift: Array
) -> tuple[Array, float]:
    """η (m,), and the least of 2Re(ηᴴΔ) - Σ bend·|Δ|² over the box `beams` of s.

    Δ is s - `lean` - `shift`.
    """
    found, total = np.zeros(prices.size), 0.0
    for i in range(prices.size):
        mean, bend, least = lean[i // 2] + shift[i // 2], bends[i // 2], math.inf
        middle = mean.imag if i % 2 else mean.real
        low, high = beams[0, i] - middle, beams[1, i] - middle
        found[i] = prices[i] + bend * (low + high) / 2
        for away in (low, high):
            linear, bent = 2 * found[i] * away, bend * away * away
            least = -larger(-least, bent - linear + 1e-14 * (abs(linear) + bent))
        total += least
    return found.view(np.complex128), total
