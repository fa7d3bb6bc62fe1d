"""Proving a lower bound over every admissible array of a rail without steps."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from crossval.files.proof_file import Saver, resumed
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
from crossval.referee.verdict import ALL_POSITIONS, checked_bound
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import Stall
from solvers.methods.registry import load_built_in, run_built_in
from solvers.problem import Array, InputError, Problem, Solution, Status, Task, decibels
from solvers.problem.clock import Clock, TimeUp

if TYPE_CHECKING:
    from solvers.certificate.rail.batches import ProofPool
    from solvers.certificate.rail.prover import RailProver

_RADAR_GAP_DB = 0.25  # at most, as the start of an ISAC proof
_SEARCH_SHARE = 0.4  # of the time left, for a search of the positions
_LOCAL_SEARCH_S = 30.0
# A proof is begun if it seems to need at most so many time limits: without and with a file.
_PATIENCE, _PATIENCE_WITH_FILE = 2.0, 20.0
_ISAC_SEARCH = "solvers.certificate.rail.isac.search"
_WORTH_PROCESSES = range(5, 9)  # antennas; with fewer an ISAC proof is short, and with more is rare
_ONLY_APERTURE = (
    " The bound given follows from the rail's length alone. It holds for any number of antennas, "
    "so it may be far below the optimum."
)


class _Incumbent(BestDesign):
    @property
    def ratio(self) -> float:
        return 10 ** (self.islr_db / 10)

    @property
    def positions(self) -> Array:
        return np.zeros(0) if self.design is None else self.design.positions

    def try_near(self, positions: Array) -> None:
        from solvers.methods.nearby import design_near

        self.offer(design_near(self.instance, self.problem, positions, Clock(_LOCAL_SEARCH_S)))


def prove_over_rail(
    task: Task, target_db: Callable[[float], float], settings: ProofSettings, progress: Progress
) -> Bound:
    """Raise the bound to `target_db(best known ISLR)`, for an instance without limits.

    `task.start`, if given, stands for the result of the position search.
    """
    proof, loading = _RailProof(task, target_db, settings, progress), Clock()
    try:
        progress("Loading the solvers (the first run compiles them)")
        import_module("solvers.certificate.rail.prover")
        from crossval.running.proof_pool import proof_pool

        load_built_in("eigen")
        is_long = task.problem is Problem.ISAC and task.instance.n_tx in _WORTH_PROCESSES
        if task.problem is Problem.ISAC:
            import_module(_ISAC_SEARCH)
            load_built_in("decomposition")
        task = after_loading(task, loading)
        with (
            threadpool_limits(1),
            proof_pool(
                settings.jobs, settings.scheduler, load_ahead=_ISAC_SEARCH if is_long else None
            ) as pool,
            deadline(task).enforced(),
        ):
            result = proof.run(pool, task.time_limit_s)
    except TimeUp:
        result = proof.out_of_time()
    except KeyboardInterrupt:
        result = proof.result(Ending.INTERRUPTED, INTERRUPTED)
    return result


class _RailProof:
    def __init__(
        self,
        task: Task,
        target_db: Callable[[float], float],
        settings: ProofSettings,
        progress: Progress,
    ) -> None:
        self._task, self._target_db, self._settings, self._progress = (
            task,
            target_db,
            settings,
            progress,
        )
        stored = resumed(settings.out, task.instance, settings.force)
        problem = Problem.ISAC if stored.has_users else task.problem
        self._certificate = replace(stored, problem=problem)
        self._is_resumed = bool(stored.radar.levels.any() or stored.has_users or stored.aperture)
        self._clock, self._saver = Clock(), Saver(settings.out)
        self._best = _Incumbent(task.instance, task.problem)
        self._best.offer(task.start)

    def run(self, pool: "ProofPool", seconds: float) -> Bound:
        from solvers.certificate.rail.prover import RailProver
        from solvers.certificate.rail.size import is_within_limits

        task, best, settings = self._task, self._best, self._settings
        self._clock = clock = Clock(seconds)
        patience = settings.patience or (_PATIENCE_WITH_FILE if settings.out else _PATIENCE)
        prover = RailProver(self._certificate, pool, clock, patience, self._keep)
        radar = best if task.problem is Problem.RADAR else _Incumbent(task.instance, Problem.RADAR)
        if not is_within_limits(task.instance):
            return self._stalled(prover, Stall.RAIL)
        if radar.design is None:
            self._search(radar)
        if radar.design is None:
            return self.result(Ending.NO_FEASIBLE_DESIGN, "No beam reaches the mainlobe.")
        asked = radar.islr_db - self._target_db(radar.islr_db) if radar is best else math.inf
        stall = prover.bound_radar(radar, asked if asked < math.inf else _RADAR_GAP_DB)
        if radar is not best and stall is not Stall.RAIL:
            solution = Solution(Status.SOLVED) if best.design else self._search(best)
            if solution.status is Status.INFEASIBLE:
                return replace(
                    self.result(Ending.INFEASIBLE, solution.message),
                    lower_bound_db=math.nan,
                    required_budget_w=solution.required_budget_w,
                    _certificate=None,
                )
            if best.design is None:
                message = f"{solution.message} This is the radar-only bound."
                return self.result(Ending.NO_FEASIBLE_DESIGN, message)
            if self._certificate.positions is not None:
                best.try_near(self._certificate.positions)
            if self._certificate.radar.ratio > 0:
                stall = prover.bound_isac(best, self._target)
        reached = self.result(Ending.REACHED, "")
        if reached.lower_bound_db >= self._target_db(reached.islr_db):
            return reached
        if stall:
            return self._stalled(prover, stall)
        return self.out_of_time()

    def out_of_time(self) -> Bound:
        return self.result(Ending.TIME_LIMIT, time_up(self._settings.out))

    def result(self, status: Ending, message: str) -> Bound:
        best, certificate, regions = self._best, self._with_aperture(), None
        if certificate.aperture:
            message += _ONLY_APERTURE
        lower_db = decibels(certificate.ratio(self._task.problem))
        if self._is_resumed and lower_db > best.islr_db:
            raise InputError(f"{self._settings.out} states a bound that a feasible design refutes")
        if self._task.problem is Problem.RADAR and best.design and certificate.radar.ratio > 0:
            from solvers.certificate.rail.regions import surviving_regions

            regions = surviving_regions(certificate.instance, certificate.radar, best.ratio)
        if self._is_resumed:
            message += f" Resumed from {self._settings.out}, without checking its proof again."
        return Bound(
            best.positions,
            checked_bound(lower_db, best.islr_db),
            best.islr_db,
            status,
            message.strip(),
            self._clock.elapsed,
            best.design,
            _certificate=certificate,
            scope=ALL_POSITIONS,
            regions=regions,
        )

    def _with_aperture(self) -> RailCertificate:
        """The certificate with the weak bound that needs no search, if it has no other."""
        if self._certificate.radar.ratio > 0:
            return replace(self._certificate, aperture=0.0)
        return replace(self._certificate, aperture=self._aperture_ratio)

    @cached_property
    def _aperture_ratio(self) -> float:
        from solvers.certificate.rail.aperture import claimed_ratio

        return max(claimed_ratio(self._certificate.instance), self._certificate.aperture)

    def _target(self, ratio: float) -> float:
        return 10 ** ((self._target_db(decibels(ratio)) + 1e-9) / 10)

    def _search(self, best: BestDesign) -> Solution:
        self._progress(f"Searching for the best {best.problem} design")
        seconds = max(_SEARCH_SHARE * self._clock.remaining, 1.0)
        name = "eigen" if best.problem is Problem.RADAR else "decomposition"
        solution = run_built_in(name, Task(best.instance, None, best.problem, 0, seconds))
        best.offer(solution.design)
        return solution

    def _keep(self, certificate: RailCertificate, text: str) -> None:
        if self._best.problem is Problem.ISAC and self._best.design:
            certificate = replace(certificate, positions=self._best.positions)
        self._certificate = certificate
        self._saver.save_if_due(certificate)
        self._progress(text)

    def _stalled(self, prover: "RailProver", stall: Stall) -> Bound:
        from crossval.proofs.stall_causes import known_cause
        from solvers.certificate.rail.size import LONGEST_RAIL, MOST_ANTENNAS

        instance, seconds = self._task.instance, prover.estimated_seconds
        what = f"{instance.n_tx} antennas on a {instance.aperture_wavelengths:g}-wavelength rail"
        if stall is not Stall.RAIL:
            message = known_cause(instance, self._best.positions, stall) or STALLS[stall]
        elif math.isnan(seconds):
            message = (
                f"The rail is too large: proofs over all positions end at {MOST_ANTENNAS} antennas "
                f"and {LONGEST_RAIL:g} wavelengths, and there are {what}."
            )
        else:
            kept = "This is the radar-only bound. " if self._certificate.radar.ratio > 0 else ""
            message = (
                f"{kept}The rail is too large for the time limit: {what} would need an estimated "
                f"{seconds:.0e} s, and often far more. Raise --time-limit and name a file with "
                "--out, or use more workers."
            )
        return replace(self.result(Ending.STALLED, message), stall=stall)
