"""Proving a lower bound over every array of a rail with steps."""

import math
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from crossval.files.proof_file import Saver, resumed_grid
from crossval.proofs.result import (
    INTERRUPTED,
    STALLS,
    BestDesign,
    Bound,
    Ending,
    after_loading,
    deadline,
    time_up,
)
from crossval.proofs.settings import Progress, ProofSettings
from crossval.referee.rounding import ceiling_db
from crossval.referee.verdict import ALL_POSITIONS, checked_bound
from crossval.running.proof_pool import proof_pool
from solvers.certificate.grid.record import GridCertificate
from solvers.certificate.record import Stall
from solvers.methods.registry import load_built_in, run_built_in
from solvers.problem import Array, Design, InputError, Problem, Solution, Status, Task
from solvers.problem.clock import Clock, TimeUp

if TYPE_CHECKING:
    from solvers.certificate.grid.prover import ArrayPool

_SEARCH_SHARE = 0.4  # of the time left, for a search of the positions or of one array's waveform


def prove_over_grid(
    task: Task, target_db: Callable[[float], float], settings: ProofSettings, progress: Progress
) -> Bound:
    """Raise the bound to `target_db(best known ISLR)`. `task.start` is a design to beat."""
    proof, loading = _GridProof(task, settings, progress), Clock()
    try:
        progress("Loading the solvers (the first run compiles them)")
        load_built_in("decomposition")
        import_module("solvers.certificate.grid.prover")
        task = after_loading(task, loading)
        with (
            threadpool_limits(1),
            proof_pool(settings.jobs, settings.scheduler) as pool,
            deadline(task).enforced(),
        ):
            return proof.run(pool, target_db, task.time_limit_s)
    except TimeUp:
        return proof.result(Ending.TIME_LIMIT, time_up(settings.out))
    except KeyboardInterrupt:
        return proof.result(Ending.INTERRUPTED, INTERRUPTED)


class _GridProof:
    def __init__(self, task: Task, settings: ProofSettings, progress: Progress) -> None:
        self._task, self._out, self._progress = task, settings.out, progress
        self._certificate = resumed_grid(settings.out, task.instance, task.problem, settings.force)
        self._is_resumed = self._certificate.islr > 0
        self._clock, self._saver = Clock(), Saver(settings.out)
        self._best = BestDesign(task.instance, task.problem)
        self._best.offer(task.start)

    def run(self, pool: "ArrayPool", target_db: Callable[[float], float], seconds: float) -> Bound:
        from solvers.certificate.grid.prover import GridProver
        from solvers.certificate.relaxation import within_reach

        best = self._best
        self._clock = clock = Clock(seconds)
        if self._certificate.positions is not None:
            self._solve(self._certificate.positions)
        if best.design is None:
            self._progress(f"Searching the grid for the best {best.problem} design")
            if (solution := self._solve(None)).status is Status.INFEASIBLE:
                ending = self.result(Ending.INFEASIBLE, solution.message)
                needed = solution.required_budget_w
                return replace(
                    ending, lower_bound_db=math.nan, required_budget_w=needed, _certificate=None
                )
            if best.design is None:
                return self._without_design(pool, solution.message)
        prover = GridProver(self._certificate, self._relaxed_db(best.design), pool, self._keep)

        def level_db(record_db: float) -> float:
            return within_reach(target_db, best.islr_db)(record_db)

        stall = prover.climb(level_db, self._offer, clock)
        reached = self.result(Ending.REACHED, "")
        if reached.lower_bound_db >= target_db(reached.islr_db):
            return reached
        if reached.lower_bound_db >= level_db(prover.record_db):
            stall = Stall.LIMITS
        elif stall is None:
            return self.result(Ending.TIME_LIMIT, time_up(self._out))
        message = STALLS[stall].format(ceiling=ceiling_db(prover.record_db))
        if stall is Stall.MIXING:
            message = (
                "On one array, the proof cannot go higher. It treats each resource element as if "
                "it could mix waveforms."
            )
        return replace(self.result(Ending.STALLED, message), stall=stall)

    def result(self, status: Ending, message: str) -> Bound:
        best, lower_db = self._best, self._certificate.islr_db
        if self._is_resumed and lower_db > best.islr_db:
            raise InputError(f"{self._out} states a bound that a feasible design refutes")
        if self._is_resumed:
            message += f" Resumed from {self._out}, without checking its proof again."
        return Bound(
            np.zeros(0) if best.design is None else best.design.positions,
            checked_bound(lower_db, best.islr_db),
            best.islr_db,
            status,
            message.strip(),
            self._clock.elapsed,
            best.design,
            _certificate=self._certificate,
            scope=ALL_POSITIONS,
        )

    def _without_design(self, pool: "ArrayPool", message: str) -> Bound:
        """Screen the arrays up to the ISLR of any one beam, which leaves the radar-only bound."""
        from solvers.certificate.grid.prover import GridProver

        instance = self._task.instance
        radar = BestDesign(
            replace(
                instance.without_limits,
                position_step_wavelengths=instance.position_step_wavelengths,
            ),
            Problem.RADAR,
        )
        search = Task(radar.instance, None, Problem.RADAR, 0, _SEARCH_SHARE * self._clock.remaining)
        radar.offer(run_built_in("decomposition", search).design)
        if radar.design is not None:
            GridProver(self._certificate, radar.islr_db, pool, self._keep)
        return self.result(Ending.NO_FEASIBLE_DESIGN, f"{message} This is the radar-only bound.")

    def _relaxed_db(self, design: Design) -> float:
        """The least ISLR that the proof cannot exclude at this design's positions."""
        from solvers.certificate.relaxation import relaxed_at, tightened

        task, clock = self._task, Clock(_SEARCH_SHARE * self._clock.remaining)
        if not task.instance.has_waveform_limits:
            return self._best.islr_db
        relaxed = tightened(relaxed_at(task.instance, design.positions, task.problem, clock), clock)
        return min(relaxed.islr_db, self._best.islr_db)

    def _solve(self, positions: Array | None) -> Solution:
        seconds = max(_SEARCH_SHARE * self._clock.remaining, 1.0)
        task = replace(self._task, positions=positions, start=None, time_limit_s=seconds)
        solution = run_built_in("decomposition", task)
        self._best.offer(solution.design)
        return solution

    def _offer(self, relaxed: Design) -> None:
        self._best.offer(relaxed)
        if self._task.instance.has_waveform_limits:
            self._solve(relaxed.positions)

    def _keep(self, certificate: GridCertificate, text: str) -> None:
        design = self._best.design
        self._certificate = replace(
            certificate, positions=None if design is None else design.positions
        )
        self._saver.save_if_due(self._certificate)
        self._progress(text)
