"""Proving a saved certificate again, with the prover's own tests."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name

from threadpoolctl import threadpool_limits

from crossval.files.certificate import load_certificate
from crossval.files.proof_kinds import kind_of
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.proofs.settings import Progress, silent
from crossval.referee.assessment import as_problem
from crossval.referee.rounding import floor_db
from crossval.referee.verdict import arrays_covered
from crossval.running.proof_pool import proof_pool
from solvers.certificate.kinds import AnyCertificate
from solvers.certificate.record import Certificate, CertificateError
from solvers.problem import (
    THESE_POSITIONS,
    Array,
    InputError,
    Problem,
    Summarised,
    Summary,
    decibels,
)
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
        kind = kind_of(certificate)
        if scheduler and not kind.is_checked_on_a_cluster:
            raise InputError(
                "--scheduler is only for proofs over all positions of a rail without steps"
            )
        if problem is Problem.COMM:
            raise CertificateError("it does not hold for the comm problem")
        certificate = certificate.applied_to(expected or certificate.instance, problem)
        certificate = certificate if positions is None else _at(certificate, positions)
        with threadpool_limits(1), proof_pool(jobs, scheduler) as pool:
            resolve_name(kind.check)(
                replace(certificate, problem=problem), pool, progress or silent
            )
    except CertificateError as error:
        return CertificateCheck(False, f"Rejected: {error}.", problem=problem)
    lower_db, scope = decibels(certificate.ratio(problem)), certificate.scope
    array = certificate.positions if scope == THESE_POSITIONS else None
    message = _valid(problem, certificate, lower_db)
    if lower_db == -math.inf and array is None:
        message = "Valid, but it proves no bound: its proof over all positions is unfinished."
    ignored = certificate.bound_ignores
    return CertificateCheck(True, message, lower_db, array, scope, problem, bound_ignores=ignored)


def _at(certificate: AnyCertificate, positions: ArraySource) -> AnyCertificate:
    """The proof at the positions that the user named."""
    if isinstance(certificate, Certificate):
        if is_any(positions):
            raise CertificateError("it holds for one array, not for all positions")
        return certificate.at(fixed_positions(certificate.instance, positions))
    if not is_any(positions):
        resolve_positions(certificate.instance, positions)  # it is covered, if it is admissible
    return certificate


def _valid(problem: Problem, certificate: AnyCertificate, lower_db: float) -> str:
    claim = (
        f"Valid: at {certificate.scope} no feasible {problem} design of instance "
        f"{certificate.instance.fingerprint[:12]} has an ISLR below {floor_db(lower_db)} dB."
    )
    if certificate.scope != THESE_POSITIONS and certificate.instance.position_step_wavelengths:
        claim += f" It holds {arrays_covered(certificate.instance)}."
    if problem is Problem.ISAC and certificate.problem is Problem.RADAR:
        claim += " The proof is for the radar problem, so it does not use the users."
    return (
        f"{claim} This check repeats the prover's own tests, so it is not an audit. "
        "`crossval audit` uses an independent checker and rigorous arithmetic."
    )
