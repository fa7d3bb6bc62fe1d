"""`stress`."""

from pathlib import Path
from typing import Annotated

import typer

import crossval
from crossval.cli.common import (
    SOLVER_FORMS,
    JobsOption,
    JsonFlag,
    SolverOptions,
    print_json,
    say,
    solver_options,
)
from crossval.cli.exit_codes import EXIT_FINDING
from crossval.defaults import STRESS_FOLDER, STRESS_MEMORY_GB, STRESS_RUNS
from solvers.problem import Problem


def stress(
    solver: Annotated[str, typer.Argument(help=f"One of {SOLVER_FORMS}")],
    scenario: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The base that is changed. The default is a small Table I."
        ),
    ] = None,
    positions: Annotated[
        str | None,
        typer.Option(metavar="ARRAY", help="The array. The default is both sparse and movable."),
    ] = None,
    problem: Annotated[
        Problem | None,
        typer.Option(metavar="NAME", help="isac, radar or comm. The default is isac, if it fits."),
    ] = None,
    option: SolverOptions = None,
    hold: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY", help="Never change this scenario key. You can give several."),
    ] = None,
    runs: Annotated[
        int, typer.Option(metavar="N", help="The most calls in the search. Shrinking adds more.")
    ] = STRESS_RUNS,
    seed: Annotated[
        int, typer.Option(metavar="N", help="The seed of the other draws and the combinations.")
    ] = 0,
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="The time limit of each call. The default follows the base."
        ),
    ] = None,
    memory_gb: Annotated[
        float, typer.Option(metavar="GB", help="Stop a call that uses more memory.")
    ] = STRESS_MEMORY_GB,
    jobs: JobsOption = None,
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="The folder for the findings' files.")
    ] = Path(STRESS_FOLDER),
    json: JsonFlag = False,
) -> None:
    """Search for scenarios on which a solver goes wrong. Exit with 1 if there is one."""
    result = crossval.stress(
        solver,
        scenario,
        positions=positions,
        problem=problem,
        options=solver_options(option),
        hold=hold or (),
        runs=runs,
        seed=seed,
        time_limit_s=time_limit,
        memory_gb=memory_gb,
        jobs=jobs,
        out=out,
        progress=True,
    )
    if json:
        findings = [vars(finding) for finding in result.findings]
        print_json(vars(result) | {"findings": findings, "passed": result.passed})
    else:
        say(str(result))
    if not result.passed:
        raise typer.Exit(EXIT_FINDING)
