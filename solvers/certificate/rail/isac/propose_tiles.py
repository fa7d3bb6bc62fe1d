"""Proposes a tile's CI multipliers, and whether to split it. No proof depends on the choice.

Row 0 of the plan's multipliers is the tile's. Row `BEST` is that of the cheapest point so far.
"""

import math
from typing import NamedTuple

from solvers.certificate.rail.isac.propose_arcs import (
    COST,
    POWER,
    ClassCost,
    Proposal,
    best_multipliers,
    free_power,
)
from solvers.element.cells import dot, times
from solvers.problem.compiled import helper

KEEP, ALONG, AROUND = range(3)  # or split √p, or split the arc
BEST, _WARM = 1, 2
_SHARES = 1.0, 0.8, 0.6, 0.4, 0.25, 0.12, 0.04, 0.0  # by which multipliers may be weakened


class Tile(NamedTuple):
    """e^{jφ} lies in `polygon`, about `turn`, and √p from `low` to `high`."""

    polygon: tuple[complex, complex, complex, complex]
    turn: complex
    low: float
    high: float


@helper
def _solve(cost: ClassCost, tile: Tile, plan: Proposal) -> float:
    """The best multipliers at the tile's middle phase, in row `_WARM`. Returns p."""
    multipliers, turned = plan.multipliers[_WARM], times(tile.turn.conjugate(), 2.0)
    slopes, shortfalls, power = plan.vectors[0], plan.vectors[1], free_power(cost)
    rise, half = cost.threshold / (tile.low + tile.high), 0.5 / cost.curvature
    base = tile.low * (cost.threshold - rise * tile.low)
    for _ in range(2):  # with p free, and then held at the end that it passed
        for a in range(multipliers.size):
            slopes[a] = rise - dot(turned, plan.terms[1, a])
            shortfalls[a] = base - dot(turned, plan.terms[0, a]) - plan.vectors[2, a]
            shortfalls[a] += slopes[a] * power
        best_multipliers(slopes, shortfalls, half, multipliers, plan)
        for a in range(multipliers.size):
            power -= half * multipliers[a] * slopes[a]
        inside = min(max(power, tile.low**2), tile.high**2)
        if inside == power:
            break
        power, half = inside, 0.0
    return power


@helper
def judge(cost: ClassCost, tile: Tile, tolerance: float, plan: Proposal) -> int:
    power, found, free = _solve(cost, tile, plan), plan.multipliers[_WARM], free_power(cost)
    demand = paid = energy = 0.0
    swing = response = 0j
    for a in range(found.size):
        if found[a] > 0:
            demand, paid = demand + found[a] * cost.threshold, paid + found[a] * plan.vectors[2, a]
            swing += times(plan.terms[0, a], 2 * found[a])
            response += times(plan.terms[1, a], 2 * found[a])
            for b in range(found.size):
                energy += found[a] * found[b] * plan.gram[a, b]
    rise = demand / (tile.low + tile.high)
    base = tile.low * (demand - rise * tile.low) - paid
    sag = demand * math.sqrt(power) - paid - base - rise * power
    here = cost.curvature * (power - free) ** 2 + base + rise * power - energy
    here -= dot(tile.turn.conjugate(), swing + times(response, power))
    if here + sag < plan.curves[BEST, COST]:
        plan.curves[BEST, COST], plan.curves[BEST, POWER] = here + sag, power
        plan.turns[BEST] = tile.turn
        for a in range(found.size):
            plan.multipliers[BEST, a] = found[a]
    best = plan.curves[BEST, COST]
    # Multipliers stronger than the cheapest point's make the cost swing from corner to corner.
    strength, allowed = math.sqrt(max(energy, 0.0)), math.sqrt(max(best, 0.0))
    chosen, most, plain = 0.0, -math.inf, -math.inf
    for share in _SHARES:
        value = math.inf
        for vertex in tile.polygon:
            slope = share * (rise - dot(vertex.conjugate(), response))
            at = min(max(free - 0.5 * slope / cost.curvature, tile.low**2), tile.high**2)
            own = cost.curvature * (at - free) ** 2 + slope * at
            value = min(value, own - share * dot(vertex.conjugate(), swing))
        value += share * (base - share * energy)
        plain = max(plain, value)
        value -= 2 * cost.spread * max(share * strength - allowed, 0.0)
        if value > most:
            chosen, most = share, value
    for a in range(found.size):
        plan.multipliers[0, a] = chosen * found[a]
    if tile.high == math.inf:
        sag = max(sag, demand * 0.05 * tile.low)
    else:
        sag = max(sag, 0.1 * demand * (tile.high - tile.low) ** 2 / (tile.high + tile.low))
    if not min(best - most, here - plain + sag) > tolerance:
        return KEEP
    return ALONG if sag > 0.5 * (here - plain) else AROUND
