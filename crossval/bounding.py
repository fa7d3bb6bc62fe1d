"""Proving a lower bound at fixed positions, and re-checking a saved proof."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from crossval.defaults import DEFAULT_GAP_DB, PROOF_TIME_LIMIT_S
from crossval.files.certificate import load_certificate, save_certificate
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.referee.assessment import as_problem, assess
from crossval.referee.rounding import ceiling_db, floor_db
from crossval.referee.verdict import checked_bound
from crossval.running.machine import usable_cores
from solvers.certificate.eigenvalue import eigenvalue_bound
from solvers.certificate.record import Certificate, CertificateError, Stall
from solvers.problem import Array, Design, InputError, Instance, Problem, Status, Task
from solvers.problem.arrays import ArraySource, fixed_positions, resolve_positions
from solvers.problem.clock import Clock
from solvers.problem.radar_beam import radar_model
from solvers.registry import load_built_in, run_built_in

if TYPE_CHECKING:
    from solvers.certificate.prover import Prover

Report = Callable[[str], None]
_NOT_SHOWN = "A higher bound may exist."
_STALLS = {
    Stall.MIXING: (
        "The method cannot pass {mixed} dB here, which resource elements would reach if they "
        "could mix waveforms."
    ),
    Stall.DIM: (
        "With so little illumination required, designs can be too dim for the cuts to resolve. "
        f"{_NOT_SHOWN}"
    ),
    Stall.ACCURACY: f"The search for cuts reached its numerical limits. {_NOT_SHOWN}",
    Stall.SIZE: f"The proof reached its size limit. {_NOT_SHOWN}",
    Stall.ROUNDING: f"The margins for rounding leave no room for more here. {_NOT_SHOWN}",
}


class Ending(StrEnum):
    """Why the work on a bound ended."""

    REACHED = "reached"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    STALLED = "stalled"
    NO_FEASIBLE_DESIGN = "no_feasible_design"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, eq=False)
class Bound:
    """No feasible design at `positions` has an ISLR below `lower_bound_db`.

    `design` is the best feasible design known there and `islr_db` the referee's score for it.
    `status` says why the work ended: `reached`, `time_limit`, `interrupted`, `stalled` (`stall`
    names the cause), `no_feasible_design`, or `infeasible` (proven; `required_budget_w` then
    bounds the budget that would be needed).
    """

    positions: Array
    lower_bound_db: float
    islr_db: float
    status: Ending
    message: str
    seconds: float
    design: Design | None = None
    required_budget_w: float = math.nan
    _certificate: Certificate | None = None
    stall: Stall | None = None

    @property
    def gap_db(self) -> float:
        return self.islr_db - self.lower_bound_db

    def save(self, path: str | Path) -> None:
        """Write the proof for `check_certificate`."""
        if self._certificate is None:
            raise InputError(f"there is no certificate to save. {self.message}")
        save_certificate(Path(path), self._certificate)


@dataclass(frozen=True, eq=False)
class CertificateCheck:
    """The outcome of re-checking a file. `lower_bound_db` is NaN unless it is `valid`."""

    valid: bool
    message: str
    lower_bound_db: float = math.nan
    positions: Array | None = None


def bound(
    scenario: ScenarioSource,
    positions: ArraySource = "movable",
    *,
    problem: Problem | str = Problem.ISAC,
    gap_db: float = DEFAULT_GAP_DB,
    time_limit_s: float = PROOF_TIME_LIMIT_S,
    progress: Report | None = None,
) -> Bound:
    """Prove a bound within `gap_db` of the best design at these positions.

    With `movable`, the positions are those that the search finds, and the bound holds only there.
    At the time limit or on Ctrl-C, the best bound proven so far is returned.
    """
    check_budget(gap_db, time_limit_s)
    instance = load_scenario(scenario)
    if problem not in (Problem.ISAC, Problem.RADAR):
        raise InputError("a lower bound on the ISLR applies to the isac and radar problems only")
    task = Task(instance, resolve_positions(instance, positions), Problem(problem), 0, time_limit_s)
    return prove(task, lambda best_db: best_db - gap_db, progress or (lambda _: None))


def check_budget(gap_db: float, time_limit_s: float) -> None:
    if not 0 <= gap_db < math.inf:
        raise InputError(f"the gap must be a finite number of dB from 0, not {gap_db}")
    if not time_limit_s > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit_s}")


def prove(task: Task, target_db: Callable[[float], float], progress: Report) -> Bound:
    """Raise the bound to `target_db(best known ISLR)`. `task.start` is a design to beat."""
    proof = _Proof(task)
    try:
        progress("Loading the solvers (the first run compiles them)")
        load_built_in("decomposition")
        with threadpool_limits(1):  # BLAS would only fight the sweep's own threads
            return proof.run(target_db, progress)
    except KeyboardInterrupt:
        if proof.positions is None:
            raise
        return proof.result(Ending.INTERRUPTED, "Interrupted; this is the bound proven so far.")


class _Proof:
    def __init__(self, task: Task) -> None:
        self._task, self._clock, self.positions = task, Clock(), task.positions
        self._design: Design | None = None
        self._best_db = math.nan
        self._prover: Prover | None = None
        self._offer(task.start)

    def run(self, target_db: Callable[[float], float], progress: Report) -> Bound:
        from solvers.certificate.prover import Prover

        task = self._task
        self._clock = clock = Clock(task.time_limit_s)
        progress("Searching for the best design")
        solution = run_built_in(
            "decomposition", replace(task, start=None, time_limit_s=max(clock.remaining / 2, 1.0))
        )
        if self.positions is None and solution.design is not None:
            self.positions = solution.design.positions
        self._offer(solution.design)
        if solution.status is Status.INFEASIBLE or self.positions is None:
            where = np.zeros(0) if self.positions is None else self.positions
            proven, needed = solution.status is Status.INFEASIBLE, solution.required_budget_w
            status = Ending.INFEASIBLE if proven else Ending.NO_FEASIBLE_DESIGN
            return Bound(
                where, math.nan, math.nan, status, solution.message, clock.elapsed, None, needed
            )
        if self._design is None:
            return self.result(
                Ending.NO_FEASIBLE_DESIGN, f"{solution.message} This is the eigenvalue bound."
            )
        stall: Stall | None = Stall.ROUNDING
        if task.problem is Problem.ISAC:
            self._prover = Prover(self._certificate(), self._design, self._best_db, usable_cores())
            stall = self._prover.climb(target_db, clock, lambda state: progress(str(state)))
        reached = self.result(Ending.REACHED, "")
        if reached.lower_bound_db >= target_db(reached.islr_db):
            return reached
        if stall is None:
            return replace(reached, status=Ending.TIME_LIMIT, message="Stopped by the time limit.")
        mixed = ceiling_db(self._prover.mixed_db) if self._prover else ""
        message = _STALLS[stall].format(mixed=mixed)
        return replace(reached, status=Ending.STALLED, message=message, stall=stall)

    def result(self, status: Ending, message: str) -> Bound:
        assert self.positions is not None
        self._offer(self._prover.design if self._prover else None)
        certificate = self._certificate()
        return Bound(
            self.positions,
            checked_bound(certificate.islr_db, self._best_db),
            self._best_db,
            status,
            message,
            self._clock.elapsed,
            self._design,
            math.nan,
            certificate,
        )

    def _certificate(self) -> Certificate:
        assert self.positions is not None
        if self._prover:
            return self._prover.certificate
        instance = self._task.instance
        return Certificate(
            instance, self.positions, *eigenvalue_bound(radar_model(instance, self.positions))
        )

    def _offer(self, design: Design | None) -> None:
        if design is not None:
            score = assess(self._task.instance, design, self._task.problem)
            if (
                score.feasible
                and not score.islr_db >= self._best_db
                and math.isfinite(score.islr_db)
            ):
                self._design, self._best_db = design, score.islr_db


def check_certificate(
    path: str | Path,
    scenario: ScenarioSource = None,
    positions: ArraySource | None = None,
    *,
    problem: Problem | str = Problem.ISAC,
    progress: Report | None = None,
) -> CertificateCheck:
    """Prove a saved certificate again. Given a scenario or positions, it must be for those."""
    expected = None if scenario is None else load_scenario(scenario)
    try:
        certificate = load_certificate(Path(path))
        certificate = _for_subject(certificate, expected, positions, as_problem(problem))
        from solvers.certificate.check import check

        with threadpool_limits(1):
            check(certificate, usable_cores(), progress or (lambda _: None))
    except CertificateError as error:
        return CertificateCheck(False, f"Rejected: {error}.")
    message = (
        f"Valid: at these positions no feasible {problem} design of instance "
        f"{certificate.instance.fingerprint[:12]} has an ISLR below "
        f"{floor_db(certificate.islr_db)} dB."
    )
    return CertificateCheck(True, message, certificate.islr_db, certificate.positions)


def _for_subject(
    certificate: Certificate,
    instance: Instance | None,
    positions: ArraySource | None,
    problem: Problem,
) -> Certificate:
    """The proof applied to what was named, which can differ from its own in the last digits."""
    if problem is Problem.COMM or (problem is Problem.RADAR and certificate.cover is not None):
        raise CertificateError(f"it does not hold for the {problem} problem")
    if instance is not None and instance.fingerprint != certificate.instance.fingerprint:
        raise CertificateError("it is for a different instance")
    certificate = replace(certificate, instance=instance or certificate.instance)
    if positions is not None:
        wanted = fixed_positions(certificate.instance, positions)
        if not np.allclose(wanted, certificate.positions, rtol=0, atol=1e-12):
            raise CertificateError("it is for different positions")
        certificate = replace(certificate, positions=wanted)
    return certificate
