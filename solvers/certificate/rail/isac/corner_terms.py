"""The terms of a class's cost at all corners of a region's positions (ISAC proof, step 4).

An element is z = p·ẑ + (0, ξ) with p ≥ 0, and its phase is φ. Given CI multipliers λ, its cost is
a convex quadratic in ξ. Minimised over ξ, that leaves at each corner

    α·p² + linear·p + constant - cᴴΓc + Λ·t·√p - 2Re(e^{jφ}·cᴴ(phase_terms + p·phase_slopes)).

Here Λ = Σλ, and the `row_sum` c has one entry a user: half the sum of λ times that user's rows.
Corners are the last axis of every array. Corner 0 is the aim, where the cut is sharpest. A vector
is whitened if it was divided by the Cholesky factor of ξ's curvature. Throughout, m = n_tx - 1.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from solvers.element.cells import dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import helper, kernel

ROUNDING = 1e-11  # of the summed magnitudes of a bound's terms


class Frame(NamedTuple):
    """The classes of resource elements, and their users' paths."""

    subcarrier: Array  # (classes,)
    weight: Array  # (classes,): shares of the frame
    rows: Array  # (classes, users, rows a user): c for a unit of each λ
    gains: Array  # (subcarriers, users, paths)


class SharedTerms(NamedTuple):
    """The terms that all classes share.

    The `columns` are the vectors that multiply -2p·ξ and -2ξ in the cost, and then each path's
    steering vector. Entry 0 of each is the part along ẑ, and the rest is whitened.
    """

    factor: Array  # (m, m, corners): the Cholesky factor, with its diagonal inverted
    columns: Array  # (2 + users·paths, 1 + m, corners)
    curvature: Array  # (corners,): α
    linear: Array  # (corners,): the common coefficient of p
    thresholds: Array  # (3,): t at both ends of its range, and at the aim
    offsets: Array  # (n_tx, corners): x less the aim's x
    least_curvature: float


class ClassTerms(NamedTuple):
    """What each class adds to the shared terms.

    At a corner, a class's channels are multiplied by 1 + jω, with ω = rotations @ offsets.
    """

    linear_terms: Array  # (classes, m): added to the vector that multiplies -2ξ
    linear: Array  # (classes,): added to the coefficient of p
    constant: Array  # (classes,)
    errors: Array  # (classes, users, 2): what |c| and |c|² pay for the channels' errors
    rotations: Array  # (classes, n_tx)


class CornerScratch(NamedTuple):
    """Work space for the subcarrier, the class and the arc in hand."""

    channel: Array  # (users, 1 + m, corners): this subcarrier's whitened channels
    gram: Array  # (users, users, corners): Γ, their inner products without entry 0
    phase_slopes: Array  # (users, corners)
    linear_term: Array  # (m, corners): this class's whitened vector that multiplies -2ξ
    phase_terms: Array  # (users, corners)
    linear: Array  # (corners,)
    constant: Array  # (corners,)
    least: Array  # (2, corners): the class's bound so far, at each end of t's range
    phase_term: Array  # (corners,): cᴴ·phase_terms on this arc
    phase_slope: Array  # (corners,): cᴴ·phase_slopes on this arc
    rest: Array  # (corners,): the terms with neither p nor φ
    rotation: Array  # (corners,): this class's ω
    spare: Array  # (2, corners): a copy of `least`


@register_jitable
def new_scratch(size: int, users: int, corners: int) -> CornerScratch:
    return CornerScratch(
        np.empty((users, size + 1, corners), np.complex128),
        np.empty((users, users, corners), np.complex128),
        np.empty((users, corners), np.complex128),
        np.empty((size, corners), np.complex128),
        np.empty((users, corners), np.complex128),
        np.empty(corners),
        np.empty(corners),
        np.empty((2, corners)),
        np.empty(corners, np.complex128),
        np.empty(corners, np.complex128),
        np.empty(corners),
        np.empty(corners),
        np.empty((2, corners)),
    )


TILT, LINEAR, PATHS = range(3)  # of `SharedTerms.columns`


@register_jitable
def rounding(classes: int) -> float:
    """The relative margin of a mean over the classes."""
    return ROUNDING + classes * 2.0**-52


@helper
def _substitute(factor: Array, vector: Array) -> None:
    """Solve factor·x = vector in place, at every corner."""
    for j in range(len(vector)):
        entry = vector[j]
        for k in range(j):
            left, right = factor[j, k], vector[k]
            for v in range(entry.size):
                entry[v] -= left[v] * right[v]
        inverse = factor[j, j]
        for v in range(entry.size):
            entry[v] = times(entry[v], inverse[v].real)


@helper
def _inner(left: Array, right: Array, total: Array) -> None:
    """leftᴴ·right at every corner."""
    for v in range(total.size):
        total[v] = 0
    for j in range(len(left)):
        first, second = left[j], right[j]
        for v in range(total.size):
            total[v] += first[v].conjugate() * second[v]


@kernel("(c16[:, :, ::1], c16[:, :, ::1])")
def whiten(matrices: Array, columns: Array) -> bool:
    """Factorise `matrices` and whiten `columns`, in place. False unless all are definite."""
    for j in range(len(matrices)):
        row = matrices[j]
        for i in range(j):
            row[i] = matrices[i, j]
        _substitute(matrices, row[:j])
        for v in range(row.shape[1]):
            pivot = row[j, v].real
            for i in range(j):
                pivot -= square(row[i, v])
                row[i, v] = row[i, v].conjugate()
            if not pivot > 0:
                return False
            row[j, v] = 1 / math.sqrt(pivot)
    for column in range(len(columns)):
        _substitute(matrices, columns[column, 1:])
    return True


@helper
def take_subcarrier(shared: SharedTerms, gains: Array, work: CornerScratch) -> None:
    """Set `channel`, `gram` and `phase_slopes` from one subcarrier's `gains` (users, paths)."""
    users, paths = gains.shape
    for k in range(users):
        for j in range(work.channel.shape[1]):
            entry = work.channel[k, j]
            for v in range(entry.size):
                entry[v] = 0
            for path in range(paths):
                gain, steering = gains[k, path], shared.columns[PATHS + k * paths + path, j]
                for v in range(entry.size):
                    entry[v] += gain * steering[v]
        for other in range(k + 1):
            _inner(work.channel[k, 1:], work.channel[other, 1:], work.gram[k, other])
        phase_slope, along, size = work.phase_slopes[k], work.channel[k, 0], work.gram[k, k]
        _inner(work.channel[k, 1:], shared.columns[TILT, 1:], phase_slope)
        for v in range(phase_slope.size):
            phase_slope[v] = along[v].conjugate() - phase_slope[v]
            size[v] += ROUNDING * users * (size[v].real + square(along[v]))


@helper
def take_class(shared: SharedTerms, own: ClassTerms, c: int, work: CornerScratch) -> None:
    """Set the terms of class `c` that do not depend on λ."""
    linear_term, linear, constant = work.linear_term, work.linear, work.constant
    for j in range(len(linear_term)):
        entry, value = linear_term[j], own.linear_terms[c, j]
        for v in range(entry.size):
            entry[v] = value
    _substitute(shared.factor, linear_term)
    for v in range(linear.size):
        linear[v], constant[v] = shared.linear[v] + own.linear[c], own.constant[c]
    for j in range(len(linear_term)):
        entry, common, tilt = (
            linear_term[j],
            shared.columns[LINEAR, j + 1],
            shared.columns[TILT, j + 1],
        )
        for v in range(entry.size):
            whole = entry[v] + common[v]
            linear[v] += 2 * dot(tilt[v], whole)
            constant[v] -= square(whole) + ROUNDING * (square(entry[v]) + square(common[v]))
            entry[v] = whole
    for k in range(len(work.phase_terms)):
        _inner(work.channel[k, 1:], linear_term, work.phase_terms[k])
    rotation = work.rotation
    for v in range(rotation.size):
        rotation[v] = 0.0
    for p in range(len(shared.offsets)):
        rate, offset = own.rotations[c, p], shared.offsets[p]
        for v in range(rotation.size):
            rotation[v] += rate * offset[v]


@helper
def spread(work: CornerScratch) -> float:
    """About how much √cost varies from corner to corner."""
    most = 0.0
    for k in range(len(work.phase_terms)):
        phase_terms, phase_slopes, total = work.phase_terms[k], work.phase_slopes[k], 0.0
        aimed = phase_terms[0] + phase_slopes[0]
        for v in range(phase_terms.size):
            total += square(
                (phase_terms[v] + phase_slopes[v]) * complex(1, -work.rotation[v]) - aimed
            )
        most += total / work.gram[k, k, 0].real
    return math.sqrt(most / work.rotation.size / len(work.phase_terms))


@helper
def _take_row_sum(row_sum: Array, errors: Array, work: CornerScratch) -> None:
    """Set `phase_term`, `phase_slope` and `rest` for c = `row_sum` (users,)."""
    phase_term, phase_slope, rest = work.phase_term, work.phase_slope, work.rest
    paid = 0.0
    for k in range(row_sum.size):
        paid += math.sqrt(square(row_sum[k])) * errors[k, 0] + square(row_sum[k]) * errors[k, 1]
    for v in range(rest.size):
        phase_term[v], phase_slope[v], rest[v] = 0, 0, 0.0
    for k in range(row_sum.size):
        if row_sum[k] != 0:
            turned, phase_terms, phase_slopes = (
                row_sum[k].conjugate(),
                work.phase_terms[k],
                work.phase_slopes[k],
            )
            for v in range(rest.size):
                phase_term[v] += turned * phase_terms[v]
                phase_slope[v] += turned * phase_slopes[v]
            for other in range(k + 1):
                pair, gram = row_sum[k] * row_sum[other].conjugate(), work.gram[k, other]
                pair = times(pair, 1.0 if other == k else 2.0)
                for v in range(rest.size):
                    rest[v] -= dot(pair, gram[v])
    rotation, constant = work.rotation, work.constant
    for v in range(rest.size):
        phasor = complex(1, -rotation[v])
        phase_term[v], phase_slope[v] = phase_term[v] * phasor, phase_slope[v] * phasor
        rest[v] = rest[v] * square(phasor) + constant[v] - paid


@helper
def take_multipliers(
    rows: Array, errors: Array, multipliers: Array, row_sum: Array, work: CornerScratch
) -> float:
    """Set the terms for these CI multipliers, ignoring invalid ones. Returns their sum Λ."""
    total = 0.0
    for k in range(row_sum.size):
        row_sum[k] = 0
        for side in range(rows.shape[1] if multipliers.size else 0):
            multiplier = multipliers[k * rows.shape[1] + side]
            if 0 < multiplier < 1e50:
                row_sum[k] += times(rows[k, side], multiplier)
                total += multiplier
    _take_row_sum(row_sum, errors, work)
    return total


@helper
def reset(work: CornerScratch) -> None:
    for v in range(work.rest.size):
        work.least[0, v] = work.least[1, v] = math.inf
