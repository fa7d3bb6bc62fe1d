"""A proof over the rail does not use the limits. Its gap is measured to a design within them."""

import math
from dataclasses import replace

from crossval.files.proof_file import resumed
from crossval.proofs.rail import RailProof
from crossval.proofs.result import STALLS, BestDesign, Bound, Ending
from crossval.proofs.settings import ProofSettings, Target
from crossval.referee.rounding import ceiling_db
from crossval.referee.verdict import checked_bound
from solvers.certificate.grid.record import MOST_ARRAYS
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.record import Stall
from solvers.methods.registry import load_built_in, run_built_in
from solvers.problem import LIMITS, Task
from solvers.problem.clock import Clock

_SEARCH_SHARE = 0.3  # of the time limit, for a design within the limits


def prove_over_rail(task: Task, target_db: Target, settings: ProofSettings) -> Bound:
    if not task.instance.features & LIMITS:
        return RailProof.prove(task, target_db, settings)
    from solvers.certificate.relaxation import within_reach

    instance, best = task.instance, BestDesign(task.instance, task.problem)
    resumed(settings.out, RailCertificate(instance), settings.force)  # refuse it before the search
    best.offer(task.start)
    settings.progress("Searching for a design within the limits (a first run compiles the solvers)")
    load_built_in("decomposition")
    clock = Clock(task.time_limit_s)
    if best.design is None:
        search = replace(task, start=None, time_limit_s=_SEARCH_SHARE * task.time_limit_s)
        best.offer(run_built_in("decomposition", search).design)
    free = Task(
        instance.without_limits, None, task.problem, time_limit_s=max(clock.remaining, 1e-3)
    )
    proof = RailProof.prove(free, within_reach(target_db, best.islr_db), settings)
    if proof._certificate is None:
        return proof
    best.offer(proof.design)
    result = replace(
        proof,
        positions=best.positions,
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
