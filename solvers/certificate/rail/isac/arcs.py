"""A quick lower bound on one class's cost: one choice of multipliers for each arc of φ.

It serves every p and every corner, which is what makes the corners enough.
"""

import math

from solvers.certificate.rail.isac.corner_terms import (
    ROUNDING,
    Lanes,
    Work,
    reset,
    take_multipliers,
)
from solvers.certificate.rail.isac.propose_arcs import MOST_BEND, Proposal, touching_power
from solvers.element.cells import dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import helper

_MOST_BEND = min(MOST_BEND, 0.99)  # the cost must stay convex in p
Polygon = tuple[complex, complex, complex, complex]


@helper
def _lower(lanes: Lanes, polygon: Polygon, total: float, power: float, work: Work) -> None:
    """Lower `least` to the minimum over p and over e^{jφ} in `polygon`, with Λ = `total`.

    √p is replaced by the parabola through 0 that touches it from below at `power`, or further
    out where that would bend the cost too much.
    """
    swing, response, rest, linear = work.swing, work.response, work.rest, work.linear
    for end in range(2):
        demand = total * lanes.thresholds[end] * (1 - ROUNDING)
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
def bound_on_arcs(lanes: Lanes, rows: Array, errors: Array, plan: Proposal, work: Work) -> None:
    """Set `least` from the proposed arcs, or without CI if they do not go round the circle."""
    count = plan.arcs[0]
    closed = count > 1
    for arc in range(count):
        first, last = plan.edges[arc], plan.edges[arc + 1 if arc + 1 < count else 0]
        closed &= _precedes(first, plan.turns[arc]) and _precedes(plan.turns[arc], last)
        closed &= 1e-3 < plan.powers[arc] < 1e3
    reset(work)
    if not closed:
        take_multipliers(rows, errors, plan.multipliers[0, :0], plan.force, work)
        _lower(lanes, (0j, 0j, 0j, 0j), 0.0, 1.0, work)
    for arc in range(count if closed else 0):
        total = take_multipliers(rows, errors, plan.multipliers[arc], plan.force, work)
        first, last = plan.edges[arc], plan.edges[arc + 1 if arc + 1 < count else 0]
        _lower(lanes, polygon_of(first, plan.turns[arc], last), total, plan.powers[arc], work)


@helper
def polygon_of(first: complex, middle: complex, last: complex) -> Polygon:
    """An arc lies in the polygon of its ends and the crossings of its three tangents."""
    return first, _crossing(first, middle), _crossing(middle, last), last


@helper
def _precedes(first: complex, second: complex) -> bool:
    """Whether `first` is on the unit circle, and `second` less than 120° anticlockwise of it."""
    turning = first.real * second.imag - first.imag * second.real
    return turning > 1e-14 and dot(first, second) > -0.5 and abs(square(first) - 1) < 1e-14


@helper
def _crossing(first: complex, second: complex) -> complex:
    return times(first + second, 1 / (1 + dot(first, second)))
