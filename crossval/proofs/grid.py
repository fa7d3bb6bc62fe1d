"""Proving a lower bound over every array of a rail with steps."""

from dataclasses import replace
from importlib import import_module

from crossval.files.proof_file import resumed
from crossval.proofs.driver import Proof
from crossval.proofs.result import STALLS, BestDesign, Bound, Ending
from crossval.proofs.settings import ProofSettings, Target
from crossval.referee.rounding import ceiling_db
from crossval.running.proof_pool import Pool
from solvers.certificate.grid.record import GridCertificate
from solvers.certificate.record import Stall
from solvers.methods.registry import load_built_in, run_built_in
from solvers.problem import Array, Design, Problem, Solution, Status, Task
from solvers.problem.clock import Clock

_SEARCH_SHARE = 0.4  # of the time left, for a search of the positions or of one array's waveform


class GridProof(Proof):
    """A stored proof for radar alone is a start for ISAC."""

    def __init__(self, task: Task, target_db: Target, settings: ProofSettings) -> None:
        super().__init__(task, target_db, settings)
        empty = GridCertificate(task.instance, problem=task.problem)
        self._kept = resumed(settings.out, empty, settings.force)
        if self._kept.problem is not task.problem:
            self._kept = replace(self._kept, problem=task.problem, positions=None)
        self.is_resumed = self._kept.islr > 0

    def load(self) -> None:
        load_built_in("decomposition")
        import_module("solvers.certificate.grid.prover")

    def certificate(self) -> GridCertificate:
        return self._kept

    def run(self, pool: Pool) -> Bound:
        from solvers.certificate.grid.prover import GridProver
        from solvers.certificate.relaxation import within_reach

        best = self.best
        if self._kept.positions is not None:
            self._solve(self._kept.positions)
        if best.design is None:
            self.settings.progress(f"Searching the grid for the best {best.problem} design")
            if (solution := self._solve(None)).status is Status.INFEASIBLE:
                return self.infeasible(solution)
            if best.design is None:
                return self._without_design(pool, solution.message)
        prover = GridProver(self._kept, self._relaxed_db(best.design), pool, self._keep)

        def reachable_db(record_db: float) -> float:
            return within_reach(self.target_db, best.islr_db)(record_db)

        stall = prover.climb(reachable_db, self._offer, self.clock)
        reached = self.result(Ending.REACHED)
        if reached.lower_bound_db >= self.target_db(reached.islr_db):
            return reached
        if reached.lower_bound_db >= reachable_db(prover.record_db):
            stall = Stall.LIMITS
        elif stall is None:
            return self.out_of_time()
        message = STALLS[stall].format(ceiling=ceiling_db(prover.record_db))
        if stall is Stall.MIXING:
            message = (
                "On one array, the proof cannot go higher. It treats each resource element as if "
                "it could mix waveforms."
            )
        return self.result(Ending.STALLED, message, stall)

    def _without_design(self, pool: Pool, message: str) -> Bound:
        """Screen the arrays up to the ISLR of any one beam, which leaves the radar-only bound."""
        from solvers.certificate.grid.prover import GridProver

        step = self.task.instance.position_step_wavelengths
        stepped = replace(self.task.instance.without_limits, position_step_wavelengths=step)
        radar, seconds = BestDesign(stepped, Problem.RADAR), _SEARCH_SHARE * self.clock.remaining
        search = Task(stepped, None, Problem.RADAR, time_limit_s=seconds)
        radar.offer(run_built_in("decomposition", search).design)
        if radar.design is not None:
            GridProver(self._kept, radar.islr_db, pool, self._keep)
        return self.result(Ending.NO_FEASIBLE_DESIGN, f"{message} This is the radar-only bound.")

    def _relaxed_db(self, design: Design) -> float:
        """The least ISLR that the proof cannot exclude at this design's positions."""
        from solvers.certificate.relaxation import relaxed_at, tightened

        task, clock = self.task, Clock(_SEARCH_SHARE * self.clock.remaining)
        if not task.instance.has_waveform_limits:
            return self.best.islr_db
        relaxed = tightened(relaxed_at(task.instance, design.positions, task.problem, clock), clock)
        return min(relaxed.islr_db, self.best.islr_db)

    def _solve(self, positions: Array | None) -> Solution:
        seconds = max(_SEARCH_SHARE * self.clock.remaining, 1.0)
        task = replace(self.task, positions=positions, start=None, time_limit_s=seconds)
        solution = run_built_in("decomposition", task)
        self.best.offer(solution.design)
        return solution

    def _offer(self, relaxed: Design) -> None:
        self.best.offer(relaxed)
        if self.task.instance.has_waveform_limits:
            self._solve(relaxed.positions)

    def _keep(self, certificate: GridCertificate, text: str) -> None:
        design = self.best.design
        self._kept = replace(certificate, positions=None if design is None else design.positions)
        self.saver.save_if_due(self._kept)
        self.settings.progress(text)
