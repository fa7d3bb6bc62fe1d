"""Proving a saved certificate again, with the prover's own tests."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from crossval.files.certificate import load_certificate
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.proofs.settings import Progress, ProofSettings, checked_settings, silent
from crossval.referee.assessment import as_problem
from crossval.referee.rounding import floor_db
from crossval.referee.verdict import ALL_POSITIONS, THESE_POSITIONS
from crossval.running.machine import checked_jobs
from solvers.certificate.grid.record import GridCertificate
from solvers.certificate.kinds import AnyCertificate, OverAllPositions, bound_ignores
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import Certificate, CertificateError
from solvers.problem import Array, InputError, Instance, Problem, Summarised, Summary, decibels
from solvers.problem.arrays import ArraySource, fixed_positions, is_any, resolve_positions


@dataclass(frozen=True, eq=False, repr=False)
class CertificateCheck(Summarised):
    """What `check_certificate` returns.

    Attributes:
        valid: Whether the certificate passed the prover's tests.
        message: The statement that holds, or the reason for the rejection.
        lower_bound_db: The bound on the ISLR. It is NaN unless the certificate is valid.
        positions: The positions in wavelengths, with shape (n_tx,). None for all positions.
        scope: `these positions` or `all positions`.
        problem: The problem that was checked. It is None if the file could not be read.
        audited: Always False, because this check shares its code with the prover.
        bound_ignores: The keys of `[limits]` that the bound does not use in full.
    """

    valid: bool
    message: str
    lower_bound_db: float = math.nan
    positions: Array | None = None
    scope: str = THESE_POSITIONS
    problem: Problem | None = None
    audited: bool = False
    bound_ignores: tuple[str, ...] = ()

    _outcome = "valid"

    def _summary(self) -> Summary:
        return Summary(self.message, {"valid": self.valid, "positions": self.positions})


def check_certificate(
    path: str | Path,
    scenario: ScenarioSource = None,
    positions: ArraySource | None = None,
    *,
    problem: Problem | str | None = None,
    progress: Progress | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> CertificateCheck:
    """Repeat the prover's own tests on a saved certificate. `audit` is the independent check.

    Args:
        path: The certificate file.
        scenario: If given, the certificate must be for this scenario.
        positions: If given, the certificate must hold for these positions. It is an array's name,
            a list of wavelengths, or "any".
        problem: "isac" or "radar". The default is the file's own. A proof for radar holds for isac.
        progress: A function that is called with a line of text as the work goes on.
        jobs: The number of workers. The default is one for each core.
        scheduler: The address of a Dask scheduler, for a proof over all positions.

    Returns:
        A `CertificateCheck`.
    """
    expected = None if scenario is None else load_scenario(scenario)
    problem = None if problem is None else as_problem(problem)
    try:
        certificate = load_certificate(Path(path))
        problem = problem or certificate.problem
        settings = checked_settings(
            any_positions=isinstance(certificate, OverAllPositions), jobs=jobs, scheduler=scheduler
        )
        if problem is Problem.COMM:
            raise CertificateError("it does not hold for the comm problem")
        certificate = for_subject(certificate, expected, positions, problem)
        with threadpool_limits(1):
            _check(certificate, problem, settings, progress or silent)
    except CertificateError as error:
        return CertificateCheck(False, f"Rejected: {error}.", problem=problem)
    if isinstance(certificate, OverAllPositions):
        lower_db, array, scope = decibels(certificate.ratio(problem)), None, ALL_POSITIONS
    else:
        lower_db, array, scope = certificate.islr_db, certificate.positions, THESE_POSITIONS
    message = _valid(scope, problem, certificate, lower_db)
    if lower_db == -math.inf and array is None:
        message = "Valid, but it proves no bound: its proof over all positions is unfinished."
    ignored = bound_ignores(certificate)
    return CertificateCheck(True, message, lower_db, array, scope, problem, bound_ignores=ignored)


def _check(
    certificate: AnyCertificate, problem: Problem, settings: ProofSettings, progress: Progress
) -> None:
    """Each kind's kernels are loaded only when that kind is met."""
    if isinstance(certificate, RailCertificate):
        from crossval.running.proof_pool import proof_pool
        from solvers.certificate.rail.check import check_rail

        with proof_pool(settings.jobs, settings.scheduler) as pool:
            check_rail(certificate, problem, pool, progress)
    elif isinstance(certificate, GridCertificate):
        from solvers.certificate.grid.check import check_grid

        if settings.scheduler:
            raise InputError(
                "a proof over a grid is checked on this machine; leave out --scheduler"
            )
        check_grid(certificate, checked_jobs(settings.jobs), progress)
    else:
        from solvers.certificate.check import check

        check(certificate, checked_jobs(settings.jobs), progress)


def _valid(scope: str, problem: Problem, certificate: AnyCertificate, lower_db: float) -> str:
    claim = (
        f"Valid: at {scope} no feasible {problem} design of instance "
        f"{certificate.instance.fingerprint[:12]} has an ISLR below {floor_db(lower_db)} dB."
    )
    if problem is Problem.ISAC and certificate.problem is Problem.RADAR:
        claim += " The proof is for the radar problem, so it does not use the users."
    return (
        f"{claim} This check repeats the prover's own tests, so it is not an audit. "
        "`crossval audit` uses an independent checker and rigorous arithmetic."
    )


def for_subject(
    certificate: AnyCertificate,
    instance: Instance | None,
    positions: ArraySource | None,
    problem: Problem,
) -> AnyCertificate:
    """The proof applied to what the user named. Raises CertificateError if it is not for that."""
    if isinstance(certificate, RailCertificate):
        return _rail_for_subject(certificate, instance, positions, problem)
    if isinstance(certificate, GridCertificate):
        return _grid_for_subject(certificate, instance, positions, problem)
    return _fixed_for_subject(certificate, instance, positions, problem)


def _rail_for_subject(
    certificate: RailCertificate,
    instance: Instance | None,
    positions: ArraySource | None,
    problem: Problem,
) -> RailCertificate:
    """The proof applied to what was named.

    A radar-only one holds for any users, and any for any limits.
    """
    own, instance = certificate.instance.without_limits, instance or certificate.instance
    needs_users = certificate.ratio(problem) > certificate.ratio(Problem.RADAR)
    same_radar = np.allclose(own.radar_key, instance.radar_key, rtol=1e-11, atol=0)
    if not same_radar or (needs_users and own.fingerprint != instance.without_limits.fingerprint):
        raise CertificateError("it is for a different instance")
    if positions is not None and not is_any(positions):
        resolve_positions(instance, positions)  # the proof covers it, if it is admissible
    return replace(certificate, instance=instance)


def _grid_for_subject(
    certificate: GridCertificate,
    instance: Instance | None,
    positions: ArraySource | None,
    problem: Problem,
) -> GridCertificate:
    if problem is Problem.RADAR and certificate.problem is Problem.ISAC:
        raise CertificateError(f"it does not hold for the {problem} problem")
    instance = instance or certificate.instance
    if instance.fingerprint != certificate.instance.fingerprint:
        raise CertificateError("it is for a different instance")
    if positions is not None and not is_any(positions):
        resolve_positions(instance, positions)  # the proof covers it, if it is admissible
    return replace(certificate, instance=instance)


def _fixed_for_subject(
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
