"""`run`, `study`, `report` and `reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

import crossval
from crossval.cli.common import (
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
from crossval.defaults import DEFAULT_FOLDER, SOLVER_TIME_LIMIT_S

OutOption = Annotated[Path, typer.Option(help="A new or empty folder, or an earlier run's.")]


def run(
    scenario: ScenarioArgument = None,
    out: OutOption = Path(DEFAULT_FOLDER),
    positions: Annotated[
        list[str] | None,
        typer.Option(help="An array to compare on, instead of the usual five. Repeatable."),
    ] = None,
    solver: Annotated[list[str] | None, typer.Option(help="A further solver. Repeatable.")] = None,
    certify: Annotated[
        bool,
        typer.Option(
            "--certify",
            help="Spend up to 90 s, not 5, on each array's bound, and 300 s on that over all.",
        ),
    ] = False,
    time_limit: TimeLimitOption = SOLVER_TIME_LIMIT_S,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Compare PDD-AO with the other formulations on one scenario."""
    results = crossval.run(
        scenario,
        out,
        positions=positions or None,
        extra_solvers=solver or (),
        certify=certify,
        time_limit_s=time_limit,
        jobs=jobs,
        progress=True,
    )
    _show(results, json)
    if not results.table.loc[results.table["problem"] == "isac", "feasible"].any():
        raise typer.Exit(EXIT_FINDING)


def study(
    study: Annotated[Path, typer.Argument(help="A study file. Plug-ins that it names are run.")],
    out: OutOption,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run crashed and timed-out cells again.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Run solvers x arrays x seeds x swept keys. Resumes where it stopped."""
    _show(
        crossval.run_study(
            study, out, jobs=jobs, scheduler=scheduler, retry_failed=retry_failed, progress=True
        ),
        json,
    )


def report(
    folder: Annotated[Path, typer.Argument(help="An output folder.")], json: JsonFlag = False
) -> None:
    """Rebuild the reports of an output folder without solving."""
    _show(crossval.rebuild_report(folder), json, solved=False)


def reproduce(
    out: OutOption,
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer draws, sweep points and trials.")
    ] = False,
    settings: Annotated[
        Path | None, typer.Option(help="A TOML file; see docs/reproducing.md.")
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    json: JsonFlag = False,
) -> None:
    """Redo the paper's figures and check its claims."""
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
    if as_json:
        rows = results.table.to_dict("records")
        print_json({"report": page, **counts, "findings": results.findings, "rows": rows})
        return
    print_screen(*screen_of(results))
    done = f"{counts['computed']} cells computed, {counts['reused']} reused. " if solved else ""
    say(f"{done}Report: {page}")
