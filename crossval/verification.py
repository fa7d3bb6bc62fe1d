"""Is this design feasible, and how far is it from optimal?"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from crossval.defaults import DEFAULT_GAP_DB, PROOF_TIME_LIMIT_S
from crossval.files.assumed import assumed_values, refuse_assumed, with_assumed
from crossval.files.design import as_design
from crossval.files.error_sizes import ErrorSizes
from crossval.files.loaded_design import LoadedDesign
from crossval.files.outputs import check_outputs
from crossval.files.proof_file import reserved
from crossval.files.remarks import Remarks, describe_sources, sources
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.hints.modulus import modulus_hints
from crossval.hints.rival_orders import other_readings
from crossval.hints.search import hints
from crossval.proofs.driver import prove
from crossval.proofs.result import BestDesign, Bound, Ending
from crossval.proofs.settings import Progress, ProofSettings, Target, check_budget, silent
from crossval.proofs.statement import Findings, statement
from crossval.referee.assessment import as_problem, assess, checked_design, violations
from crossval.referee.constraints import ci_failures
from crossval.referee.failures import describe_violations
from crossval.referee.merits import merits
from crossval.referee.robustness import NO_PATHS, robustness_rows
from crossval.referee.verdict import Verdict, Verification, checked_bound, decide
from solvers.certificate.eigenvalue import eigenvalue_bound_db
from solvers.certificate.record import ignored_limits
from solvers.methods.registry import load_built_in, run_built_in
from solvers.problem import (
    ALL_POSITIONS,
    FEASIBILITY_TOLERANCE,
    Design,
    DesignLike,
    InputError,
    Instance,
    Problem,
    Task,
)
from solvers.problem.arrays import refuse_moving
from solvers.problem.clock import Clock

_BETTER_ARRAY_DB = 0.01
_REPORT_SEARCH_S = 60.0
_SEARCH_SHARE = 0.25  # of the time limit, kept for the position search


def verify(
    design: DesignLike | str | Path,
    scenario: ScenarioSource,
    *,
    problem: Problem | str = Problem.ISAC,
    certify: bool = False,
    gap_db: float = DEFAULT_GAP_DB,
    time_limit_s: float = PROOF_TIME_LIMIT_S,
    search_positions: bool = True,
    certificate_path: str | Path | None = None,
    progress: Progress | None = None,
    any_positions: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    report_path: str | Path | None = None,
    strict: bool = False,
    force: bool = False,
    robustness: bool = False,
) -> Verification:
    """Say whether a design is feasible. With `certify`, also say how far it is from optimal.

    Args:
        design: A `Design`, a pair (x, positions), a `Result`, or a design file.
        scenario: An `Instance`, a dict of scenario keys, a file, or None for the paper's Table I.
        problem: "isac", "radar" or "comm".
        certify: Try to prove that the design is within `gap_db` of the optimum at its own
            positions.
        gap_db: The gap to prove, in dB.
        time_limit_s: The most time to spend on the proof and the search, in seconds.
        search_positions: With `certify` or `report_path`: also search for a better array.
        certificate_path: With `certify`: where to save the certificate. A proof over all positions
            also resumes from this file.
        progress: A function that is called with a line of text as the work goes on.
        any_positions: With `certify`: compare the design with the optimum over all arrays.
        jobs: The number of workers. The default is one for each core.
        scheduler: The address of a Dask scheduler, for `any_positions`.
        report_path: Where to write an HTML page about the design.
        strict: Refuse a workspace that leaves out a key which could change the result.
        force: Allow a weaker certificate to replace a proof over all positions.
        robustness: Also measure the design under errors of the default sizes.

    Returns:
        A `Verification`.
    """
    check_budget(gap_db, time_limit_s)
    instance, problem = load_scenario(scenario), as_problem(problem)
    settings = ProofSettings(
        any_positions=any_positions,
        progress=progress or silent,
        out=None if certificate_path is None else Path(certificate_path),
        jobs=jobs,
        scheduler=scheduler,
        force=force,
    )
    if report_path is not None and Path(report_path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is an HTML page, so {report_path} must end in .html")
    for option, is_given in ("--any-positions", any_positions), ("--certificate", settings.out):
        if is_given and (not certify or problem is Problem.COMM):
            raise InputError(f"{option} needs --certify, on the isac or radar problem")
    if any_positions:
        refuse_moving(instance, "a design cannot be judged against every array")
    stored = as_design(design, instance)
    design = checked_design(instance, stored)
    read = stored if isinstance(stored, LoadedDesign) else LoadedDesign(design.x, design.positions)
    inputs = [read.file, *instance.origin.files]
    check_outputs([report_path], inputs, proof=settings.out)
    assumed = assumed_values(instance, problem, in_metres=read.from_metres)
    if strict:
        refuse_assumed(_deciding(assumed, instance, design))
    remarks = Remarks()
    for text in other_readings(instance, stored, problem):
        remarks.warn(text)
    score = assess(instance, design, problem)
    result = Verification(
        **vars(score),
        **vars(merits(instance, design)),
        verdict=Verdict.FEASIBLE,
        statement="",
        hints=modulus_hints(instance, design),
    )
    task = Task(instance, design.positions, problem, time_limit_s=time_limit_s, start=design)
    if not score.feasible:
        result = replace(
            result,
            verdict=Verdict.INFEASIBLE,
            hints=(*hints(instance, stored, problem), *result.hints),
            **ci_failures(instance, design, problem),
        )
        found = Findings(result)
    elif problem is Problem.COMM:
        found = Findings(_with_margin_bound(result, task, gap_db if certify else None))
    elif certify:
        with reserved(settings.out, inputs, any_positions=any_positions, force=force):
            if any_positions:
                found = _certified_anywhere(result, task, gap_db, settings)
            else:
                found = _certified(result, task, gap_db, search_positions, settings)
    else:
        found = Findings(_with_eigenvalue_bound(result, instance, design))
    text = (
        statement(found, instance, gap_db)
        if score.feasible
        else describe_violations(instance, design, problem)
    )
    notes = instance.origin.notes + read.notes
    if not instance.antennas_can_move:
        notes += ("H is taken to be the channel at the design's own positions.",)
        notes += (NO_PATHS,) if robustness else ()
    rows = (
        robustness_rows(instance, design, **dict(ErrorSizes.model_validate({})))
        if robustness
        else []
    )
    paths_from, symbols_from = sources(instance).values()
    result = replace(
        found.result,
        statement=f"{with_assumed(text, assumed)} {describe_sources(instance)}",
        assumed=assumed,
        paths_from=paths_from,
        symbols_from=symbols_from,
        notes=notes,
        robustness=tuple(rows),
        warnings=(*instance.origin.warnings, *read.warnings, *remarks.warnings),
    )
    if report_path is not None:
        from crossval.report.design import design_document
        from crossval.report.write import write_page

        can_search = search_positions and instance.antennas_can_move
        task = Task(instance, None, problem, time_limit_s=min(time_limit_s, _REPORT_SEARCH_S))
        best = _best_array(result, design, task, progress) if can_search else None
        write_page(design_document(instance, design, problem, result, best), Path(report_path))
    return result


def _deciding(assumed: dict[str, Any], instance: Instance, design: Design) -> dict[str, Any]:
    """A peak at a whole sample breaks the PAPR limit at every oversampling."""
    if "limits.oversampling" not in assumed:
        return assumed
    at_whole_samples = violations(replace(instance, oversampling=1), design, Problem.RADAR)
    if at_whole_samples["papr"] <= FEASIBILITY_TOLERANCE:
        return assumed
    return {key: value for key, value in assumed.items() if key != "limits.oversampling"}


def _best_array(
    result: Verification, design: Design, task: Task, progress: Progress | None
) -> Design | None:
    """The best feasible design known, searching unless `certify` already has."""
    if result.scope == ALL_POSITIONS:
        return result.better_design or design
    if not math.isnan(result.searched_islr_db):
        return result.searched_design or result.better_design or design
    if progress:
        progress("Searching for the best array (the first run compiles the solvers)")
    found = run_built_in("decomposition", task).design
    return found if found and assess(task.instance, found, task.problem).feasible else None


def _with_eigenvalue_bound(
    result: Verification, instance: Instance, design: Design
) -> Verification:
    lower = checked_bound(eigenvalue_bound_db(instance, design.positions), result.islr_db)
    return replace(
        result,
        lower_bound_db=lower,
        gap_db=result.islr_db - lower,
        bound_ignores=ignored_limits(instance, is_weighted=False),
    )


def _certified(
    result: Verification, task: Task, gap_db: float, search_positions: bool, settings: ProofSettings
) -> Findings:
    searches = search_positions and task.instance.antennas_can_move
    seconds = (1 - _SEARCH_SHARE) * task.time_limit_s if searches else task.time_limit_s
    target_db = _target(result, gap_db, even_if_beaten=True)
    proof = prove(replace(task, time_limit_s=seconds), target_db, settings)
    result = _with_losses(_judged(result, proof, gap_db), proof.islr_db, math.nan)
    if not searches or proof.status is Ending.INTERRUPTED:
        return Findings(result, proof)
    settings.progress("Searching for a better array")
    search = Task(task.instance, None, task.problem, time_limit_s=task.time_limit_s - proof.seconds)
    try:
        solution = run_built_in("decomposition", search)
    except KeyboardInterrupt:
        return Findings(result, proof, Ending.INTERRUPTED)
    (best := BestDesign(task.instance, task.problem)).offer(solution.design)
    better = best.design if best.islr_db < result.best_islr_db - _BETTER_ARRAY_DB else None
    result = replace(result, searched_islr_db=best.islr_db, searched_design=better)
    return Findings(_with_losses(result, proof.islr_db, best.islr_db), proof, solution.status)


def _certified_anywhere(
    result: Verification, task: Task, gap_db: float, settings: ProofSettings
) -> Findings:
    instance, best = task.instance, BestDesign(task.instance, task.problem)
    best.offer(task.start)
    settings.progress("Searching for a better array (the first run compiles the solvers)")
    load_built_in("decomposition")
    clock = Clock(task.time_limit_s)
    search = Task(instance, None, task.problem, time_limit_s=_SEARCH_SHARE * task.time_limit_s)
    best.offer(run_built_in("decomposition", replace(search, positions=task.positions)).design)
    there_db = best.islr_db
    best.offer(run_built_in("decomposition", search).design)
    task = replace(search, time_limit_s=max(clock.remaining, 1e-3), start=best.design)
    # A better design settles the verdict, so a long proof is worth it only if it is to be kept.
    proof = prove(task, _target(result, gap_db, even_if_beaten=bool(settings.out)), settings)
    result = _with_losses(_judged(result, proof, gap_db), there_db, proof.islr_db)
    result = replace(
        result, global_lower_bound_db=result.lower_bound_db, global_gap_db=result.gap_db
    )
    return Findings(result, proof)


def _with_losses(result: Verification, there_db: float, elsewhere_db: float) -> Verification:
    """From the best ISLR known at the design's positions, and the best that a search found."""
    return replace(
        result,
        waveform_loss_db=max(result.islr_db - there_db, 0.0),  # NaN stays NaN in this order
        position_loss_db=max(there_db - elsewhere_db, 0.0),
    )


def _target(result: Verification, gap_db: float, even_if_beaten: bool) -> Target:
    """The bound to aim at, given the best ISLR known."""

    def target_db(best_db: float) -> float:
        if result.islr_db - best_db <= gap_db:
            return result.islr_db - gap_db
        return best_db - gap_db if even_if_beaten else -math.inf

    return target_db


def _judged(result: Verification, proof: Bound, gap_db: float) -> Verification:
    own_db = math.inf if math.isnan(result.islr_db) else result.islr_db
    gap, loss = own_db - checked_bound(proof.lower_bound_db, own_db), own_db - proof.islr_db
    verdict = decide(gap, loss, gap_db)
    return replace(
        result,
        verdict=verdict,
        scope=proof.scope,
        lower_bound_db=proof.lower_bound_db,
        gap_db=gap,
        best_islr_db=proof.islr_db,
        bound_ignores=proof.bound_ignores,
        better_design=proof.design if verdict is Verdict.SUBOPTIMAL else None,
    )


def _with_margin_bound(result: Verification, task: Task, gap_db: float | None) -> Verification:
    """At fixed positions the best margin is √(P_max / least power), so no search is needed."""
    from solvers.problem.classes import merged_classes
    from solvers.problem.feasibility import least_ci_power
    from solvers.problem.scaled import Scaled

    instance = task.instance
    assert task.positions is not None
    least = least_ci_power(Scaled(instance, task.positions, merged_classes(instance))).bound
    limit = math.sqrt((1 + FEASIBILITY_TOLERANCE) / least)

    def below(margin: float) -> float:
        return 20 * math.log10(margin / result.ci_margin) if result.ci_margin > 0 else math.inf

    result = replace(
        result,
        margin_bound=limit,
        gap_db=below(limit),
        bound_ignores=ignored_limits(instance, is_weighted=False),
    )
    if gap_db is None:
        return result
    rival = run_built_in("decomposition", Task(instance, task.positions, Problem.COMM)).design
    score = None if rival is None else assess(instance, rival, Problem.COMM)
    verdict = decide(
        result.gap_db, below(score.ci_margin) if score and score.feasible else 0.0, gap_db
    )
    better = rival if verdict is Verdict.SUBOPTIMAL else None
    return replace(result, verdict=verdict, better_design=better)
