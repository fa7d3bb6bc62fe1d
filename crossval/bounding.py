"""How low can the ISLR go, at one array or over all of them?"""

import math
from pathlib import Path

from crossval.defaults import DEFAULT_GAP_DB, PROOF_TIME_LIMIT_S
from crossval.files.certificate import save_certificate
from crossval.files.proof_file import reserved
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.proofs.all_positions import prove_over_positions
from crossval.proofs.fixed_positions import prove_at_positions
from crossval.proofs.recheck import CertificateCheck as CertificateCheck  # for released pickles
from crossval.proofs.result import (
    Bound,
    certificate_of,
)
from crossval.proofs.settings import Progress, check_budget, checked_settings, silent
from solvers.problem import InputError, Problem, Task
from solvers.problem.arrays import ArraySource, is_any, resolve_positions


def bound(
    scenario: ScenarioSource,
    positions: ArraySource = "movable",
    *,
    problem: Problem | str = Problem.ISAC,
    gap_db: float = DEFAULT_GAP_DB,
    time_limit_s: float = PROOF_TIME_LIMIT_S,
    progress: Progress | None = None,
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
    settings = checked_settings(
        any_positions=is_any(positions), jobs=jobs, scheduler=scheduler, out=out, force=force
    )
    array = None if is_any(positions) else resolve_positions(instance, positions)
    task, report = Task(instance, array, Problem(problem), 0, time_limit_s), progress or silent
    with reserved(
        settings.out, instance.origin.files, any_positions=is_any(positions), force=force
    ):
        if is_any(positions):
            return prove_over_positions(task, lambda best_db: best_db - gap_db, settings, report)
        proof = prove_at_positions(task, lambda best_db: best_db - gap_db, report, jobs)
        if settings.out is not None and not math.isnan(proof.lower_bound_db):
            save_certificate(settings.out, certificate_of(proof))
    return proof
