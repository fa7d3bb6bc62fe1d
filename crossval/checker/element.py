"""A lower bound on one resource element's cost, at fixed positions (Lemma 10).

The cost is zᴴB″z - 2Re(yᴴz) + μ‖x‖², subject to CI. A cell is a box of (r, φ), where
âᴴx = r·e^{jφ}, and φ is in turns. Arrays have the antennas' axis first and the cells' axis last.
"""

from typing import NamedTuple

import numpy as np

from .balls import Array, Ball, where
from .functions import cis
from .matrices import diagonal_below
from .one_array import OneArray
from .witness import require


class ElementCost(NamedTuple):
    """The cost in coordinates x = e^{jφ}·(r, ξ), chosen so that no term has two different ξ_i."""

    diagonal: Array  # (n_tx,): b
    column: Ball  # (n_tx,): β; entry 0 is not used
    prices: Array  # (n_tx,): each coordinate's square costs at least this
    y: Ball  # (n_tx, C)
    rows: Ball  # (n_tx, K, 2, C): the CI rows g


def element_cost(array: OneArray, channels: Ball, form: Ball, y: Ball, price: Array) -> ElementCost:
    """Change the coordinates of B″ = `form`, y (n_tx, C) and the `channels`. `price` is μ ≥ 0."""
    problem, identity = array.problem, np.eye(array.problem.n_tx)
    normal, rotation = array.beam + identity[0], identity.astype(complex)
    basis = normal[:, None] * normal / normal[0] - identity  # orthogonal, with â as first column
    rotation[1:, 1:] = np.linalg.eigh((basis.H @ form @ basis).mid[1:, 1:])[1]  # any is valid
    lengths = diagonal_below(Ball(rotation).H @ rotation)
    require(lengths > 0, "Lemma 10: the new coordinates do not span the space")
    axes = basis @ rotation
    form = axes.H @ form @ axes
    diagonal = np.append(form[0, 0].lower, diagonal_below(form[1:, 1:]))
    own_channels = (channels @ axes.conj()).moved(2, 0).take(problem.subcarrier)
    rows = own_channels[:, :, None] * problem.row_factors
    return ElementCost(diagonal, form[:, 0], (Ball(lengths) * price).lower, axes.H @ y, rows)


def cell_bounds(cost: ElementCost, cells: Array, classes: Array, multipliers: Array) -> Array:
    """Bound the cost on each of `cells` (count, 2, 2), with λ = `multipliers` (K, 2, count) ≥ 0."""
    r1, r2, r3, r4 = _blossoms(cells[:, 0, 0], cells[:, 1, 0])
    y = cost.y.take(classes)[:, None]
    row_sum = (cost.rows.take(classes) * (multipliers / 2)).sum(1).sum(1)[:, None]
    linear = y[1:] * r1 - cost.column[1:, None, None] * r3
    inverse = (r2 * cost.diagonal[1:, None, None] + cost.prices[1:, None, None]).inverse()
    constant = r4 * cost.diagonal[0] + r2 * (cost.prices[0] - 2 * y[0].real)
    constant += Ball(multipliers).sum(0).sum(0)
    constant -= ((linear.abs2() + row_sum[1:].abs2()) * inverse).sum(0)
    phase_term = row_sum[0] * r1 + (linear.conj() * row_sum[1:] * inverse).sum(0)
    peak = _arc_peak(phase_term, cells[:, 0, 1], cells[:, 1, 1])
    return (constant - 2 * Ball(peak)).lower.min(axis=0)


def _blossoms(low: Array, high: Array) -> tuple[Ball, Ball, Ball, Ball]:
    """The five Bernstein coefficients (5, cells) of r, r², r³ and r⁴ on [low, high]."""
    a, b, c, d = (where(np.arange(5)[:, None] > knot, high, low) for knot in range(4))
    ab, cd, a_b, c_d = a * b, c * d, a + b, c + d
    return (a_b + c_d) / 4, (ab + cd + a_b * c_d) / 6, (ab * c_d + cd * a_b) / 4, ab * cd


def _arc_peak(term: Ball, first: Array, last: Array) -> Array:
    """A bound above Re(e^{-jφ}·term) for every φ from `first` to `last`."""
    angles, places = np.unique([first, last], return_inverse=True)
    at_ends = cis(-Ball(angles)).take(places.reshape(2, 1, -1)) * term
    is_short = (Ball(last) - first).upper < 0.5
    is_outside = is_short & ((at_ends[0].imag.upper < 0) | (at_ends[1].imag.lower > 0))
    return np.where(is_outside, at_ends.upper.max(axis=0), abs(term).upper)
