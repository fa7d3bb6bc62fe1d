"""Certifying some of the arrays that survive the screen, in any thread, process or cluster."""

from typing import NamedTuple

import numpy as np

from solvers.certificate.prover import Prover
from solvers.certificate.record import Certificate, Stall
from solvers.certificate.relaxation import relaxed_at, tightened
from solvers.positions.grid import positions_of
from solvers.problem import Array, Design, Instance, Problem
from solvers.problem.clock import Clock

_NEW_RECORD_DB = 1e-3
_ROOM_DB = 3.0  # the most that the prover is told lies between the level and the best design


class ArrayBatch(NamedTuple):
    """Begin as many of `arrays` (count, n_tx), in steps, as `seconds` allow, first to last.

    Each is proven to `level_db`, but no nearer than `margin_db` to its own optimum. `record_db` is
    the least relaxed optimum known on any array. All work ends after `most_seconds`.
    """

    instance: Instance
    problem: Problem
    arrays: Array
    level_db: float
    margin_db: float
    record_db: float
    seconds: float
    most_seconds: float

    @property
    def python_seconds(self) -> float:
        return self.seconds if self.problem is Problem.ISAC else 0.0

    def prove(self) -> list["Outcome"]:
        """One outcome for each array that was begun. A record lowers the level, so it ends this."""
        outcomes, clock = [], Clock(self.most_seconds)
        for steps in Clock(self.seconds).while_running(self.arrays):
            outcomes.append(_prove(self, positions_of(self.instance, steps), clock))
            if outcomes[-1].record:
                break
        return outcomes


class Outcome(NamedTuple):
    """For one array. `record` is a relaxed design below `record_db`, and its ISLR."""

    certificate: Certificate
    stall: Stall | None = None
    record: tuple[Design, float] | None = None


def _prove(batch: ArrayBatch, positions: Array, clock: Clock) -> Outcome:
    relaxed = relaxed_at(batch.instance, positions, batch.problem, clock)
    if relaxed.islr_db < batch.record_db + max(batch.margin_db, _NEW_RECORD_DB):
        relaxed = tightened(relaxed, clock)
    if relaxed.islr_db < batch.record_db - _NEW_RECORD_DB:
        return Outcome(relaxed.certificate, record=(relaxed.design, relaxed.islr_db))
    level_db = min(batch.level_db, relaxed.islr_db - batch.margin_db)
    if relaxed.certificate.islr_db >= level_db:
        return Outcome(relaxed.certificate)
    if batch.problem is Problem.RADAR:
        return Outcome(relaxed.certificate, Stall.ROUNDING)
    prover = Prover(
        relaxed.certificate, relaxed.design, min(relaxed.islr_db, level_db + _ROOM_DB), 1
    )
    with np.errstate(all="ignore"):  # on an infeasible array, the prices of power have no limit
        stall = prover.climb(lambda _: level_db, clock, lambda _: None)
    if prover.design and prover.upper_db < batch.record_db - _NEW_RECORD_DB:
        return Outcome(prover.certificate, record=(prover.design, prover.upper_db))
    return Outcome(prover.certificate, stall)
