"""Proposes one class's arcs and their CI multipliers. No proof depends on the choice.

Multipliers that are best at one phase give a curve that touches the class's cost there from below.
New phases are tried where neighbouring curves cross too low, and the crossings end the arcs.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from solvers.certificate.rail.isac.cell_log import (
    CellLog,
)
from solvers.element.cells import dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import helper
from solvers.problem.small_qp import nonnegative_qp, relax_coordinates

MOST_ARCS = 24
KEPT = 6  # phases of each class that are reported
_LEAST_POWER, _LEAST_ROOT = 0.1, 0.3
MOST_BEND = 0.85  # of the curvature in p, that replacing √p may take
_EDGE = 0.03  # of the way between two phases: the nearest that a crossing may be to either
# Columns of `Proposal.curves`.
COST, _SHARE, POWER, _CONSTANT, _LINEAR, _INVERSE, _WORTH = range(7)

Whitened = tuple[Array, Array, Array]  # the vectors of -2ξ and of 2p·ξ, and the channels


class ClassCost(NamedTuple):
    """The terms of `corner_terms.py` at the aim. Across the box, √cost varies by about `spread`."""

    curvature: float
    linear: float
    threshold: float
    spread: float
    rows: Array
    errors: Array
    gram: Array
    phase_terms: Array
    phase_slopes: Array


class Proposal(NamedTuple):
    """One class's arcs, anticlockwise. The fields after `powers` are work space."""

    arcs: Array  # (1,): how many there are
    edges: Array  # (arcs,): e^{jφ} where each begins
    phasors: Array  # (arcs,): a point inside each
    multipliers: Array  # (arcs, rows): λ
    powers: Array  # (arcs,): a likely p
    row_sum: Array
    curves: Array
    waves: Array
    terms: Array
    gram: Array
    hessian: Array
    vectors: Array
    work: Array
    free: Array


class Samples(NamedTuple):
    """What a sweep saw of each class at the aim. Its `KEPT` best phases come best first."""

    phasors: Array  # (classes,): the best e^{jφ}
    multipliers: Array  # (classes, rows): λ there
    demands: Array  # (classes,): Λ√p there
    costs: Array  # (classes, KEPT)
    powers: Array  # (classes, KEPT): p
    offsets: Array  # (classes, KEPT, m): the whitened ξ

    @staticmethod
    def new(phasors: Array, multipliers: Array, size: int) -> "Samples":
        classes = len(phasors)
        return Samples(
            phasors.copy(),
            multipliers.copy(),
            np.zeros(classes),
            np.zeros((classes, KEPT)),
            np.zeros((classes, KEPT)),
            np.zeros((classes, KEPT, size), complex),
        )


class SweepSettings(NamedTuple):
    """How closely a sweep resolves each class."""

    samples: Samples  # where to start; left with what was seen at the aim
    tolerance: float  # what a class may lose
    spread: float  # scales how far λ is weakened away from the best phase
    shortfall: float  # a class whose arcs lose more than this is bounded on tiles
    log: CellLog


@register_jitable
def new_proposal(users: int, sides: int) -> Proposal:
    rows = users * sides
    return Proposal(
        np.zeros(1, np.int64),
        np.zeros(MOST_ARCS, np.complex128),
        np.zeros(MOST_ARCS, np.complex128),
        np.zeros((MOST_ARCS, rows)),
        np.zeros(MOST_ARCS),
        np.zeros(users, np.complex128),
        np.zeros((MOST_ARCS, 7)),
        np.zeros((MOST_ARCS, 2), np.complex128),
        np.zeros((2, rows), np.complex128),
        np.zeros((rows, rows)),
        np.zeros((rows, rows)),
        np.zeros((3, rows)),
        np.zeros((rows + 2, rows)),
        np.zeros(rows, np.int64),
    )


@helper
def free_power(cost: ClassCost) -> float:
    return -cost.linear / (2 * cost.curvature)


@helper
def touching_power(demand: float, most_bend: float, power: float) -> float:
    """The least p from `power` at which the parabola below demand·√p bends little enough."""
    if demand <= 2 * most_bend * power * math.sqrt(power):
        return power
    return (0.5 * demand / most_bend) ** (2 / 3)


@helper
def _prepare(cost: ClassCost, plan: Proposal) -> None:
    """The same terms for each CI row, in place of each user."""
    users, sides = cost.rows.shape
    for k in range(users):
        for side in range(sides):
            a, row = k * sides + side, cost.rows[k, side].conjugate()
            plan.terms[0, a], plan.terms[1, a] = (
                row * cost.phase_terms[k],
                row * cost.phase_slopes[k],
            )
            plan.vectors[2, a] = math.sqrt(square(row)) * cost.errors[k, 0]
            for other in range(k + 1):
                for second in range(sides):
                    gram = cost.gram[k, other] + (cost.errors[k, 1] if other == k else 0.0)
                    entry = (row * gram * cost.rows[other, second]).real
                    plan.gram[a, other * sides + second] = entry
                    plan.gram[other * sides + second, a] = entry


@helper
def best_multipliers(
    slopes: Array, shortfalls: Array, give: float, multipliers: Array, plan: Proposal
) -> None:
    """Improve `multipliers` in place. `give` is how far a unit slope moves p; 0 holds p."""
    for a in range(multipliers.size):
        for b in range(multipliers.size):
            plan.hessian[a, b] = 2 * plan.gram[a, b] + slopes[a] * slopes[b] * give
        plan.hessian[a, a] = plan.hessian[a, a] * (1 + 1e-9) + 1e-100
    relax_coordinates(plan.hessian, shortfalls, multipliers, 2)
    nonnegative_qp(plan.hessian, shortfalls, multipliers, plan.work, plan.free)


@helper
def _solve(cost: ClassCost, arc: int, plan: Proposal) -> None:
    """The best multipliers at this arc's phase, starting from those it holds."""
    multipliers, turned = plan.multipliers[arc], times(plan.phasors[arc].conjugate(), 2.0)
    slopes, shortfalls, free = plan.vectors[0], plan.vectors[1], free_power(cost)
    root = math.sqrt(max(plan.curves[arc, POWER], _LEAST_ROOT))
    for a in range(multipliers.size):
        slopes[a] = cost.threshold / (2 * root) - dot(turned, plan.terms[1, a])
        shortfalls[a] = cost.threshold * root / 2 - dot(turned, plan.terms[0, a])
        shortfalls[a] += slopes[a] * free - plan.vectors[2, a]
    half = 0.5 / cost.curvature
    best_multipliers(slopes, shortfalls, half, multipliers, plan)
    value = 0.0
    for a in range(multipliers.size):
        value, free = (
            value + multipliers[a] * shortfalls[a] / 2,
            free - half * multipliers[a] * slopes[a],
        )
    plan.curves[arc, COST], plan.curves[arc, POWER] = value, free


@helper
def summed_terms(
    multipliers: Array, plan: Proposal
) -> tuple[float, float, float, complex, complex]:
    """For one λ: Λ, what it pays for errors, cᴴΓc, the phase term and its slope in p."""
    total = paid = energy = 0.0
    phase_term = phase_slope = 0j
    for a in range(multipliers.size):
        if multipliers[a] > 0:
            total, paid = total + multipliers[a], paid + multipliers[a] * plan.vectors[2, a]
            phase_term += times(plan.terms[0, a], multipliers[a])
            phase_slope += times(plan.terms[1, a], multipliers[a])
            for b in range(multipliers.size):
                energy += multipliers[a] * multipliers[b] * plan.gram[a, b]
    return total, paid, energy, phase_term, phase_slope


@helper
def _shape(cost: ClassCost, arc: int, best: float, plan: Proposal) -> None:
    """This arc's curve. Multipliers above those of the `best` cost are weakened, since strong ones
    make the cost vary from corner to corner."""
    curve, multipliers, free = plan.curves[arc], plan.multipliers[arc], free_power(cost)
    share = 1.0
    if curve[COST] > best:
        own = math.sqrt(curve[COST])
        share = max(math.sqrt(max(best, 0.0)), own - cost.spread) / own
    total, paid, energy, phase_term, phase_slope = summed_terms(multipliers, plan)
    # Far from the best phase, all that is wanted is to stay above the best cost.
    share = min(
        share,
        (3 * math.sqrt(max(best, 0.0)) + 3 * cost.spread + 0.1) / math.sqrt(curve[COST] + 1e-300),
    )
    power = max(free + share * (curve[POWER] - free), _LEAST_POWER)
    demand = share * total * cost.threshold
    power = touching_power(demand, MOST_BEND * cost.curvature, power)
    bend = 0.5 * demand / (power * math.sqrt(power))
    plan.powers[arc], curve[_SHARE] = power, share
    curve[_CONSTANT] = cost.curvature * free * free - share * (paid + share * energy)
    curve[_LINEAR] = cost.linear + 3 * bend * power
    curve[_INVERSE] = 0.25 / (cost.curvature - bend)
    plan.waves[arc, 0], plan.waves[arc, 1] = (
        times(phase_term, 2 * share),
        times(phase_slope, 2 * share),
    )


@helper
def _curve(arc: int, phasor: complex, plan: Proposal) -> float:
    curve, turned = plan.curves[arc], phasor.conjugate()
    slope = min(curve[_LINEAR] - dot(turned, plan.waves[arc, 1]), 0.0)
    return curve[_CONSTANT] - dot(turned, plan.waves[arc, 0]) - slope * slope * curve[_INVERSE]


@helper
def _between(first: complex, second: complex, share: float) -> complex:
    point = first + times(second - first, share)
    return times(point, 1 / math.sqrt(square(point)))


@helper
def _join(cost: ClassCost, arc: int, best: float, plan: Proposal) -> None:
    """Begin this arc where its curve crosses the one before, and judge a new phase there."""
    before = arc - 1 if arc else plan.arcs[0] - 1
    first, second = plan.phasors[before], plan.phasors[arc]
    low, at_low = 0.0, max(_curve(before, first, plan) - _curve(arc, first, plan), 1e-12)
    high, at_high = 1.0, min(_curve(before, second, plan) - _curve(arc, second, plan), -1e-12)
    gain, edge, height = min(at_low, -at_high) / 4, first, 0.0
    for _ in range(2):
        share = min(max(low + (high - low) * at_low / (at_low - at_high), _EDGE), 1 - _EDGE)
        edge = _between(first, second, share)
        left, right = _curve(before, edge, plan), _curve(arc, edge, plan)
        height = min(left, right)
        if left > right:
            low, at_low = share, left - right
        else:
            high, at_high = share, left - right
    row_sum = 0.0
    for end in (before, arc):
        row_sum = max(row_sum, plan.curves[end, _SHARE] * math.sqrt(plan.curves[end, COST]))
    phase_term = 2 * cost.spread * max(row_sum - math.sqrt(max(best, 0.0)), 0.0)
    plan.edges[arc] = edge
    plan.curves[arc, _WORTH] = min(best - height + phase_term, max(gain, at_low / 4, -at_high / 4))


@helper
def _insert(arc: int, plan: Proposal) -> None:
    """A new arc before this one, about its edge."""
    for moved in range(plan.arcs[0], arc, -1):
        plan.phasors[moved], plan.edges[moved] = plan.phasors[moved - 1], plan.edges[moved - 1]
        plan.powers[moved] = plan.powers[moved - 1]
        plan.waves[moved, 0], plan.waves[moved, 1] = (
            plan.waves[moved - 1, 0],
            plan.waves[moved - 1, 1],
        )
        for column in range(plan.curves.shape[1]):
            plan.curves[moved, column] = plan.curves[moved - 1, column]
        for a in range(plan.multipliers.shape[1]):
            plan.multipliers[moved, a] = plan.multipliers[moved - 1, a]
    plan.arcs[0] += 1
    plan.phasors[arc] = plan.edges[arc]


@helper
def propose(
    cost: ClassCost, tolerance: float, phasor: complex, multipliers: Array, plan: Proposal
) -> None:
    """Start from the phase `phasor` and its `multipliers`."""
    _prepare(cost, plan)
    best = shaped_for = math.inf
    arc, plan.arcs[0] = 0, 0
    while True:
        if plan.arcs[0] < 4:
            arc = plan.arcs[0]
            plan.arcs[0], plan.phasors[arc], phasor = arc + 1, phasor, phasor * 1j
            plan.curves[arc, POWER] = max(free_power(cost), _LEAST_POWER)
            for a in range(multipliers.size):
                plan.multipliers[arc, a] = 0.0 if arc else multipliers[a]
        else:
            _insert(arc, plan)
        _solve(cost, arc, plan)
        best, count = min(best, plan.curves[arc, COST]), plan.arcs[0]
        if best < tolerance / 2:  # CI costs next to nothing, so do without it
            plan.arcs[0], plan.phasors[0] = 1, plan.phasors[arc]
            plan.curves[0, COST], plan.curves[0, _SHARE] = best, 0.0
            plan.curves[0, POWER] = plan.curves[arc, POWER]
            for a in range(multipliers.size):
                plan.multipliers[0, a] = plan.multipliers[arc, a]
            return
        if count < 4:
            continue
        everywhere = not best > 0.8 * shaped_for
        shaped_for = best if everywhere else shaped_for
        for other in range(count):
            if everywhere or other == arc:
                _shape(cost, other, best, plan)
        for other in range(count):
            if everywhere or other == arc or other == (arc + 1) % count:
                _join(cost, other, best, plan)
        arc = 0
        for other in range(count):
            arc = other if plan.curves[other, _WORTH] > plan.curves[arc, _WORTH] else arc
        if count == MOST_ARCS or not plan.curves[arc, _WORTH] > tolerance:
            return


@helper
def _note(
    cost: ClassCost,
    whitened: Whitened,
    plan: Proposal,
    arc: int,
    samples: Samples,
    c: int,
    place: int,
) -> None:
    (linear_term, tilt, channel), (users, sides) = whitened, cost.rows.shape
    power, offset, total = max(plan.curves[arc, POWER], 0.0), samples.offsets[c, place], 0.0
    samples.powers[c, place] = power
    for j in range(offset.size):
        offset[j] = linear_term[j] - times(tilt[j], power)
    for k in range(users):
        row_sum = 0j
        for side in range(sides):
            multiplier = plan.multipliers[arc, k * sides + side]
            row_sum, total = row_sum + times(cost.rows[k, side], multiplier), total + multiplier
        row_sum *= plan.phasors[arc].conjugate()
        for j in range(offset.size):
            offset[j] += row_sum * channel[k, j]
    if place == 0:
        samples.phasors[c] = _between(plan.phasors[arc], plan.phasors[arc], 0.0)
        samples.demands[c] = total * math.sqrt(power)
        for a in range(users * sides):
            samples.multipliers[c, a] = plan.multipliers[arc, a]


@helper
def record(
    cost: ClassCost, whitened: Whitened, constant: float, plan: Proposal, samples: Samples, c: int
) -> None:
    """Report the best phases, and then weaken the multipliers as their curves assume."""
    for arc in range(plan.arcs[0]):
        plan.curves[arc, _WORTH] = plan.curves[arc, COST]
    for place in range(KEPT):
        arc = 0
        for other in range(plan.arcs[0]):
            arc = other if plan.curves[other, _WORTH] < plan.curves[arc, _WORTH] else arc
        value, plan.curves[arc, _WORTH] = plan.curves[arc, _WORTH], math.inf
        samples.costs[c, place] = value + constant - cost.curvature * free_power(cost) ** 2
        if value < math.inf:
            _note(cost, whitened, plan, arc, samples, c, place)
    for arc in range(plan.arcs[0]):
        for a in range(plan.multipliers.shape[1]):
            plan.multipliers[arc, a] *= plan.curves[arc, _SHARE]


@helper
def record_cheaper(
    cost: ClassCost,
    whitened: Whitened,
    constant: float,
    plan: Proposal,
    arc: int,
    samples: Samples,
    c: int,
) -> None:
    """Put this row of the plan before what was reported."""
    for place in range(KEPT - 1, 0, -1):
        samples.costs[c, place] = samples.costs[c, place - 1]
        samples.powers[c, place] = samples.powers[c, place - 1]
        for j in range(samples.offsets.shape[2]):
            samples.offsets[c, place, j] = samples.offsets[c, place - 1, j]
    samples.costs[c, 0] = plan.curves[arc, COST] + constant - cost.curvature * free_power(cost) ** 2
    _note(cost, whitened, plan, arc, samples, c, 0)
