"""`run`, `study`, `report` and `reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

import crossval
from crossval.cli.common import (
    SOLVER_FORMS,
    JobsOption,
    JsonFlag,
    ScenarioArgument,
    SchedulerOption,
    TimeLimitOption,
    exit_on_own_failure,
    print_json,
    say,
)
from crossval.cli.exit_codes import EXIT_FINDING
from crossval.cli.screen import print_screen
from crossval.defaults import DEFAULT_FOLDER, PROOF_TIME_LIMIT_S, SOLVER_TIME_LIMIT_S, STUDY_GAP_DB

OutOption = Annotated[
    Path,
    typer.Option(
        metavar="FOLDER",
        help="The output folder. It must be new or empty, or come from an earlier run.",
    ),
]
RecomputeOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="SOLVER",
        help="Compute this solver's stored cells again. Give its name or label, once or more.",
    ),
]
NoBoundsFlag = Annotated[
    bool, typer.Option("--no-bounds", help="Prove nothing over all positions, which saves time.")
]


def run(
    scenario: ScenarioArgument = None,
    out: OutOption = Path(DEFAULT_FOLDER),
    positions: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ARRAY",
            help="Compare on this array, in place of the usual five. You can give several. "
            "NAME=0,3,6 gives a list a name.",
        ),
    ] = None,
    solver: Annotated[
        list[str] | None,
        typer.Option(metavar="SOLVER", help=f"Add a solver. You can give several: {SOLVER_FORMS}"),
    ] = None,
    certify: Annotated[
        bool,
        typer.Option(
            "--certify",
            help="Prove tighter bounds: up to 90 s for each array, and 300 s over all positions.",
        ),
    ] = False,
    no_bounds: NoBoundsFlag = False,
    time_limit: TimeLimitOption = SOLVER_TIME_LIMIT_S,
    recompute: RecomputeOption = None,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Compare the paper's solver with the others on one scenario, and write a report."""
    results = crossval.run(
        scenario,
        out,
        positions=positions or None,
        extra_solvers=solver or (),
        certify=certify,
        bounds=not no_bounds,
        time_limit_s=time_limit,
        jobs=jobs,
        progress=True,
        recompute=recompute or (),
    )
    _show(results, json)
    if not results.table.loc[results.table["problem"] == "isac", "feasible"].any():
        raise typer.Exit(EXIT_FINDING)


def study(
    study: Annotated[
        Path, typer.Argument(help="A study file. The code of each solver that it names is run.")
    ],
    out: OutOption,
    certify: Annotated[
        bool, typer.Option("--certify", help="Prove a bound at each design's own positions.")
    ] = False,
    gap_db: Annotated[
        float | None,
        typer.Option(
            metavar="DB",
            help=(
                "With --certify: the gap to prove for the best design at each array. A poorer "
                f"design has a wider gap_db. The default is {STUDY_GAP_DB:g}."
            ),
        ),
    ] = None,
    proof_time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help=f"With --certify: the time for each proof. The default is {PROOF_TIME_LIMIT_S:g}.",
        ),
    ] = None,
    no_bounds: NoBoundsFlag = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run crashed and timed-out cells again.")
    ] = False,
    recompute: RecomputeOption = None,
    json: JsonFlag = False,
) -> None:
    """Compare solvers over arrays, seeds and settings. A second run resumes the first."""
    _show(
        crossval.run_study(
            study,
            out,
            jobs=jobs,
            scheduler=scheduler,
            retry_failed=retry_failed,
            certify=certify,
            gap_db=gap_db,
            proof_time_limit_s=proof_time_limit,
            bounds=not no_bounds,
            progress=True,
            recompute=recompute or (),
        ),
        json,
    )


def report(
    folder: Annotated[Path, typer.Argument(help="An output folder.")],
    single_column: Annotated[
        bool,
        typer.Option("--single-column", help="Draw the figures for one column of a paper."),
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Write the reports of an output folder again, without solving."""
    _show(crossval.rebuild_report(folder, single_column=single_column), json, solved=False)


def reproduce(
    out: OutOption,
    quick: Annotated[
        bool,
        typer.Option(
            "--quick",
            help="Use fewer draws, sweep points and trials. They are too few for any verdict.",
        ),
    ] = False,
    settings: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A TOML file that replaces some default settings. See docs/reproducing.md.",
        ),
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    json: JsonFlag = False,
) -> None:
    """Repeat the paper's experiments, and test its claims."""
    _show(
        crossval.reproduce(
            out, quick=quick, settings=settings, jobs=jobs, scheduler=scheduler, progress=True
        ),
        json,
    )


def _show(results: "crossval.Results", as_json: bool, solved: bool = True) -> None:
    _print(results, as_json, solved)
    if solved:
        exit_on_own_failure(results.table.to_dict("records"))


def _print(results: "crossval.Results", as_json: bool, solved: bool) -> None:
    from crossval.study.results import manifest_of, screen_of

    manifest, page = manifest_of(results), results.folder / "report.html"
    counts = {name: manifest.get(name, 0) if solved else 0 for name in ("computed", "reused")}
    if solved:
        counts |= {k: manifest[k] for k in ("proofs_computed", "proofs_reused") if k in manifest}
    if as_json:
        rows = results.table.to_dict("records")
        print_json({"report": page, **counts, "findings": results.findings, "rows": rows})
        return
    print_screen(*screen_of(results))
    done = "Cells: {computed} computed, {reused} reused. " if solved else ""
    if "proofs_computed" in counts:
        done += "Proofs: {proofs_computed} computed, {proofs_reused} reused. "
    say(f"{done.format(**counts)}Report: {page}")
