"""One round of a proof: deal out a tree's open leaves, and graft on what comes back."""

from typing import NamedTuple

import numpy as np

from solvers.certificate.rail.batches import BoxBatch, Levels, ProofPool, root_box
from solvers.certificate.rail.record import Tree
from solvers.certificate.rail.tree import BoxOutcome, Lead, grown, leaf_boxes
from solvers.problem import Instance, Problem
from solvers.problem.clock import Clock

_LEAVES_PER_BATCH = 4096
_NEIGHBOURS = 64  # leaves that stay together, so that each starts from the one before
_SHORTEST_S, _LONGEST_S = 0.2, 4.0  # a kill loses at most one round
_FEW, _SHORT_S = 32, 0.7  # with so few leaves for each worker, a round is this short
_SHARE = 0.25  # of the time so far


class Round(NamedTuple):
    tree: Tree
    lead: Lead
    blocked: bool
    open_leaves: int


def advance(
    instance: Instance, problem: Problem, tree: Tree, levels: Levels, pool: ProofPool, clock: Clock
) -> Round:
    """Work on the leaves below `levels.enough`, of which there must be one."""
    slots, waiting = pool.slots(), np.flatnonzero(tree.levels < levels.enough)
    waiting = waiting[: slots * _LEAVES_PER_BATCH]
    seconds = min(max(_SHARE * clock.elapsed, _SHORTEST_S), _LONGEST_S, clock.remaining)
    if waiting.size < 2 * slots:
        seconds = min(seconds, _SHORTEST_S)
    elif waiting.size < _FEW * slots:  # one worker may run out of leaves, and wait
        seconds = min(seconds, _SHORT_S)
    boxes = leaf_boxes(tree, root_box(instance, problem), waiting)
    workers = (
        np.arange(waiting.size) // np.clip(waiting.size // (16 * slots), 1, _NEIGHBOURS) % slots
    )
    dealt = [np.flatnonzero(workers == worker) for worker in np.unique(workers)]
    replies = pool.run([BoxBatch(instance, problem, levels, boxes[own], seconds) for own in dealt])
    subtrees = {
        int(waiting[place]): subtree
        for own, reply in zip(dealt, replies, strict=True)
        for place, subtree in zip(own, reply.subtrees, strict=False)
    }
    tree = grown(tree, subtrees, sum(reply.work for reply in replies))
    return Round(
        tree,
        min((reply.lead for reply in replies), key=lambda lead: lead.ratio),
        any(subtree.outcome is BoxOutcome.BLOCKED for subtree in subtrees.values()),
        int(np.count_nonzero(tree.levels < levels.enough)),
    )
