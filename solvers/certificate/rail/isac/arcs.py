"""A quick lower bound on one class's cost, with one λ for each arc of φ (ISAC proof, step 4).

That λ serves every p and every corner, so the corners are enough.
"""

import math

from solvers.certificate.rail.isac.cell_log import (
    AROUND,
    CellLog,
    log_cell,
    log_split,
)
from solvers.certificate.rail.isac.corner_terms import (
    ROUNDING,
    CornerScratch,
    SharedTerms,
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
def _lower(
    shared: SharedTerms, polygon: Polygon, total: float, power: float, work: CornerScratch
) -> tuple[float, float]:
    """Lower `least` to the minimum over p and over e^{jφ} in `polygon`, with Λ = `total`.

    √p is replaced by the parabola through 0 that touches it from below at `power`, or further
    out where that would bend the cost too much. Returns where it touches, for each end of t.
    """
    phase_term, phase_slope, rest, linear = (
        work.phase_term,
        work.phase_slope,
        work.rest,
        work.linear,
    )
    touch = before = 0.0
    for end in range(2):
        demand = total * shared.thresholds[end] * (1 - ROUNDING)
        most = _MOST_BEND * shared.least_curvature
        before, touch = touch, max(touching_power(demand, most, power), power)
        bend = min(0.5 * demand / (touch * math.sqrt(touch)), most)
        rise, least = 3 * bend * touch, work.least[end]
        for v in range(rest.size):
            inverse, tilt = 0.25 / (shared.curvature[v] - bend), linear[v] + rise
            value = min(
                min(
                    _at_vertex(polygon[0], phase_term[v], phase_slope[v], tilt, inverse),
                    _at_vertex(polygon[1], phase_term[v], phase_slope[v], tilt, inverse),
                ),
                min(
                    _at_vertex(polygon[2], phase_term[v], phase_slope[v], tilt, inverse),
                    _at_vertex(polygon[3], phase_term[v], phase_slope[v], tilt, inverse),
                ),
            )
            value += rest[v]
            least[v] = min(least[v], value if value > -1e100 else -math.inf)
    return before, touch


@helper
def _at_vertex(
    vertex: complex, phase_term: complex, phase_slope: complex, tilt: float, inverse: float
) -> float:
    """The least over p ≥ 0 of the terms that depend on p or φ, with e^{jφ} = `vertex`."""
    turned = complex(2 * vertex.real, -2 * vertex.imag)
    slope = min(tilt - dot(turned, phase_slope), 0.0)
    return -dot(turned, phase_term) - slope * slope * inverse


@helper
def bound_on_arcs(
    shared: SharedTerms,
    rows: Array,
    errors: Array,
    plan: Proposal,
    work: CornerScratch,
    log: CellLog,
) -> complex:
    """Set `least` from the proposed arcs, or without CI if they do not go round the circle.

    Returns e^{jφ} where the first arc begins.
    """
    count = plan.arcs[0]
    closed = count > 1
    for arc in range(count):
        first, last = plan.edges[arc], plan.edges[arc + 1 if arc + 1 < count else 0]
        closed &= _precedes(first, plan.phasors[arc]) and _precedes(plan.phasors[arc], last)
        closed &= 1e-3 < plan.powers[arc] < 1e3
    reset(work)
    if not closed:
        take_multipliers(rows, errors, plan.multipliers[0, :0], plan.row_sum, work)
        _lower(shared, (0j, 0j, 0j, 0j), 0.0, 1.0, work)
        log_split(log, AROUND, -1 + 0j)
        log_cell(log, 1j, (1.0, 1.0), plan.multipliers[0, :0])
        log_cell(log, -1j, (1.0, 1.0), plan.multipliers[0, :0])
        return 1 + 0j
    for arc in range(count):
        total = take_multipliers(rows, errors, plan.multipliers[arc], plan.row_sum, work)
        first, last = plan.edges[arc], plan.edges[arc + 1 if arc + 1 < count else 0]
        polygon = polygon_of(first, plan.phasors[arc], last)
        touches = _lower(shared, polygon, total, plan.powers[arc], work)
        if arc + 1 < count:
            log_split(log, AROUND, last)
        log_cell(log, plan.phasors[arc], touches, plan.multipliers[arc])
    return plan.edges[0]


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
    """Where the tangents at two points of the unit circle meet."""
    return times(first + second, 1 / (1 + dot(first, second)))
