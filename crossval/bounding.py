"""How low can the ISLR go, at one array or over all of them?"""

from pathlib import Path

from crossval.defaults import DEFAULT_GAP_DB, PROOF_TIME_LIMIT_S
from crossval.files.proof_file import reserved
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.proofs.driver import prove
from crossval.proofs.recheck import CertificateCheck as CertificateCheck  # for released pickles
from crossval.proofs.result import Bound
from crossval.proofs.settings import Progress, ProofSettings, check_budget, silent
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
    """Prove a lower bound on the ISLR, at one array or over all arrays.

    At the time limit, or on Ctrl-C, the best bound that is proven so far is returned.

    Args:
        scenario: An `Instance`, a dict of scenario keys, a file, or None for the paper's Table I.
        positions: An array's name, or a list of wavelengths. With "movable", the bound holds only
            at the array that the position search finds. With "any", it holds for every array.
        problem: "isac" or "radar".
        gap_db: The work ends once the bound is within this distance of the best design known.
        time_limit_s: The most time to spend, in seconds.
        progress: A function that is called with a line of text as the work goes on.
        out: Where to save the certificate. A proof over all positions also resumes from this file.
        jobs: The number of workers. The default is one for each core.
        scheduler: The address of a Dask scheduler, for a proof over all positions.
        force: Allow a weaker certificate to replace a proof over all positions in `out`.

    Returns:
        A `Bound`.
    """
    check_budget(gap_db, time_limit_s)
    instance = load_scenario(scenario)
    if problem not in (Problem.ISAC, Problem.RADAR):
        raise InputError("a lower bound on the ISLR applies to the isac and radar problems only")
    anywhere = is_any(positions)
    settings = ProofSettings(
        any_positions=anywhere,
        progress=progress or silent,
        out=None if out is None else Path(out),
        jobs=jobs,
        scheduler=scheduler,
        force=force,
    )
    array = None if anywhere else resolve_positions(instance, positions)
    task = Task(instance, array, Problem(problem), time_limit_s=time_limit_s)
    with reserved(settings.out, instance.origin.files, any_positions=anywhere, force=force):
        return prove(task, lambda best_db: best_db - gap_db, settings)
