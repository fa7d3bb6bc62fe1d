"""One attempt to cover the whole root box at one level."""

from collections.abc import Callable

import numpy as np

from solvers.certificate import boxes
from solvers.certificate.boxes import BoxSearch
from solvers.certificate.cuts import CutPool
from solvers.certificate.deepening import CutFinder, Obstacle
from solvers.certificate.record import Cover, Stall
from solvers.problem import Array
from solvers.problem.clock import Clock

_BOXES_PER_CALL = 2000  # bounds the delay before Ctrl-C or the time limit is noticed
_MAX_DEPTH = 400
MAX_NODES = 2**23  # bounds memory and the size of the saved certificate
MAX_BYTES = 2**28
MAX_CUTS = 2**18


def cover_level(
    pool: CutPool, finder: CutFinder, clock: Clock, tick: Callable[[], None]
) -> Cover | Obstacle | Stall | None:
    """Branch on boxes, adding cuts to `pool` where none helps. None if time runs out."""
    pool.aim_at(finder.energy_ratio, finder.branched)
    tree = _root(pool.reduction.reach[: 2 * finder.branched], len(pool))
    while not clock.expired:
        if (
            tree.counters[boxes.NODES] + _BOXES_PER_CALL >= MAX_NODES
            or len(pool) >= MAX_CUTS
            or pool.bytes_held > MAX_BYTES
        ):
            return Stall.SIZE
        tick()
        outcome = boxes.advance(pool.claims, tree, finder.energy_ratio, _BOXES_PER_CALL)
        nodes, leaves = tree.counters[boxes.NODES], tree.counters[boxes.LEAVES]
        if outcome == boxes.COVERED:
            return pool.cover(
                tree.splits[:nodes], tree.leaf_cuts[:leaves], tree.leaf_weights[:leaves]
            )
        if outcome == boxes.TOO_DEEP:
            return Stall.ACCURACY
        if outcome == boxes.NEEDS_CUT:
            row = pool.add_copy(tree.point) if finder.can_be_lit(tree.point) else None
            if row is None:
                nearby = pool.hints_for(tree.leaf_cuts[leaves], tree.leaf_weights[leaves])
                found = finder.around(tree.point, nearby, clock)
                if isinstance(found, Obstacle):
                    return None if clock.expired else found
                row = pool.add(found)
            # Every enclosing box may use the new cut, so it goes in front of all their prefixes.
            tree = tree._replace(order=np.append(row, tree.order))
            tree.spans[:] += 1
    return None


def _root(reach: Array, cuts: int) -> BoxSearch:
    stack = np.empty((_MAX_DEPTH, 2, reach.size))
    stack[0] = -reach, reach
    leaves = MAX_NODES // 2 + 1, reach.size + 1
    return BoxSearch(
        stack,
        np.full(_MAX_DEPTH, cuts, np.int64),
        np.arange(1, cuts + 1, dtype=np.int64),
        np.array([1, 0, 0, 0], np.int64),
        np.empty(MAX_NODES, np.int8),
        np.empty(leaves, np.int32),
        np.empty(leaves, np.uint16),
        np.empty(reach.size),
    )
