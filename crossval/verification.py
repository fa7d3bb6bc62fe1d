"""Is this design feasible, and how far is it from optimal?"""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from crossval.defaults import DEFAULT_GAP_DB, PROOF_TIME_LIMIT_S
from crossval.files.assumed import assumed_values, refuse_assumed, with_assumed
from crossval.files.certificate import save_certificate
from crossval.files.design import as_design
from crossval.files.loaded_design import LoadedDesign
from crossval.files.outputs import check_outputs
from crossval.files.proof_file import reserved
from crossval.files.remarks import Remarks, describe_sources, sources
from crossval.files.scenario import ScenarioSource, load_scenario
from crossval.hints.modulus import modulus_hints
from crossval.hints.rival_orders import other_readings
from crossval.hints.search import hints
from crossval.proofs.all_positions import prove_over_positions
from crossval.proofs.fixed_positions import prove_at_positions
from crossval.proofs.result import BestDesign, Bound, Ending, certificate_of
from crossval.proofs.settings import Progress, ProofSettings, check_budget, checked_settings, silent
from crossval.referee.assessment import as_problem, assess, checked_design, violations
from crossval.referee.constraints import ci_failures
from crossval.referee.failures import describe_violations
from crossval.referee.merits import merits
from crossval.referee.rounding import ceiling_db, floor_db
from crossval.referee.verdict import (
    ALL_POSITIONS,
    NOT_AUDITED,
    Verdict,
    Verification,
    checked_bound,
    decide,
    whose_gap,
)
from solvers.certificate.eigenvalue import eigenvalue_bound_db
from solvers.certificate.weighted import ignored_limits
from solvers.methods.registry import load_built_in, run_built_in
from solvers.problem import (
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

    Returns:
        A `Verification`.
    """
    check_budget(gap_db, time_limit_s)
    instance, problem = load_scenario(scenario), as_problem(problem)
    settings = checked_settings(
        any_positions=any_positions,
        jobs=jobs,
        scheduler=scheduler,
        out=certificate_path,
        force=force,
    )
    if report_path is not None and Path(report_path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is an HTML page, so {report_path} must end in .html")
    if any_positions:
        if not certify or problem is Problem.COMM:
            raise InputError("--any-positions needs --certify, on the isac or radar problem")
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
        statement="Feasible.",
        hints=modulus_hints(instance, design),
    )
    if not score.feasible:
        result = replace(
            result,
            verdict=Verdict.INFEASIBLE,
            statement=describe_violations(instance, design, problem),
            hints=(*hints(instance, stored, problem), *result.hints),
            **ci_failures(instance, design, problem),
        )
    elif problem is Problem.COMM:
        result = _verify_comm(result, instance, design, gap_db if certify else None)
    elif certify:
        task = Task(instance, design.positions, problem, 0, time_limit_s, design)
        report = progress or silent
        with reserved(settings.out, inputs, any_positions=any_positions, force=force):
            if any_positions:
                result = _certified_anywhere(result, task, gap_db, settings, report)
            else:
                result = _certified(result, task, gap_db, search_positions, settings, report)
    else:
        result = _with_eigenvalue_bound(result, instance, design)
    has_loose_bound = result.bound_ignores and result.verdict is not Verdict.CERTIFIED
    if has_loose_bound and (warning := whose_gap(result.bound_ignores)) not in result.statement:
        result = replace(result, statement=f"{result.statement} {warning}")
    if math.isfinite(result.lower_bound_db):
        result = replace(result, statement=f"{result.statement} {NOT_AUDITED}")
    notes = instance.origin.notes + read.notes
    if not instance.antennas_can_move:
        notes += ("H is taken to be the channel at the design's own positions.",)
    paths_from, symbols_from = sources(instance).values()
    result = replace(
        result,
        statement=f"{with_assumed(result.statement, assumed)} {describe_sources(instance)}",
        assumed=assumed,
        paths_from=paths_from,
        symbols_from=symbols_from,
        notes=notes,
        warnings=(*instance.origin.warnings, *read.warnings, *remarks.warnings),
    )
    if report_path is not None:
        from crossval.report.design import design_document
        from crossval.report.write import write_page

        can_search = search_positions and instance.antennas_can_move
        task = Task(instance, None, problem, 0, min(time_limit_s, _REPORT_SEARCH_S))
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
    statement = (
        f"Feasible. It is at most {ceiling_db(result.islr_db - lower)} dB above the optimum at "
        "these positions. That gap comes from the quick eigenvalue bound. --certify tightens it."
    )
    if math.isnan(result.islr_db):
        statement = "Feasible, but nothing reaches the mainlobe, so it has no ISLR."
    return replace(
        result,
        statement=statement,
        lower_bound_db=lower,
        gap_db=result.islr_db - lower,
        bound_ignores=ignored_limits(instance, is_weighted=False),
    )


def _certified(
    result: Verification,
    task: Task,
    gap_db: float,
    search_positions: bool,
    settings: ProofSettings,
    progress: Progress,
) -> Verification:
    instance, problem, time_limit_s = task.instance, task.problem, task.time_limit_s
    if search_positions and instance.antennas_can_move:
        task = replace(task, time_limit_s=(1 - _SEARCH_SHARE) * time_limit_s)
    proof = prove_at_positions(
        task, _target(result, gap_db, even_if_beaten=True), progress, settings.jobs
    )
    if settings.out is not None:
        save_certificate(settings.out, certificate_of(proof))
    result = _judged(result, proof, gap_db, "at these positions", "for these positions only")
    if not instance.antennas_can_move:
        reason = "Other arrays cannot be searched, because H is the channel of this one only."
        return replace(result, statement=f"{result.statement} {reason}")
    if not search_positions or proof.status is Ending.INTERRUPTED:
        return replace(result, statement=f"{result.statement} Other arrays were not searched.")
    progress("Searching for a better array")
    return _with_search(result, Task(instance, None, problem, 0, time_limit_s - proof.seconds))


def _certified_anywhere(
    result: Verification, task: Task, gap_db: float, settings: ProofSettings, progress: Progress
) -> Verification:
    instance, best = task.instance, BestDesign(task.instance, task.problem)
    best.offer(task.start)
    progress("Searching for a better array (the first run compiles the solvers)")
    load_built_in("decomposition")
    clock = Clock(task.time_limit_s)
    search = Task(instance, None, task.problem, 0, _SEARCH_SHARE * task.time_limit_s)
    for positions in (task.positions, None):
        best.offer(run_built_in("decomposition", replace(search, positions=positions)).design)
    task = Task(instance, None, task.problem, 0, max(clock.remaining, 1e-3), best.design)
    # A better design settles the verdict, so a long proof is worth it only if it is to be kept.
    proof = prove_over_positions(
        task, _target(result, gap_db, even_if_beaten=settings.out is not None), settings, progress
    )
    result = _judged(result, proof, gap_db, "over all positions", "for every admissible array")
    return replace(
        result,
        scope=ALL_POSITIONS,
        global_lower_bound_db=result.lower_bound_db,
        global_gap_db=result.gap_db,
    )


def _target(result: Verification, gap_db: float, even_if_beaten: bool) -> Callable[[float], float]:
    """The bound to aim at, given the best ISLR known."""

    def target_db(best_db: float) -> float:
        if result.islr_db - best_db <= gap_db:
            return result.islr_db - gap_db
        return best_db - gap_db if even_if_beaten else -math.inf

    return target_db


def _judged(
    result: Verification, proof: Bound, gap_db: float, where: str, scope: str
) -> Verification:
    own_db = math.inf if math.isnan(result.islr_db) else result.islr_db
    gap, loss = own_db - checked_bound(proof.lower_bound_db, own_db), own_db - proof.islr_db
    verdict = decide(gap, loss, gap_db)
    rival = "with movable antennas" if proof.scope == ALL_POSITIONS else where
    statement = {
        Verdict.CERTIFIED: f"Certified within {gap_db:g} dB of the optimum {where}.",
        Verdict.SUBOPTIMAL: f"Suboptimal: a feasible design {rival} is {loss:.4f} dB better.",
        Verdict.UNDECIDED: (
            f"Undecided: a gap of {ceiling_db(gap)} dB remains, above the {gap_db:g} dB asked for."
        ),
    }[verdict]
    sentences = [statement, f"The bound of {floor_db(proof.lower_bound_db)} dB holds {scope}."]
    if proof.lower_bound_db == -math.inf and proof.scope == ALL_POSITIONS:
        sentences = [
            statement if verdict is Verdict.SUBOPTIMAL else "Undecided.",
            "No bound over all positions was proven.",
        ]
    if verdict is Verdict.UNDECIDED or proof.scope == ALL_POSITIONS:
        sentences.insert(1, proof.message)
    return replace(
        result,
        verdict=verdict,
        statement=" ".join(filter(None, sentences)),
        lower_bound_db=proof.lower_bound_db,
        gap_db=gap,
        best_islr_db=proof.islr_db,
        bound_ignores=proof.bound_ignores,
        better_design=proof.design if verdict is Verdict.SUBOPTIMAL else None,
    )


def _with_search(result: Verification, task: Task) -> Verification:
    try:
        solution = run_built_in("decomposition", task)
    except KeyboardInterrupt:
        return replace(result, statement=f"{result.statement} The position search was interrupted.")
    score = (
        None if solution.design is None else assess(task.instance, solution.design, task.problem)
    )
    found_db = score.islr_db if score and score.feasible else math.nan
    better = found_db < result.best_islr_db - _BETTER_ARRAY_DB
    sentence = "The position search found no better array, which is not a proof that none exists."
    if better:
        sentence = f"The position search found a better array, with an ISLR of {found_db:.4f} dB."
    elif not solution.status.claims_success or solution.status == "time_limit":
        sentence = f"The position search ended as {solution.status} without finding a better array."
    return replace(
        result,
        statement=f"{result.statement} {sentence}",
        searched_islr_db=found_db,
        searched_design=solution.design if better else None,
    )


def _verify_comm(
    result: Verification, instance: Instance, design: Design, gap_db: float | None
) -> Verification:
    """At fixed positions the best margin is √(P_max / least power), so no search is needed."""
    from solvers.problem.classes import merged_classes
    from solvers.problem.feasibility import least_ci_power
    from solvers.problem.scaled import Scaled

    least = least_ci_power(Scaled(instance, design.positions, merged_classes(instance))).bound
    limit = math.sqrt((1 + FEASIBILITY_TOLERANCE) / least)

    def below(margin: float) -> float:
        return 20 * math.log10(margin / result.ci_margin) if result.ci_margin > 0 else math.inf

    statement = (
        f"Feasible, with a CI margin of {result.ci_margin:.6g}; at these positions no design "
        f"exceeds {limit * (1 + 1e-5):.6g}."
    )
    result = replace(
        result,
        statement=statement,
        margin_bound=limit,
        gap_db=below(limit),
        bound_ignores=ignored_limits(instance, is_weighted=False),
    )
    if gap_db is None:
        return result
    rival = run_built_in("decomposition", Task(instance, design.positions, Problem.COMM)).design
    score = None if rival is None else assess(instance, rival, Problem.COMM)
    verdict = decide(
        result.gap_db, below(score.ci_margin) if score and score.feasible else 0.0, gap_db
    )
    return replace(
        result,
        verdict=verdict,
        statement=(
            f"{verdict.capitalize()} at a gap of {gap_db:g} dB. {statement} Other arrays were not "
            "searched."
        ),
        better_design=rival if verdict is Verdict.SUBOPTIMAL else None,
    )
