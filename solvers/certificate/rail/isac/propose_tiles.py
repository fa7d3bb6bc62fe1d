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
    summed_terms,
)
from solvers.element.cells import dot, times
from solvers.problem.compiled import helper

KEEP, ALONG, AROUND = range(3)  # or split √p, or split the arc
BEST, _WARM = 1, 2
_SHARES = 1.0, 0.8, 0.6, 0.4, 0.25, 0.12, 0.04, 0.0  # by which multipliers may be weakened


class Tile(NamedTuple):
    """e^{jφ} lies in `polygon`, about `phasor`, and √p from `low` to `high`."""

    polygon: tuple[complex, complex, complex, complex]
    phasor: complex
    low: float
    high: float


@helper
def _solve(cost: ClassCost, tile: Tile, plan: Proposal) -> float:
    """The best multipliers at the tile's middle phase, in row `_WARM`. Returns p."""
    multipliers, turned = plan.multipliers[_WARM], times(tile.phasor.conjugate(), 2.0)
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
    """Put the tile's λ in row 0 of the plan. Say whether to KEEP the tile, or how to split it."""
    power, found, free = _solve(cost, tile, plan), plan.multipliers[_WARM], free_power(cost)
    total, paid, energy, phase_term, phase_slope = summed_terms(found, plan)
    demand = total * cost.threshold
    phase_term, phase_slope = times(phase_term, 2.0), times(phase_slope, 2.0)
    rise = demand / (tile.low + tile.high)
    base = tile.low * (demand - rise * tile.low) - paid
    sag = demand * math.sqrt(power) - paid - base - rise * power
    here = cost.curvature * (power - free) ** 2 + base + rise * power - energy
    here -= dot(tile.phasor.conjugate(), phase_term + times(phase_slope, power))
    if here + sag < plan.curves[BEST, COST]:
        plan.curves[BEST, COST], plan.curves[BEST, POWER] = here + sag, power
        plan.phasors[BEST] = tile.phasor
        for a in range(found.size):
            plan.multipliers[BEST, a] = found[a]
    best = plan.curves[BEST, COST]
    # Multipliers stronger than the cheapest point's make the cost vary from corner to corner.
    strength, allowed = math.sqrt(max(energy, 0.0)), math.sqrt(max(best, 0.0))
    chosen, most, plain = 0.0, -math.inf, -math.inf
    for share in _SHARES:
        value = math.inf
        for vertex in tile.polygon:
            slope = share * (rise - dot(vertex.conjugate(), phase_slope))
            at = min(max(free - 0.5 * slope / cost.curvature, tile.low**2), tile.high**2)
            own = cost.curvature * (at - free) ** 2 + slope * at
            value = min(value, own - share * dot(vertex.conjugate(), phase_term))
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
