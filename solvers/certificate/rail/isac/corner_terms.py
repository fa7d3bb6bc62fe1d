"""The terms of a class's cost, at all corners of a box of positions at once.

An element is z = p·ẑ + (0, ξ) with p ≥ 0, and its phase is φ. Given CI multipliers, its cost is a
convex quadratic in ξ. Minimised over ξ, that leaves at each corner

    α·p² + linear·p + constant - cᴴΓc + Λ·t·√p - 2Re(e^{jφ}·cᴴ(swings + p·responses)).

Corners are the last axis of every array, and corner 0 is the point that choices aim at.
docs/certificates.md has the argument.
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
    """The classes: `subcarrier` and `weight` (classes,), and `rows` (classes, users, rows a user),
    which is c for a unit of each CI multiplier. Path `gains` are (subcarriers, users, paths)."""

    subcarrier: Array
    weight: Array
    rows: Array
    gains: Array


class Lanes(NamedTuple):
    """What the classes share, for m = n_tx - 1.

    `factor` (m, m, corners) is the Cholesky factor of ξ's curvature, with its diagonal inverted.
    `columns` (2 + users·paths, 1 + m, corners) are the vectors that multiply -2p·ξ and -2ξ in the
    cost, and each path's steering vector. Entry 0 is the part along ẑ; the rest is whitened.
    `curvature` (corners,) is α and `linear` the common coefficient of p. `thresholds` are t at
    both ends of its range and at the aim, and `offsets` (n_tx, corners) are x less the aim's.
    """

    factor: Array
    columns: Array
    curvature: Array
    linear: Array
    thresholds: Array
    offsets: Array
    least_curvature: float


class Own(NamedTuple):
    """Each class's additions to the vector of -2ξ (classes, m), to `linear` and to the constant.

    `errors` (classes, users, 2) is what |c| and |c|² must pay for the channels' errors. At a corner
    the class's channels are multiplied by 1 + j·(`twists` @ offsets), so that its arcs turn.
    """

    pulls: Array
    linear: Array
    constant: Array
    errors: Array
    twists: Array


class Work(NamedTuple):
    """For the subcarrier in hand: `channel` (users, 1 + m, corners), `gram` Γ and `responses`. For
    the class: its whitened `pull`, `swings`, `linear`, `constant`, and `least` (2, corners) so far.
    For the arc: `swing`, `response` and `rest`. `twist` is the class's. `spare` is like `least`."""

    channel: Array
    gram: Array
    responses: Array
    pull: Array
    swings: Array
    linear: Array
    constant: Array
    least: Array
    swing: Array
    response: Array
    rest: Array
    twist: Array
    spare: Array


@register_jitable
def new_work(size: int, users: int, corners: int) -> Work:
    return Work(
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


TILT, PULL, PATHS = range(3)  # of `Lanes.columns`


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
    """Turn `matrices` into `Lanes.factor` and whiten `columns`. False unless all are definite."""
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
def take_subcarrier(lanes: Lanes, gains: Array, work: Work) -> None:
    users, paths = gains.shape
    for k in range(users):
        for j in range(work.channel.shape[1]):
            entry = work.channel[k, j]
            for v in range(entry.size):
                entry[v] = 0
            for path in range(paths):
                gain, steering = gains[k, path], lanes.columns[PATHS + k * paths + path, j]
                for v in range(entry.size):
                    entry[v] += gain * steering[v]
        for other in range(k + 1):
            _inner(work.channel[k, 1:], work.channel[other, 1:], work.gram[k, other])
        response, along, size = work.responses[k], work.channel[k, 0], work.gram[k, k]
        _inner(work.channel[k, 1:], lanes.columns[TILT, 1:], response)
        for v in range(response.size):
            response[v] = along[v].conjugate() - response[v]
            size[v] += ROUNDING * users * (size[v].real + square(along[v]))


@helper
def take_class(lanes: Lanes, own: Own, c: int, work: Work) -> None:
    pull, linear, constant = work.pull, work.linear, work.constant
    for j in range(len(pull)):
        entry, value = pull[j], own.pulls[c, j]
        for v in range(entry.size):
            entry[v] = value
    _substitute(lanes.factor, pull)
    for v in range(linear.size):
        linear[v], constant[v] = lanes.linear[v] + own.linear[c], own.constant[c]
    for j in range(len(pull)):
        entry, common, tilt = pull[j], lanes.columns[PULL, j + 1], lanes.columns[TILT, j + 1]
        for v in range(entry.size):
            whole = entry[v] + common[v]
            linear[v] += 2 * dot(tilt[v], whole)
            constant[v] -= square(whole) + ROUNDING * (square(entry[v]) + square(common[v]))
            entry[v] = whole
    for k in range(len(work.swings)):
        _inner(work.channel[k, 1:], pull, work.swings[k])
    twist = work.twist
    for v in range(twist.size):
        twist[v] = 0.0
    for p in range(len(lanes.offsets)):
        rate, offset = own.twists[c, p], lanes.offsets[p]
        for v in range(twist.size):
            twist[v] += rate * offset[v]


@helper
def spread(work: Work) -> float:
    """About how much √cost varies from corner to corner."""
    most = 0.0
    for k in range(len(work.swings)):
        swings, responses, total = work.swings[k], work.responses[k], 0.0
        aimed = swings[0] + responses[0]
        for v in range(swings.size):
            total += square((swings[v] + responses[v]) * complex(1, -work.twist[v]) - aimed)
        most += total / work.gram[k, k, 0].real
    return math.sqrt(most / work.twist.size / len(work.swings))


@helper
def _take_force(force: Array, errors: Array, work: Work) -> None:
    swing, response, rest = work.swing, work.response, work.rest
    paid = 0.0
    for k in range(force.size):
        paid += math.sqrt(square(force[k])) * errors[k, 0] + square(force[k]) * errors[k, 1]
    for v in range(rest.size):
        swing[v], response[v], rest[v] = 0, 0, 0.0
    for k in range(force.size):
        if force[k] != 0:
            turned, swings, responses = force[k].conjugate(), work.swings[k], work.responses[k]
            for v in range(rest.size):
                swing[v] += turned * swings[v]
                response[v] += turned * responses[v]
            for other in range(k + 1):
                pair, gram = force[k] * force[other].conjugate(), work.gram[k, other]
                pair = times(pair, 1.0 if other == k else 2.0)
                for v in range(rest.size):
                    rest[v] -= dot(pair, gram[v])
    twist, constant = work.twist, work.constant
    for v in range(rest.size):
        turn = complex(1, -twist[v])
        swing[v], response[v] = swing[v] * turn, response[v] * turn
        rest[v] = rest[v] * square(turn) + constant[v] - paid


@helper
def take_multipliers(
    rows: Array, errors: Array, multipliers: Array, force: Array, work: Work
) -> float:
    """Set the terms for these CI multipliers, ignoring invalid ones. Returns their sum Λ."""
    total = 0.0
    for k in range(force.size):
        force[k] = 0
        for side in range(rows.shape[1] if multipliers.size else 0):
            multiplier = multipliers[k * rows.shape[1] + side]
            if 0 < multiplier < 1e50:
                force[k] += times(rows[k, side], multiplier)
                total += multiplier
    _take_force(force, errors, work)
    return total


@helper
def reset(work: Work) -> None:
    for v in range(work.rest.size):
        work.least[0, v] = work.least[1, v] = math.inf
