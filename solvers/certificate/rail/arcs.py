"""Lower bounds on every class's cost, at all corners of a box of positions at once.

An element is z = p·ẑ + (0, ξ) with p ≥ 0, and its phase is φ. Given CI multipliers, its cost is a
convex quadratic in ξ. Minimised over ξ, that leaves at each corner

    α·p² + linear·p + constant - cᴴΓc + Λ·t·√p - 2Re(e^{jφ}·cᴴ(swings + p·responses)).

One choice of multipliers serves an arc of φ at every corner, which is what makes the corners
enough. Corners are the last axis of every array, and corner 0 is the point that choices aim at.
docs/certificates.md has the argument.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from solvers.certificate.rail.tangents import (
    MOST_BEND,
    ClassCost,
    Proposal,
    Samples,
    Steer,
    new_proposal,
    propose,
    record,
    touching_power,
)
from solvers.element.cells import dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import example, helper, kernel

_ROUNDING = 1e-11  # of the summed magnitudes of a bound's terms
_MOST_BEND = min(MOST_BEND, 0.99)  # the cost must stay convex in p
Polygon = tuple[complex, complex, complex, complex]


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


class _Work(NamedTuple):
    """For the subcarrier in hand: `channel` (users, 1 + m, corners), `gram` Γ and `responses`. For
    the class: its whitened `pull`, `swings`, `linear`, `constant`, and `least` (2, corners) so far.
    For the arc: `swing`, `response` and `rest`. `twist` is the class's."""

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


TILT, PULL, PATHS = range(3)  # of `Lanes.columns`


@register_jitable
def rounding(classes: int) -> float:
    """The relative margin of a mean over the classes."""
    return _ROUNDING + classes * 2.0**-52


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
def _take_subcarrier(lanes: Lanes, gains: Array, work: _Work) -> None:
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
            size[v] += _ROUNDING * users * (size[v].real + square(along[v]))


@helper
def _take_class(lanes: Lanes, own: Own, c: int, work: _Work) -> None:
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
            constant[v] -= square(whole) + _ROUNDING * (square(entry[v]) + square(common[v]))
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
def _spread(work: _Work) -> float:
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
def _take_force(force: Array, errors: Array, work: _Work) -> None:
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
def _lower(lanes: Lanes, polygon: Polygon, total: float, power: float, work: _Work) -> None:
    """Lower `least` to the minimum over p and over e^{jφ} in `polygon`, with Λ = `total`.

    √p is replaced by the parabola through 0 that touches it from below at `power`, or further
    out where that would bend the cost too much.
    """
    swing, response, rest, linear = work.swing, work.response, work.rest, work.linear
    for end in range(2):
        demand = total * lanes.thresholds[end] * (1 - _ROUNDING)
        most = _MOST_BEND * lanes.least_curvature
        touch = max(touching_power(demand, most, power), power)
        bend = min(0.5 * demand / (touch * math.sqrt(touch)), most)
        rise, least = 3 * bend * touch, work.least[end]
        for v in range(rest.size):
            inverse, tilt = 0.25 / (lanes.curvature[v] - bend), linear[v] + rise
            value = min(
                min(
                    _at_vertex(polygon[0], swing[v], response[v], tilt, inverse),
                    _at_vertex(polygon[1], swing[v], response[v], tilt, inverse),
                ),
                min(
                    _at_vertex(polygon[2], swing[v], response[v], tilt, inverse),
                    _at_vertex(polygon[3], swing[v], response[v], tilt, inverse),
                ),
            )
            value += rest[v]
            least[v] = min(least[v], value if value > -1e100 else -math.inf)


@helper
def _at_vertex(
    vertex: complex, swing: complex, response: complex, tilt: float, inverse: float
) -> float:
    turned = complex(2 * vertex.real, -2 * vertex.imag)
    slope = min(tilt - dot(turned, response), 0.0)
    return -dot(turned, swing) - slope * slope * inverse


@helper
def _bound_class(lanes: Lanes, rows: Array, errors: Array, plan: Proposal, work: _Work) -> None:
    """Set `least` from the proposed arcs, or without CI if they do not go round the circle."""
    count, force = plan.arcs[0], plan.force
    closed = count > 1
    for arc in range(count):
        first, last = plan.edges[arc], plan.edges[arc + 1 if arc + 1 < count else 0]
        closed &= _precedes(first, plan.turns[arc]) and _precedes(plan.turns[arc], last)
        closed &= 1e-3 < plan.powers[arc] < 1e3
    for v in range(work.rest.size):
        work.least[0, v] = work.least[1, v] = math.inf
    for arc in range(count if closed else 1):
        total = 0.0
        for k in range(force.size):
            force[k] = 0
            for side in range(rows.shape[1] if closed else 0):
                multiplier = plan.multipliers[arc, k * rows.shape[1] + side]
                if 0 < multiplier < 1e50:
                    force[k] += times(rows[k, side], multiplier)
                    total += multiplier
        _take_force(force, errors, work)
        if not closed:
            _lower(lanes, (0j, 0j, 0j, 0j), 0.0, 1.0, work)
            return
        first, last = plan.edges[arc], plan.edges[arc + 1 if arc + 1 < count else 0]
        middle = plan.turns[arc]
        # The arc lies in the polygon of its ends and the crossings of its three tangents.
        polygon = first, _crossing(first, middle), _crossing(middle, last), last
        _lower(lanes, polygon, total, plan.powers[arc], work)


@helper
def _precedes(first: complex, second: complex) -> bool:
    """Whether `first` is on the unit circle, and `second` less than 120° anticlockwise of it."""
    turning = first.real * second.imag - first.imag * second.real
    return turning > 1e-14 and dot(first, second) > -0.5 and abs(square(first) - 1) < 1e-14


@helper
def _crossing(first: complex, second: complex) -> complex:
    return times(first + second, 1 / (1 + dot(first, second)))


@helper
def _settle_class(
    frame: Frame, lanes: Lanes, own: Own, c: int, steer: Steer, plan: Proposal, work: _Work
) -> None:
    """Leave this class's bounds in `least`."""
    if c == 0 or frame.subcarrier[c] != frame.subcarrier[c - 1]:
        _take_subcarrier(lanes, frame.gains[frame.subcarrier[c]], work)
    _take_class(lanes, own, c, work)
    cost = ClassCost(
        lanes.curvature[0],
        work.linear[0],
        lanes.thresholds[2],
        steer.spread * _spread(work),
        frame.rows[c],
        own.errors[c],
        work.gram[:, :, 0],
        work.swings[:, 0],
        work.responses[:, 0],
    )
    samples = steer.samples
    propose(cost, steer.tolerance, samples.turns[c], samples.multipliers[c], plan)
    whitened = work.pull[:, 0], lanes.columns[TILT, 1:, 0], work.channel[:, 1:, 0]
    record(cost, whitened, work.constant[0], plan, samples, c)
    _bound_class(lanes, frame.rows[c], own.errors[c], plan, work)


@kernel(
    (
        Frame(example(np.int64, 1), example(float, 1), example(complex, 3), example(complex, 3)),
        Lanes(
            example(complex, 3),
            example(complex, 3),
            example(float, 1),
            example(float, 1),
            example(float, 1),
            example(float, 2),
            1.0,
        ),
        Own(
            example(complex, 2),
            example(float, 1),
            example(float, 1),
            example(float, 3),
            example(float, 2),
        ),
        Steer(Samples.new(np.ones(2, complex), np.ones((2, 2)), 2), 1.0, 1.0),
    )
)
def sweep(frame: Frame, lanes: Lanes, own: Own, steer: Steer) -> Array:
    """(2, corners): the classes' mean bound at both ends of t's range."""
    size, _, corners = lanes.factor.shape
    _, users, sides = frame.rows.shape
    work = _Work(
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
    )
    plan, total = new_proposal(users, sides), np.zeros((2, corners))
    small = rounding(frame.weight.size)
    for c in range(frame.weight.size):
        _settle_class(frame, lanes, own, c, steer, plan, work)
        for end in range(2):
            for v in range(corners):
                least = work.least[end, v]
                total[end, v] += frame.weight[c] * (least - small * abs(least))
    return total
