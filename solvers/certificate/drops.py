"""How much of each direction a cut should drop.

Dropping stretches a cut along that direction, by making it less concave. It costs depth, because
the classes' spread in that direction is no longer charged in full.
"""

import math

import numpy as np

from solvers.problem import Array
from solvers.problem.compiled import helper, kernel

_STEPS = 24  # candidates for each direction
_SHRINK = 0.75  # from one candidate's concavity to the next


@helper
def _loss(spread: float, drop: float, stiffness: float) -> float:
    """What a drop costs, if the classes spread further as it gets cheaper."""
    return spread * drop / (1 - drop / stiffness)


@kernel("(f8[::1], f8[::1], f8[::1])")
def without_drops(seen: Array, drops: Array, stiffness: Array) -> tuple[Array, float]:
    """From a sweep's spreads: what they would be with no drops, and the depth that those cost."""
    spreads, cost = np.empty(drops.size), 0.0
    for i in range(drops.size):
        spreads[i] = seen[i] * (1 - drops[i] / stiffness[i]) ** 2
        cost += _loss(spreads[i], drops[i], stiffness[i])
    return spreads, cost


@kernel("(f8, f8[::1], f8[::1], f8[::1], f8[::1], f8)")
def best_drops(
    depth: float,
    spreads: Array,
    stiffness: Array,
    limits: Array,
    extents: Array,
    energy_ratio: float,
) -> tuple[Array, float]:
    """The drops that maximise a cut's volume, and the depth that they should leave of `depth`.

    A radius counts only up to that direction's squared extent, in `extents`, and no drop exceeds
    its entry in `limits`.
    """
    drops, left = np.zeros(spreads.size), depth
    for turn in range(2 * drops.size if depth > 0 else 0):
        i = drops.size - 1 - turn % drops.size
        left += _loss(spreads[i], drops[i], stiffness[i])
        most, best, concavity = limits[i], -np.inf, energy_ratio
        kept = 0.0
        for _ in range(_STEPS):
            drops[i] = min(energy_ratio - concavity, most)
            rest = left - _loss(spreads[i], drops[i], stiffness[i])
            if rest <= 0:
                break
            volume = 0.0
            for k in range(drops.size):
                volume -= math.log((energy_ratio - drops[k]) / rest + 1 / extents[k])
            if volume > best:
                best, kept = volume, drops[i]
            if drops[i] == most:
                break
            concavity *= _SHRINK
        drops[i] = kept
        left -= _loss(spreads[i], kept, stiffness[i])
    return drops, left
