"""Proving a lower bound at one array."""

from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

from crossval.proofs.driver import Proof
from crossval.proofs.result import STALLS, Bound, Ending
from crossval.proofs.settings import ProofSettings, Target
from crossval.referee.rounding import ceiling_db
from crossval.running.compile_ahead import FOR_ONE_ARRAY, compiling_ahead
from crossval.running.proof_pool import Pool
from solvers.certificate.eigenvalue import eigenvalue_bound
from solvers.certificate.record import Certificate, Stall
from solvers.methods.registry import load_built_in, run_built_in
from solvers.problem import Array, Problem, Solution, Status, Task
from solvers.problem.clock import Clock
from solvers.problem.radar_beam import radar_model

if TYPE_CHECKING:
    from solvers.certificate.prover import Prover


class FixedProof(Proof):
    """Without positions in the task, the array is the one that the search finds."""

    def __init__(self, task: Task, target_db: Target, settings: ProofSettings) -> None:
        super().__init__(task, target_db, settings)
        self._array = task.positions
        self._prover: Prover | None = None
        self._weighted: Certificate | None = None

    @property
    def positions(self) -> Array:
        return self.best.positions if self._array is None else self._array

    def load(self) -> None:
        with compiling_ahead(FOR_ONE_ARRAY, self.settings.jobs):
            import_module("solvers.element.sweep")
            load_built_in("decomposition")
            import_module("solvers.certificate.prover")

    def run(self, pool: Pool) -> Bound:
        from solvers.certificate.prover import Prover
        from solvers.certificate.relaxation import relaxed_at, tightened, within_reach

        task, best, progress = self.task, self.best, self.settings.progress
        solution = Solution(Status.SOLVED) if self.settings.is_searched else self._search()
        if solution.status is Status.INFEASIBLE:
            return self.infeasible(solution)
        if best.design is None:
            kept = "" if self._array is None else "This is the eigenvalue bound."
            return self.result(Ending.NO_FEASIBLE_DESIGN, f"{solution.message} {kept}")
        start, top_db, target_db = best.design, best.islr_db, self.target_db
        if task.instance.has_waveform_limits:
            progress("Solving the problem that the proof can bound")
            clock = Clock(self.clock.remaining / 3)
            relaxed = tightened(
                relaxed_at(task.instance, self.positions, task.problem, clock), clock
            )
            self._weighted, target_db = relaxed.certificate, within_reach(target_db, top_db)
            if relaxed.islr_db < top_db:
                start, top_db = relaxed.design, relaxed.islr_db
        stall: Stall | None = Stall.ROUNDING
        if task.problem is Problem.ISAC and (certificate := self.certificate()):
            self._prover = Prover(certificate, start, top_db, pool.slots())
            stall = self._prover.climb(target_db, self.clock, lambda state: progress(str(state)))
            top_db = self._prover.upper_db
        reached = self.result(Ending.REACHED)
        if reached.lower_bound_db >= self.target_db(reached.islr_db):
            return reached
        if task.instance.has_waveform_limits and reached.lower_bound_db >= target_db(top_db):
            stall = Stall.LIMITS
        elif stall is None:
            return self.out_of_time()
        if stall is Stall.MIXING and self._prover:
            top_db = self._prover.mixed_db
        return self.result(Ending.STALLED, STALLS[stall].format(ceiling=ceiling_db(top_db)), stall)

    def out_of_time(self, searched: Array | None = None) -> Bound:
        self._array = searched if self._array is None else self._array
        message = "Stopped by the time limit."
        if self._array is None:
            message = "The time limit came before the search had an array. Raise --time-limit."
        elif self.best.design is None:
            message += " No design was found by then, and this is the eigenvalue bound."
        return self.result(Ending.TIME_LIMIT, message)

    def certificate(self) -> Certificate | None:
        if self._prover:
            self.best.offer(self._prover.design)
            return self._prover.certificate
        if self._weighted or self._array is None:
            return self._weighted
        instance = self.task.instance
        islr, multiplier = eigenvalue_bound(radar_model(instance, self._array))
        return Certificate(instance, self._array, islr, multiplier, problem=self.task.problem)

    def _search(self) -> Solution:
        self.settings.progress("Searching for the best design")
        search = replace(self.task, start=None, time_limit_s=max(self.clock.remaining / 2, 1.0))
        solution = run_built_in("decomposition", search)
        if self._array is None and solution.design is not None:
            self._array = solution.design.positions
        self.best.offer(solution.design)
        return solution
