"""Proving a lower bound at one array."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from crossval.proofs.result import (
    INTERRUPTED,
    STALLS,
    TIME_UP,
    BestDesign,
    Bound,
    Ending,
    after_loading,
    deadline,
    with_ignored_limits,
)
from crossval.proofs.settings import Progress
from crossval.referee.rounding import ceiling_db
from crossval.referee.verdict import checked_bound
from crossval.running.compile_ahead import FOR_ONE_ARRAY, compiling_ahead
from crossval.running.machine import checked_jobs
from solvers.certificate.eigenvalue import eigenvalue_bound
from solvers.certificate.record import Certificate, Stall
from solvers.certificate.support import require_support
from solvers.methods.registry import load_built_in, run_built_in
from solvers.problem import Array, Problem, Solution, Status, Task
from solvers.problem.clock import Clock, TimeUp
from solvers.problem.radar_beam import radar_model

if TYPE_CHECKING:
    from solvers.certificate.prover import Prover


def prove_at_positions(
    task: Task,
    target_db: Callable[[float], float],
    progress: Progress,
    jobs: int | None = None,
    *,
    is_searched: bool = False,
) -> Bound:
    """Raise the bound to `target_db(best known ISLR)`.

    `task.start` is a design to beat. With `is_searched`, it is our own search's result.
    """
    require_support(task.instance, any_positions=False)
    proof, loading = _Proof(task, is_searched), Clock()
    try:
        progress("Loading the solvers (the first run compiles them)")
        with compiling_ahead(FOR_ONE_ARRAY, jobs):
            import_module("solvers.element.sweep")
            load_built_in("decomposition")
            import_module("solvers.certificate.prover")
        task = after_loading(task, loading)
        # BLAS would only fight the sweep's own threads.
        with threadpool_limits(1), deadline(task).enforced():
            result = proof.run(task.time_limit_s, target_db, progress, checked_jobs(jobs))
    except TimeUp as stop:
        result = proof.out_of_time(getattr(stop, "positions", None))
    except KeyboardInterrupt:
        if proof.positions is None:
            raise
        result = proof.result(Ending.INTERRUPTED, INTERRUPTED)
    return with_ignored_limits(result)


class _Proof:
    def __init__(self, task: Task, is_searched: bool) -> None:
        self._is_searched = is_searched
        self._task, self._clock, self.positions = task, Clock(), task.positions
        self._best = BestDesign(task.instance, task.problem)
        self._prover: Prover | None = None
        self._weighted: Certificate | None = None
        self._best.offer(task.start)

    def run(
        self, seconds: float, target_db: Callable[[float], float], progress: Progress, threads: int
    ) -> Bound:
        from solvers.certificate.prover import Prover
        from solvers.certificate.relaxation import relaxed_at, tightened, within_reach

        task = self._task
        self._clock = clock = Clock(seconds)
        progress("Searching for the best design")
        search = replace(task, start=None, time_limit_s=max(clock.remaining / 2, 1.0))
        solution = (
            Solution(Status.SOLVED) if self._is_searched else run_built_in("decomposition", search)
        )
        if self.positions is None and solution.design is not None:
            self.positions = solution.design.positions
        self._best.offer(solution.design)
        if solution.status is Status.INFEASIBLE or self.positions is None:
            where = np.zeros(0) if self.positions is None else self.positions
            proven, needed = solution.status is Status.INFEASIBLE, solution.required_budget_w
            status = Ending.INFEASIBLE if proven else Ending.NO_FEASIBLE_DESIGN
            return Bound.unproven(
                where, status, solution.message, seconds=clock.elapsed, required_budget_w=needed
            )
        if self._best.design is None:
            return self.result(
                Ending.NO_FEASIBLE_DESIGN, f"{solution.message} This is the eigenvalue bound."
            )
        start, top_db, level_db = self._best.design, self._best.islr_db, target_db
        if task.instance.has_waveform_limits:
            progress("Solving the problem that the proof can bound")
            solving = Clock(clock.remaining / 3)
            relaxed = tightened(
                relaxed_at(task.instance, self.positions, task.problem, solving), solving
            )
            self._weighted, level_db = relaxed.certificate, within_reach(target_db, top_db)
            if relaxed.islr_db < top_db:
                start, top_db = relaxed.design, relaxed.islr_db
        stall: Stall | None = Stall.ROUNDING
        if task.problem is Problem.ISAC:
            self._prover = Prover(self._certificate(), start, top_db, threads)
            stall = self._prover.climb(level_db, clock, lambda state: progress(str(state)))
            top_db = self._prover.upper_db
        reached = self.result(Ending.REACHED, "")
        if reached.lower_bound_db >= target_db(reached.islr_db):
            return reached
        if task.instance.has_waveform_limits and reached.lower_bound_db >= level_db(top_db):
            stall = Stall.LIMITS
        elif stall is None:
            return replace(reached, status=Ending.TIME_LIMIT, message=TIME_UP)
        if stall is Stall.MIXING and self._prover:
            top_db = self._prover.mixed_db
        message = STALLS[stall].format(ceiling=ceiling_db(top_db))
        return replace(reached, status=Ending.STALLED, message=message, stall=stall)

    def out_of_time(self, searched: Array | None) -> Bound:
        """What is known when a stage was cut short. The search may have chosen an array."""
        self.positions = searched if self.positions is None else self.positions
        if self.positions is None:
            message = "The time limit came before the search had an array. Raise --time-limit."
            return Bound.unproven(
                np.zeros(0), Ending.TIME_LIMIT, message, seconds=self._clock.elapsed
            )
        if self._best.design is None:
            message = f"{TIME_UP} No design was found by then, and this is the eigenvalue bound."
            return self.result(Ending.TIME_LIMIT, message)
        return self.result(Ending.TIME_LIMIT, TIME_UP)

    def result(self, status: Ending, message: str) -> Bound:
        assert self.positions is not None
        self._best.offer(self._prover.design if self._prover else None)
        certificate = self._certificate()
        return Bound(
            self.positions,
            checked_bound(certificate.islr_db, self._best.islr_db),
            self._best.islr_db,
            status,
            message,
            self._clock.elapsed,
            self._best.design,
            _certificate=certificate,
        )

    def _certificate(self) -> Certificate:
        assert self.positions is not None
        if self._prover:
            return self._prover.certificate
        if self._weighted:
            return self._weighted
        instance = self._task.instance
        islr, multiplier = eigenvalue_bound(radar_model(instance, self.positions))
        return Certificate(instance, self.positions, islr, multiplier, problem=self._task.problem)
