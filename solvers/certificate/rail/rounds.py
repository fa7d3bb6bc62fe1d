"""One round of a proof: deal out a tree's open leaves, and graft on what comes back."""

from typing import NamedTuple

import numpy as np

from solvers.certificate.rail.batches import Crew, Levels, Order, root_box
from solvers.certificate.rail.record import Tree
from solvers.certificate.rail.tree import Lead, Outcome, grown, leaf_boxes
from solvers.problem import Instance, Problem
from solvers.problem.clock import Clock

_LEAVES_PER_ORDER = 4096
_NEIGHBOURS = 64  # leaves that stay together, so that each starts from the one before
_SHORTEST_S, _LONGEST_S = 0.2, 4.0  # a kill loses at most one round
_SHARE = 0.25  # of the time so far


class Round(NamedTuple):
    tree: Tree
    lead: Lead
    blocked: bool
    open_leaves: int


def advance(
    instance: Instance, problem: Problem, tree: Tree, levels: Levels, crew: Crew, clock: Clock
) -> Round:
    """Work on the leaves below `levels.enough`, of which there must be one."""
    slots, waiting = crew.slots(), np.flatnonzero(tree.levels < levels.enough)
    waiting = waiting[: slots * _LEAVES_PER_ORDER]
    seconds = min(max(_SHARE * clock.elapsed, _SHORTEST_S), _LONGEST_S, clock.remaining)
    if waiting.size < 2 * slots:
        seconds = min(seconds, _SHORTEST_S)
    boxes = leaf_boxes(tree, root_box(instance, problem), waiting)
    hands = np.arange(waiting.size) // np.clip(waiting.size // (16 * slots), 1, _NEIGHBOURS) % slots
    dealt = [np.flatnonzero(hands == hand) for hand in np.unique(hands)]
    replies = crew.run([Order(instance, problem, levels, boxes[own], seconds) for own in dealt])
    subtrees = {
        int(waiting[place]): subtree
        for own, reply in zip(dealt, replies, strict=True)
        for place, subtree in zip(own, reply.subtrees, strict=False)
    }
    tree = grown(tree, subtrees, sum(reply.work for reply in replies))
    return Round(
        tree,
        min((reply.lead for reply in replies), key=lambda lead: lead.ratio),
        any(subtree.outcome is Outcome.BLOCKED for subtree in subtrees.values()),
        int(np.count_nonzero(tree.levels < levels.enough)),
    )
