"""Proving a lower bound over every admissible array: which proof serves which instance."""

import math
from collections.abc import Callable
from dataclasses import replace

from crossval.files.certificate import save_certificate
from crossval.files.proof_file import resumed
from crossval.proofs.grid import prove_over_grid
from crossval.proofs.rail import prove_over_rail
from crossval.proofs.result import (
    STALLS,
    BestDesign,
    Bound,
    Ending,
    certificate_of,
    with_ignored_limits,
)
from crossval.proofs.settings import Progress, ProofSettings
from crossval.referee.rounding import ceiling_db
from crossval.referee.verdict import checked_bound
from solvers.certificate.grid.record import MOST_ARRAYS, has_listable_grid
from solvers.certificate.record import Stall
from solvers.certificate.support import require_support
from solvers.methods.registry import load_built_in, run_built_in
from solvers.problem import LIMITS, Task
from solvers.problem.arrays import refuse_moving
from solvers.problem.clock import Clock

_SEARCH_SHARE = 0.3  # of the time limit, for a design within the limits


def prove_over_positions(
    task: Task, target_db: Callable[[float], float], settings: ProofSettings, progress: Progress
) -> Bound:
    """Raise the bound to `target_db(best known ISLR)`.

    `task.start`, if given, stands for the result of the position search.
    """
    refuse_moving(task.instance, "no bound holds over all positions")
    require_support(task.instance, any_positions=True)
    if has_listable_grid(task.instance):
        result = prove_over_grid(task, target_db, settings, progress)
    elif task.instance.features & LIMITS:
        result = _ignoring_limits(task, target_db, settings, progress)
    else:
        result = prove_over_rail(task, target_db, settings, progress)
    if settings.out and result.status is not Ending.INFEASIBLE:
        save_certificate(settings.out, certificate_of(result))
    return with_ignored_limits(result)


def _ignoring_limits(
    task: Task, target_db: Callable[[float], float], settings: ProofSettings, progress: Progress
) -> Bound:
    """Bound the problem without its limits, and measure that against a design within them."""
    from solvers.certificate.relaxation import within_reach

    instance, best = task.instance, BestDesign(task.instance, task.problem)
    resumed(settings.out, instance.without_limits, settings.force)  # to refuse it before the search
    best.offer(task.start)
    progress("Searching for the best design within the limits (the first run compiles the solvers)")
    load_built_in("decomposition")
    clock = Clock(task.time_limit_s)
    if best.design is None:
        search = replace(task, start=None, time_limit_s=_SEARCH_SHARE * task.time_limit_s)
        best.offer(run_built_in("decomposition", search).design)
    free = Task(instance.without_limits, None, task.problem, 0, max(clock.remaining, 1e-3))
    proof = prove_over_rail(free, within_reach(target_db, best.islr_db), settings, progress)
    if proof._certificate is None:
        return proof
    best.offer(proof.design)
    result = replace(
        proof,
        positions=proof.positions[:0] if best.design is None else best.design.positions,
        lower_bound_db=checked_bound(proof.lower_bound_db, best.islr_db),
        islr_db=best.islr_db,
        design=best.design,
        seconds=clock.elapsed,
        regions=None,
        _certificate=replace(proof._certificate, instance=instance),
    )
    notes = [proof.message]
    if proof.status is Ending.REACHED and math.isnan(best.islr_db):
        result = replace(result, status=Ending.NO_FEASIBLE_DESIGN)
        notes.append("No design within the limits was found.")
    elif proof.status is Ending.REACHED and proof.lower_bound_db < target_db(best.islr_db):
        result = replace(result, status=Ending.STALLED, stall=Stall.LIMITS)
        notes.append(STALLS[Stall.LIMITS].format(ceiling=ceiling_db(proof.islr_db)))
    if instance.position_step_wavelengths is not None:
        notes.append(f"The steps allow over {MOST_ARRAYS:,} arrays, which is too many to list.")
    return replace(result, message=" ".join(notes).strip())
