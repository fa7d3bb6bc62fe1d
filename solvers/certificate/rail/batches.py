"""A piece of a proof that any thread, process or cluster can do."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from solvers.certificate.rail.radar import search as radar
from solvers.certificate.rail.space import (
    all_gaps,
    all_positions,
    remembered,
    space_of,
    tolerant_floor,
)
from solvers.certificate.rail.tree import BoxOutcome, Lead, Subtree
from solvers.problem import Array, Instance, Problem
from solvers.problem.clock import Clock
from solvers.problem.radar_beam import radar_model

if TYPE_CHECKING:
    from solvers.certificate.rail.isac.series import SeriesModel

_CORNERS_PER_CALL = 2**22  # bounds the delay before the clock is looked at


class Levels(NamedTuple):
    """Linear ISLRs, as in `radar.Goal`. The ISAC problem uses only `enough`, and `stubborn` makes
    it work much longer on a box where that level seems false."""

    enough: float
    clear: float
    blocking: float
    stubborn: bool = False


class BoxBatch(NamedTuple):
    """Prove `levels` on as many of `boxes` (count, 2, axes) as `seconds` allow, first to last."""

    instance: Instance
    problem: Problem
    levels: Levels
    boxes: Array
    seconds: float

    @property
    def python_seconds(self) -> float:
        """Radar's kernel runs without Python's lock. Much of an ISAC cut is Python."""
        return self.seconds if self.problem is Problem.ISAC else 0.0

    def prove(self) -> "Reply":
        return _radar(self) if self.problem is Problem.RADAR else _isac(self)


class Reply(NamedTuple):
    """One subtree for each box that was begun, the work done, and the best array met."""

    subtrees: list[Subtree]
    work: float
    lead: Lead


class ProofPool(Protocol):
    """Proves batches side by side."""

    def slots(self) -> int: ...

    def run(self, batches: Sequence[BoxBatch]) -> list[Reply]: ...


def root_box(instance: Instance, problem: Problem) -> Array:
    """Holds every design that the referee accepts. Each proof's search.py names the axes."""
    if problem is Problem.RADAR:
        return all_gaps(instance)
    floor = tolerant_floor(radar_model(instance, np.zeros(instance.n_tx)))
    beams = np.repeat([[-1.0], [1.0]], 2 * instance.n_tx - 2, axis=1)
    return np.hstack([all_positions(instance), [[floor], [1.0]], beams])


def radar_search(instance: Instance, levels: Levels) -> Callable[[Array, int, bool], Reply]:
    """A function that searches one box of gaps, given the most boxes to test and `Goal.mirror`."""
    space, work = space_of(instance), radar.new_work(instance.n_tx)
    limits = all_positions(instance, anywhere=True)

    def search(box: Array, boxes: int, mirror: bool) -> Reply:
        goal = radar.Goal(levels.clear, levels.enough, levels.blocking, boxes, mirror)
        outcome, nodes, leaves, tested = radar.search(space, box, limits, goal, work)
        subtree = Subtree(
            BoxOutcome(outcome), work.splits[:nodes].copy(), work.levels[:leaves].copy()
        )
        return Reply(
            [subtree], tested, Lead(work.best_array[-1], work.best_array[:-1] + instance.rail[0])
        )

    return search


def _radar(batch: BoxBatch) -> Reply:
    search = radar_search(batch.instance, batch.levels)
    boxes, replies = max(_CORNERS_PER_CALL >> max(batch.instance.n_tx, 7), 100), []
    for box in Clock(batch.seconds).while_running(batch.boxes):
        replies.append(search(box, boxes, True))
        if replies[-1].subtrees[0].outcome is BoxOutcome.BLOCKED:
            break
    lead = min((reply.lead for reply in replies), key=lambda lead: lead.ratio)
    return Reply([r.subtrees[0] for r in replies], sum(r.work for r in replies), lead)


def _isac(batch: BoxBatch) -> Reply:
    from solvers.certificate.rail.isac.search import IsacSearch

    search = IsacSearch(
        series_model(batch.instance),
        space_of(batch.instance),
        batch.levels.enough,
        batch.levels.stubborn,
    )
    clock, subtrees = Clock(batch.seconds), []
    with np.errstate(all="ignore"):  # a choice that has gone astray only makes a cut fail
        for box in clock.while_running(batch.boxes):
            subtrees.append(search.cover(box, lambda: clock.expired))
            if subtrees[-1].outcome is BoxOutcome.BLOCKED:
                break
    return Reply(subtrees, search.work, search.lead)


@remembered(lambda instance: instance.exact_text)
def series_model(instance: Instance) -> "SeriesModel":
    from solvers.certificate.rail.isac.series import SeriesModel

    return SeriesModel(instance)
