"""Proving a lower bound over every admissible array of a rail, for an instance without limits."""

import math
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from crossval.files.proof_file import resumed
from crossval.proofs.driver import Proof
from crossval.proofs.result import STALLS, BestDesign, Bound, Ending
from crossval.proofs.settings import ProofSettings, Target
from crossval.running.proof_pool import Pool
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import Stall
from solvers.methods.registry import load_built_in, run_built_in
from solvers.problem import Problem, Solution, Status, Task, decibels

if TYPE_CHECKING:
    from solvers.certificate.rail.prover import RailProver

_RADAR_GAP_DB = 0.25  # at most, as the start of an ISAC proof
_SEARCH_SHARE = 0.4  # of the time left, for a search of the positions
# A proof is begun if it seems to need at most so many time limits: without and with a file.
_PATIENCE, _PATIENCE_WITH_FILE = 2.0, 20.0
_ISAC_SEARCH = "solvers.certificate.rail.isac.search"
_WORTH_PROCESSES = range(5, 9)  # antennas; with fewer an ISAC proof is short, and with more is rare
_ONLY_APERTURE = (
    " The bound given follows from the rail's length alone. It holds for any number of antennas, "
    "so it may be far below the optimum."
)


class RailProof(Proof):
    """The task's start, if given, stands for the result of the position search."""

    def __init__(self, task: Task, target_db: Target, settings: ProofSettings) -> None:
        super().__init__(task, target_db, settings)
        empty = RailCertificate(task.instance, problem=task.problem)
        stored = resumed(settings.out, empty, settings.force)
        self._kept = replace(stored, problem=Problem.ISAC if stored.uses_users else task.problem)
        self.is_resumed = bool(stored.radar.levels.any() or stored.uses_users or stored.aperture)

    def load(self) -> None:
        import_module("solvers.certificate.rail.prover")
        load_built_in("eigen")
        if self.task.problem is Problem.ISAC:
            import_module(_ISAC_SEARCH)
            load_built_in("decomposition")
            self.load_ahead = _ISAC_SEARCH if self.task.instance.n_tx in _WORTH_PROCESSES else None

    def run(self, pool: Pool) -> Bound:
        from solvers.certificate.rail.prover import RailProver
        from solvers.certificate.rail.size import is_within_limits

        task, best, settings = self.task, self.best, self.settings
        patience = settings.patience or (_PATIENCE_WITH_FILE if settings.out else _PATIENCE)
        prover = RailProver(self._kept, pool, self.clock, patience, self._keep)
        radar = best if task.problem is Problem.RADAR else BestDesign(task.instance, Problem.RADAR)
        if not is_within_limits(task.instance):
            return self._stalled(prover, Stall.RAIL)
        if radar.design is None:
            self._search(radar)
        if radar.design is None:
            return self.result(Ending.NO_FEASIBLE_DESIGN, "No beam reaches the mainlobe.")
        asked = radar.islr_db - self.target_db(radar.islr_db) if radar is best else math.inf
        stall = prover.bound_radar(radar, asked if asked < math.inf else _RADAR_GAP_DB)
        if radar is not best and stall is not Stall.RAIL:
            solution = Solution(Status.SOLVED) if best.design else self._search(best)
            if solution.status is Status.INFEASIBLE:
                return self.infeasible(solution)
            if best.design is None:
                message = f"{solution.message} This is the radar-only bound."
                return self.result(Ending.NO_FEASIBLE_DESIGN, message)
            if self._kept.positions is not None:
                best.try_near(self._kept.positions)
            if self._kept.radar.ratio > 0:
                stall = prover.bound_isac(best, self._target)
        reached = self.result(Ending.REACHED)
        if reached.lower_bound_db >= self.target_db(reached.islr_db):
            return reached
        return self._stalled(prover, stall) if stall else self.out_of_time()

    def certificate(self) -> RailCertificate:
        """With the weak bound that needs no search, if it has no other."""
        aperture = 0.0 if self._kept.radar.ratio > 0 else self._aperture_ratio
        return replace(self._kept, aperture=aperture)

    def result(self, status: Ending, message: str = "", stall: Stall | None = None) -> Bound:
        remark = _ONLY_APERTURE if self.certificate().aperture else ""
        proof = super().result(status, message + remark, stall)
        if self.task.problem is Problem.RADAR and self.best.design and self._kept.radar.ratio > 0:
            from solvers.certificate.rail.regions import surviving_regions

            regions = surviving_regions(self.task.instance, self._kept.radar, self.best.ratio)
            return replace(proof, regions=regions)
        return proof

    @cached_property
    def _aperture_ratio(self) -> float:
        from solvers.certificate.rail.aperture import claimed_ratio

        return max(claimed_ratio(self.task.instance), self._kept.aperture)

    def _target(self, ratio: float) -> float:
        return 10 ** ((self.target_db(decibels(ratio)) + 1e-9) / 10)

    def _search(self, best: BestDesign) -> Solution:
        self.settings.progress(f"Searching for the best {best.problem} design")
        seconds = max(_SEARCH_SHARE * self.clock.remaining, 1.0)
        name = "eigen" if best.problem is Problem.RADAR else "decomposition"
        solution = run_built_in(name, Task(best.instance, None, best.problem, time_limit_s=seconds))
        best.offer(solution.design)
        return solution

    def _keep(self, certificate: RailCertificate, text: str) -> None:
        if self.best.problem is Problem.ISAC and self.best.design:
            certificate = replace(certificate, positions=self.best.positions)
        self._kept = certificate
        self.saver.save_if_due(certificate)
        self.settings.progress(text)

    def _stalled(self, prover: "RailProver", stall: Stall) -> Bound:
        from crossval.proofs.stall_causes import known_cause
        from solvers.certificate.rail.size import LONGEST_RAIL, MOST_ANTENNAS

        instance, seconds = self.task.instance, prover.estimated_seconds
        what = f"{instance.n_tx} antennas on a {instance.aperture_wavelengths:g}-wavelength rail"
        if stall is not Stall.RAIL:
            message = known_cause(instance, self.best.positions, stall) or STALLS[stall]
        elif math.isnan(seconds):
            message = (
                f"The rail is too large: proofs over all positions end at {MOST_ANTENNAS} antennas "
                f"and {LONGEST_RAIL:g} wavelengths, and there are {what}."
            )
        else:
            kept = "This is the radar-only bound. " if self._kept.radar.ratio > 0 else ""
            rounded = np.format_float_positional(seconds, 1, fractional=False, trim="-")
            message = (
                f"{kept}The rail is too large for the time limit: {what} would need an estimated "
                f"{rounded} s, and often far more. Raise --time-limit and name a file with "
                "--out, or use more workers."
            )
        return self.result(Ending.STALLED, message, stall)
