"""Proving a lower bound, and re-checking a saved proof."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from crossval.defaults import DEFAULT_GAP_DB, PROOF_TIME_LIMIT_S
from crossval.files.certificate import load_certificate, save_certificate
from crossval.files.proof_file import reserved
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.proofs.all_positions import Means, prove_rail
from crossval.proofs.result import (
    INTERRUPTED,
    STALLS,
    TIME_UP,
    BestDesign,
    Bound,
    Ending,
    Report,
    after_loading,
    certificate_of,
    deadline,
)
from crossval.referee.assessment import as_problem
from crossval.referee.rounding import ceiling_db, floor_db
from crossval.referee.verdict import ALL_POSITIONS, THESE_POSITIONS, checked_bound
from crossval.running.machine import checked_jobs
from solvers.certificate.eigenvalue import eigenvalue_bound
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import Certificate, CertificateError, Stall
from solvers.methods.registry import load_built_in, run_built_in
from solvers.problem import Array, InputError, Instance, Problem, Status, Task, decibels
from solvers.problem.arrays import ArraySource, fixed_positions, is_any, resolve_positions
from solvers.problem.clock import Clock, TimeUp
from solvers.problem.radar_beam import radar_model

if TYPE_CHECKING:
    from solvers.certificate.prover import Prover


@dataclass(frozen=True, eq=False)
class CertificateCheck:
    """The outcome of re-checking a file. `lower_bound_db` is NaN unless it is `valid`.

    `scope` is `these positions`, which are `positions`, or `all positions`. `problem` is the
    problem that the check was about, or None if the file could not be read.
    """

    valid: bool
    message: str
    lower_bound_db: float = math.nan
    positions: Array | None = None
    scope: str = THESE_POSITIONS
    problem: Problem | None = None


def bound(
    scenario: ScenarioSource,
    positions: ArraySource = "movable",
    *,
    problem: Problem | str = Problem.ISAC,
    gap_db: float = DEFAULT_GAP_DB,
    time_limit_s: float = PROOF_TIME_LIMIT_S,
    progress: Report | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Bound:
    """Prove a bound within `gap_db` of the best design at these positions.

    With `movable`, the positions are those that the search finds, and the bound holds only there.
    With `any`, it holds for every admissible array; that proof can use a Dask `scheduler`, and it
    resumes from the certificate that it keeps in `out`. At the time limit or on Ctrl-C, the best
    bound proven so far is returned.

    Without `force`, a proof over all positions in `out` is only ever made stronger.
    """
    check_budget(gap_db, time_limit_s)
    instance = load_scenario(scenario)
    if problem not in (Problem.ISAC, Problem.RADAR):
        raise InputError("a lower bound on the ISLR applies to the isac and radar problems only")
    means = checked_means(is_any(positions), out, jobs, scheduler, force)
    array = None if is_any(positions) else resolve_positions(instance, positions)
    task, report = Task(instance, array, Problem(problem), 0, time_limit_s), progress or _silent
    with reserved(means.out, instance.origin.files, any_positions=is_any(positions), force=force):
        if is_any(positions):
            return prove_rail(task, lambda best_db: best_db - gap_db, means, report)
        proof = prove(task, lambda best_db: best_db - gap_db, report, jobs)
        if means.out is not None and not math.isnan(proof.lower_bound_db):
            save_certificate(means.out, certificate_of(proof))
    return proof


def checked_means(
    any_positions: bool,
    out: str | Path | None,
    jobs: int | None,
    scheduler: str | None,
    force: bool = False,
) -> Means:
    checked_jobs(jobs)
    if scheduler and not any_positions:
        raise InputError("--scheduler is for proofs over all positions; others take seconds")
    return Means(None if out is None else Path(out), jobs, scheduler, force=force)


def _silent(text: str) -> None:
    """Progress that nobody asked for."""


def check_budget(gap_db: float, time_limit_s: float) -> None:
    if not 0 <= gap_db < math.inf:
        raise InputError(f"the gap must be a finite number of dB from 0, not {gap_db}")
    if not time_limit_s > 0:
        raise InputError(f"the time limit must be a positive number of seconds, not {time_limit_s}")


def prove(
    task: Task, target_db: Callable[[float], float], progress: Report, jobs: int | None = None
) -> Bound:
    """Raise the bound to `target_db(best known ISLR)`. `task.start` is a design to beat."""
    proof, loading = _Proof(task), Clock()
    try:
        progress("Loading the solvers (the first run compiles them)")
        load_built_in("decomposition")
        import solvers.certificate.prover  # noqa: F401

        task = after_loading(task, loading)
        # BLAS would only fight the sweep's own threads.
        with threadpool_limits(1), deadline(task).enforced():
            return proof.run(task.time_limit_s, target_db, progress, checked_jobs(jobs))
    except TimeUp as stop:
        return proof.out_of_time(getattr(stop, "positions", None))
    except KeyboardInterrupt:
        if proof.positions is None:
            raise
        return proof.result(Ending.INTERRUPTED, INTERRUPTED)


class _Proof:
    def __init__(self, task: Task) -> None:
        self._task, self._clock, self.positions = task, Clock(), task.positions
        self._best = BestDesign(task.instance, task.problem)
        self._prover: Prover | None = None
        self._best.offer(task.start)

    def run(
        self, seconds: float, target_db: Callable[[float], float], progress: Report, threads: int
    ) -> Bound:
        from solvers.certificate.prover import Prover

        task = self._task
        self._clock = clock = Clock(seconds)
        progress("Searching for the best design")
        solution = run_built_in(
            "decomposition", replace(task, start=None, time_limit_s=max(clock.remaining / 2, 1.0))
        )
        if self.positions is None and solution.design is not None:
            self.positions = solution.design.positions
        self._best.offer(solution.design)
        if solution.status is Status.INFEASIBLE or self.positions is None:
            where = np.zeros(0) if self.positions is None else self.positions
            proven, needed = solution.status is Status.INFEASIBLE, solution.required_budget_w
            status = Ending.INFEASIBLE if proven else Ending.NO_FEASIBLE_DESIGN
            return Bound(
                where, math.nan, math.nan, status, solution.message, clock.elapsed, None, needed
            )
        if self._best.design is None:
            return self.result(
                Ending.NO_FEASIBLE_DESIGN, f"{solution.message} This is the eigenvalue bound."
            )
        stall: Stall | None = Stall.ROUNDING
        if task.problem is Problem.ISAC:
            self._prover = Prover(
                self._certificate(), self._best.design, self._best.islr_db, threads
            )
            stall = self._prover.climb(target_db, clock, lambda state: progress(str(state)))
        reached = self.result(Ending.REACHED, "")
        if reached.lower_bound_db >= target_db(reached.islr_db):
            return reached
        if stall is None:
            return replace(reached, status=Ending.TIME_LIMIT, message=TIME_UP)
        mixed = ceiling_db(self._prover.mixed_db) if self._prover else ""
        message = STALLS[stall].format(mixed=mixed)
        return replace(reached, status=Ending.STALLED, message=message, stall=stall)

    def out_of_time(self, searched: Array | None) -> Bound:
        """What is known when a stage was cut short. The search may have chosen an array."""
        self.positions = searched if self.positions is None else self.positions
        if self.positions is None:
            message = "The time limit came before the search had an array. Raise --time-limit."
            seconds = self._clock.elapsed
            return Bound(np.zeros(0), math.nan, math.nan, Ending.TIME_LIMIT, message, seconds)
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
            math.nan,
            certificate,
        )

    def _certificate(self) -> Certificate:
        assert self.positions is not None
        if self._prover:
            return self._prover.certificate
        instance = self._task.instance
        islr, multiplier = eigenvalue_bound(radar_model(instance, self.positions))
        return Certificate(instance, self.positions, islr, multiplier, problem=self._task.problem)


def check_certificate(
    path: str | Path,
    scenario: ScenarioSource = None,
    positions: ArraySource | None = None,
    *,
    problem: Problem | str | None = None,
    progress: Report | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> CertificateCheck:
    """Prove a saved certificate again. Given a scenario or positions, it must be for those.

    `problem` is the file's own unless it is given. A proof for radar alone holds for isac too.
    """
    expected = None if scenario is None else load_scenario(scenario)
    problem = None if problem is None else as_problem(problem)
    try:
        certificate = load_certificate(Path(path))
        problem = problem or certificate.problem
        means = checked_means(isinstance(certificate, RailCertificate), None, jobs, scheduler)
        if problem is Problem.COMM:
            raise CertificateError("it does not hold for the comm problem")
        with threadpool_limits(1):
            if isinstance(certificate, RailCertificate):
                certificate = _rail_for_subject(certificate, expected, positions, problem)
                return _check_rail(certificate, problem, means, progress or _silent)
            certificate = _for_subject(certificate, expected, positions, problem)
            from solvers.certificate.check import check

            check(certificate, checked_jobs(jobs), progress or _silent)
    except CertificateError as error:
        return CertificateCheck(False, f"Rejected: {error}.", problem=problem)
    message = _valid(THESE_POSITIONS, problem, certificate, certificate.islr_db)
    return CertificateCheck(
        True, message, certificate.islr_db, certificate.positions, problem=problem
    )


def _check_rail(
    certificate: RailCertificate, problem: Problem, means: Means, progress: Report
) -> CertificateCheck:
    from crossval.running.proof_pool import crew_of
    from solvers.certificate.rail.check import check_rail

    with crew_of(means.jobs, means.scheduler) as crew:
        check_rail(certificate, problem, crew, progress)
    lower_db = decibels(certificate.ratio(problem))
    message = _valid(ALL_POSITIONS, problem, certificate, lower_db)
    if lower_db == -math.inf:
        message = "Valid, but it proves no bound: its proof over all positions is unfinished."
    return CertificateCheck(True, message, lower_db, None, ALL_POSITIONS, problem)


def _valid(
    scope: str, problem: Problem, certificate: Certificate | RailCertificate, lower_db: float
) -> str:
    claim = (
        f"Valid: at {scope} no feasible {problem} design of instance "
        f"{certificate.instance.fingerprint[:12]} has an ISLR below {floor_db(lower_db)} dB."
    )
    if problem is Problem.ISAC and certificate.problem is Problem.RADAR:
        return f"{claim} The proof is for the radar problem, so it does not use the users."
    return claim


def _rail_for_subject(
    certificate: RailCertificate,
    instance: Instance | None,
    positions: ArraySource | None,
    problem: Problem,
) -> RailCertificate:
    """The proof applied to what was named. A radar-only one holds for any users."""
    own, instance = certificate.instance, instance or certificate.instance
    needs_users = certificate.ratio(problem) > certificate.radar.ratio
    same_radar = np.allclose(own.radar_key, instance.radar_key, rtol=1e-11, atol=0)
    if not same_radar or (needs_users and own.fingerprint != instance.fingerprint):
        raise CertificateError("it is for a different instance")
    if positions is not None and not is_any(positions):
        resolve_positions(instance, positions)  # the proof covers it, if it is admissible
    return replace(certificate, instance=instance)


def _for_subject(
    certificate: Certificate,
    instance: Instance | None,
    positions: ArraySource | None,
    problem: Problem,
) -> Certificate:
    """The proof applied to what was named, which can differ from its own in the last digits."""
    if problem is Problem.RADAR and certificate.cover is not None:
        raise CertificateError(f"it does not hold for the {problem} problem")
    if instance is not None and instance.fingerprint != certificate.instance.fingerprint:
        raise CertificateError("it is for a different instance")
    certificate = replace(certificate, instance=instance or certificate.instance)
    if is_any(positions):
        raise CertificateError("it holds for one array, not for all positions")
    if positions is not None:
        wanted = fixed_positions(certificate.instance, positions)
        if not np.allclose(wanted, certificate.positions, rtol=0, atol=1e-12):
            raise CertificateError("it is for different positions")
        certificate = replace(certificate, positions=wanted)
    return certificate
