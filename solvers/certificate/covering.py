"""One attempt to cover the whole root box at one level."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from solvers.certificate import boxes
from solvers.certificate.cuts import CutPool
from solvers.certificate.multipliers import Attempt, Start, best_cut, fresh_start
from solvers.certificate.record import JENSEN, Cover
from solvers.certificate.reduction import Reduction
from solvers.problem import Array
from solvers.problem.clock import Clock

_BOXES_PER_CALL = 2000  # bounds the delay before Ctrl-C or the time limit is noticed
_MAX_DEPTH = 400
MAX_NODES = 2**23  # bounds memory and the size of the saved certificate


@dataclass(frozen=True, eq=False)
class Obstacle:
    """A centre whose ball is empty, so that these directions cannot prove this level."""

    centre: Array
    attempt: Attempt


def cover_level(
    reduction: Reduction,
    pool: CutPool,
    level: float,
    finest: float,
    guess: Array,
    threads: int,
    clock: Clock,
    tick: Callable[[], None],
) -> Cover | Obstacle | None:
    """Branch on boxes, adding cuts to `pool` where none helps. None if time or room runs out.

    `finest` is the least depth of ball that is worth resolving.
    """
    axes = reduction.reach.size
    pool.widen(axes)
    stack = np.empty((_MAX_DEPTH, 2, axes))
    stack[0] = -reduction.reach, reduction.reach
    counters, point = np.array([1, 0, 0, 0]), np.empty(axes)
    order, spans = np.arange(len(pool)), np.full(_MAX_DEPTH, len(pool))
    tree = np.empty(MAX_NODES, np.int8)
    leaf_cuts = np.empty((MAX_NODES // 2 + 1, axes + 1), np.int32)
    leaf_weights = np.empty(leaf_cuts.shape, np.uint16)
    while not clock.expired and counters[boxes.NODES] + _BOXES_PER_CALL < MAX_NODES:
        tick()
        depths = pool.depths(level)
        outcome = boxes.advance(
            stack,
            spans,
            order,
            counters,
            tree,
            leaf_cuts,
            leaf_weights,
            reduction.jensen,
            level,
            pool.centres,
            pool.offsets,
            depths,
            point,
            _BOXES_PER_CALL,
        )
        leaves = counters[boxes.LEAVES]
        if outcome == boxes.COVERED:
            nodes = tree[: counters[boxes.NODES]]
            return _pack(reduction, pool, nodes, leaf_cuts[:leaves], leaf_weights[:leaves])
        if outcome == boxes.TOO_DEEP:
            break
        if outcome == boxes.NEEDS_CUT:
            centre = level * point
            start = _start_from_neighbours(
                reduction, pool, depths, leaf_cuts[leaves], leaf_weights[leaves], guess
            )
            attempt = best_cut(reduction, centre, level, start, finest, threads, clock)
            if centre @ centre / level + attempt.offset <= 0:
                return None if clock.expired else Obstacle(centre, attempt)
            order, spans = np.append(len(pool), order), spans + 1
            pool.add(centre, attempt)
            guess = attempt.cut.sweep.x
    return None


def _start_from_neighbours(
    reduction: Reduction, pool: CutPool, depths: Array, cuts: Array, weights: Array, guess: Array
) -> Start:
    """The depth, multipliers and curvature that the cuts around a point suggest."""
    near, weights = cuts[cuts != JENSEN] - 1, weights[cuts != JENSEN]
    if not near.size:
        return fresh_start(reduction, guess)
    hint = weights @ pool.hints[near] / weights.sum()
    return Start(float(depths[near].min()), hint, pool.curvatures[near[weights.argmax()]], guess)


def _pack(reduction: Reduction, pool: CutPool, tree: Array, cuts: Array, weights: Array) -> Cover:
    """Keep only the cuts that some leaf uses."""
    is_used = np.zeros(len(pool) + 1, bool)
    is_used[cuts] = is_used[JENSEN] = True
    used = is_used[1:]
    return Cover(
        reduction.directions,
        reduction.jensen,
        reduction.cap,
        pool.centres[used],
        pool.multipliers[used],
        pool.offsets[used],
        pool.tolerances[used],
        tree.copy(),
        (np.cumsum(is_used, dtype=np.int32) - 1)[cuts],
        weights.copy(),
    )
