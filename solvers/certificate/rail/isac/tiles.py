"""A thorough lower bound on one class's cost, with one λ for each tile (ISAC proof, step 4).

A tile is a range of √p times an arc of φ. Where CI is costly, no one λ serves every p. On a tile,
√p is replaced by its chord.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from solvers.certificate.rail.isac.arcs import Polygon, polygon_of
from solvers.certificate.rail.isac.cell_log import (
    AROUND,
    RADIAL,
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
from solvers.certificate.rail.isac.propose_arcs import ClassCost, Proposal
from solvers.certificate.rail.isac.propose_tiles import ALONG, KEEP, Tile, judge
from solvers.element.cells import dot, square, times
from solvers.problem import Array
from solvers.problem.compiled import helper

_DEPTH = 48
_FIRST_ROOTS = 0.0, 0.7, 1.4, math.inf
_LAST_ROOT = 30.0  # the unbounded tile is not split beyond it
_PATIENCE = 60  # tiles after which the tolerance doubles
_MOST_TILES = 1000


class Stack(NamedTuple):
    """Tiles to do: the ends of each one's arc, anticlockwise, and of its range of √p."""

    edges: Array
    roots: Array


@register_jitable
def new_stack() -> Stack:
    return Stack(np.zeros((_DEPTH, 2), np.complex128), np.zeros((_DEPTH, 2)))


@helper
def _put(stack: Stack, top: int, first: complex, last: complex, low: float, high: float) -> None:
    stack.edges[top, 0], stack.edges[top, 1] = first, last
    stack.roots[top, 0], stack.roots[top, 1] = low, high


@helper
def _lower(
    shared: SharedTerms,
    polygon: Polygon,
    low: float,
    high: float,
    total: float,
    work: CornerScratch,
) -> None:
    """Lower `least` to the minimum over √p in [`low`, `high`] and e^{jφ} in `polygon`."""
    for end in range(2):
        demand, least = total * shared.thresholds[end] * (1 - ROUNDING), work.least[end]
        rise = demand / (low + high)
        base = demand * low - rise * low * low
        for vertex in polygon:
            turned = complex(2 * vertex.real, -2 * vertex.imag)
            for v in range(least.size):
                slope = work.linear[v] + rise - dot(turned, work.phase_slope[v])
                power = min(max(-0.5 * slope / shared.curvature[v], low * low), high * high)
                value = (shared.curvature[v] * power + slope) * power
                value += base + work.rest[v] - dot(turned, work.phase_term[v])
                least[v] = min(least[v], value if value > -1e100 else -math.inf)


@helper
def bound_on_tiles(
    shared: SharedTerms,
    cost: ClassCost,
    tolerance: float,
    plan: Proposal,
    stack: Stack,
    work: CornerScratch,
    log: CellLog,
) -> None:
    """Set `least` from tiles that cover the whole plane."""
    top, tiles, edge = -1, 0, 1 + 0j
    for _ in range(4):  # last first, since this is a stack
        for ring in range(len(_FIRST_ROOTS) - 1, 0, -1):
            top += 1
            _put(stack, top, edge * -1j, edge, _FIRST_ROOTS[ring - 1], _FIRST_ROOTS[ring])
        edge *= -1j
    reset(work)
    untouched = top
    while top >= 0:
        first, last = stack.edges[top, 0], stack.edges[top, 1]
        low, high = stack.roots[top, 0], stack.roots[top, 1]
        if top == untouched:  # log the splits that make this first tile
            untouched -= 1
            if low == 0 and last != 1:
                log_split(log, AROUND, last)
            if high < math.inf:
                log_split(log, RADIAL, high + 0j)
        middle = times(first + last, 1 / math.sqrt(square(first + last)))
        polygon, tiles = polygon_of(first, middle, last), tiles + 1
        tolerance *= 1 if tiles % _PATIENCE else 2
        verdict = judge(cost, Tile(polygon, middle, low, high), tolerance, plan)
        if verdict == KEEP or top + 1 == _DEPTH or tiles > _MOST_TILES or low > _LAST_ROOT:
            total = take_multipliers(
                cost.rows, cost.errors, plan.multipliers[0], plan.row_sum, work
            )
            _lower(shared, polygon, low, high, total, work)
            log_cell(log, middle, (0.0, 0.0), plan.multipliers[0])
            top -= 1
            continue
        if verdict == ALONG:
            root = (low + high) / 2 if high < math.inf else 1.5 * low
            log_split(log, RADIAL, root + 0j)
            _put(stack, top, first, last, root, high)
            _put(stack, top + 1, first, last, low, root)
        else:
            log_split(log, AROUND, middle)
            _put(stack, top, middle, last, low, high)
            _put(stack, top + 1, first, middle, low, high)
        top += 1
