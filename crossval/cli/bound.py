"""`bound`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

import crossval
from crossval.cli.common import (
    ForceFlag,
    GapOption,
    JobsOption,
    JsonFlag,
    ProofTimeOption,
    ScenarioArgument,
    SchedulerOption,
    interval_fields,
    print_fields,
    print_json,
    print_notes,
    say,
)
from crossval.cli.exit_codes import EXIT_FINDING
from crossval.defaults import DEFAULT_GAP_DB, PROOF_TIME_LIMIT_S
from crossval.files.remarks import describe_sources, sources
from crossval.referee.rounding import ceiling_db, floor_db, listed
from crossval.referee.verdict import arrays_covered
from crossval.running.progress import status_line
from solvers.problem import ALL_POSITIONS, Instance, Problem
from solvers.problem.arrays import is_any


def bound(
    scenario: ScenarioArgument = None,
    positions: Annotated[
        str | None,
        typer.Option(
            metavar="ARRAY",
            help=(
                "dense, sparse, random, virtual, or positions such as 0,3,6. The default, "
                "movable, means the best array that a search finds. With any, the bound holds for "
                "every array."
            ),
        ),
    ] = None,
    problem: Annotated[
        Problem | None,
        typer.Option(
            metavar="NAME",
            help="isac or radar. The default is isac. With --check, it is the certificate's own.",
        ),
    ] = None,
    gap_db: GapOption = DEFAULT_GAP_DB,
    time_limit: ProofTimeOption = PROOF_TIME_LIMIT_S,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Save the certificate here. With --positions any, a later run resumes from it.",
        ),
    ] = None,
    check: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help=(
                "Repeat the prover's own tests on this certificate. For an independent check, use "
                "audit."
            ),
        ),
    ] = None,
    force: ForceFlag = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    json: JsonFlag = False,
) -> None:
    """Prove a lower bound on the ISLR, for one array or for all. Ctrl-C keeps what is proven."""
    from crossval.files.assumed import assumed_values, describe_assumed

    means: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler}
    if check is not None:
        with status_line(shown=True) as show:
            result = crossval.check_certificate(
                check, scenario, positions, problem=problem, progress=show, **means
            )
        return _show_check(result, json)
    instance, problem = crossval.load_scenario(scenario), problem or Problem.ISAC
    assumed = assumed_values(instance, problem)
    with status_line(shown=True) as show:
        proof = crossval.bound(
            instance,
            positions or "movable",
            gap_db=gap_db,
            time_limit_s=time_limit,
            progress=show,
            out=out,
            problem=problem,
            force=force,
            **means,
        )
    has_bound = not math.isnan(proof.lower_bound_db)
    saved = out if has_bound else None
    if json:
        fields = {k: v for k, v in vars(proof).items() if k not in ("design", "_certificate")}
        fields |= {**sources(instance), "gap_db": proof.gap_db, "certificate": saved}
        if is_any(positions):
            fields |= {"global_lower_bound_db": proof.lower_bound_db, "global_gap_db": proof.gap_db}
        print_json({"problem": problem, **fields, "assumed": assumed})
    else:
        if has_bound:
            _show_bound(proof, saved, instance)
        else:
            say(proof.message)
        if assumed:
            say(describe_assumed(assumed))
        if problem is Problem.ISAC or not is_any(positions):
            print_notes([describe_sources(instance), *instance.origin.notes])
    if not has_bound:
        raise typer.Exit(EXIT_FINDING)
    return None


def _show_bound(proof: "crossval.Bound", saved: Path | None, instance: Instance) -> None:
    anywhere = proof.scope == ALL_POSITIONS
    where = arrays_covered(instance) if anywhere else "at these positions"
    claim = f"No feasible design {where} has an ISLR below {floor_db(proof.lower_bound_db)} dB."
    if anywhere and proof.lower_bound_db == -math.inf:
        claim = "No bound over all positions is proven."
    say(f"{claim} {proof.message}".strip())
    print_fields(
        {
            "best positions" if anywhere else "positions": listed(proof.positions),
            "best islr_db": proof.islr_db,
            **interval_fields(proof),
            "bound ignores": ", ".join(proof.bound_ignores),
            "seconds": round(proof.seconds, 1),
            "certificate": saved,
            "audited": _how_to_audit(saved) if math.isfinite(proof.lower_bound_db) else "",
        }
    )
    if proof.regions is not None and proof.regions.size:
        say("The optimum's gaps, in wavelengths, or the same in reverse, lie in:")
        for low, high in proof.regions:
            ranges = zip(low, high, strict=True)
            say("  " + "  ".join(f"{floor_db(a, 2)}-{ceiling_db(b, 2)}" for a, b in ranges))


def _how_to_audit(saved: Path | None) -> str:
    if saved:
        return f"no; run crossval audit {saved}"
    return "no; save the certificate with --out, and run crossval audit on it"


def _show_check(result: "crossval.CertificateCheck", as_json: bool) -> None:
    if as_json:
        verdict = "valid" if result.valid else "rejected"
        print_json(vars(result) | {"verdict": verdict})
    else:
        say(result.message)
        print_fields({"positions": "" if result.positions is None else listed(result.positions)})
    if not result.valid:
        raise typer.Exit(EXIT_FINDING)
