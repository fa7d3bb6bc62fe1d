"""`solve` and `export`."""

import sys
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

import crossval
from crossval.cli.common import (
    SOLVER_FORMS,
    JsonFlag,
    PositionsOption,
    ProblemOption,
    ScenarioArgument,
    SolverOptions,
    TimeLimitOption,
    exit_on_own_failure,
    named_value,
    print_fields,
    print_json,
    print_notes,
    say,
    solver_options,
)
from crossval.cli.exit_codes import EXIT_FINDING, EXIT_UNUSABLE_INPUT
from crossval.defaults import SOLVER_TIME_LIMIT_S
from crossval.files.remarks import describe_sources, sources
from solvers.problem import InputError, Problem, Status

_SHOWN = (
    "status islr_db ci_margin feasible max_violation kkt_residual positions setup_seconds "
    "solve_seconds"
)


def solve(
    solver: Annotated[
        str,
        typer.Option(metavar="SOLVER", help=f"One of {SOLVER_FORMS}"),
    ],
    scenario: ScenarioArgument = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the design in this .npz or .mat file.")
    ] = None,
    problem: ProblemOption = Problem.ISAC,
    positions: PositionsOption = "movable",
    option: SolverOptions = None,
    start: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A design for pdd-ao, dinkelbach-socp or ipopt to start from."
        ),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(metavar="N", help="The solver's seed. The default is the scenario's seed."),
    ] = None,
    time_limit: TimeLimitOption = SOLVER_TIME_LIMIT_S,
    no_isolate: Annotated[
        bool,
        typer.Option(
            "--no-isolate",
            help="Call a Python solver in this process, for a debugger. There is no time limit.",
        ),
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Run one solver, and have the referee score its design."""
    from crossval.files.assumed import assumed_values, describe_assumed
    from crossval.files.design import checked_design_path
    from crossval.files.outputs import check_outputs
    from crossval.running.cell import Cell
    from crossval.study.pipeline import input_files

    instance = crossval.load_scenario(scenario)
    assumed = assumed_values(instance, problem)
    if out is not None:
        check_outputs([checked_design_path(out)], [start, *input_files([Cell(instance, solver)])])
    with redirect_stdout(sys.stderr) if json else nullcontext():  # the solver may print
        result = crossval.solve(
            instance,
            solver,
            positions,
            problem=problem,
            seed=seed,
            options=solver_options(option),
            start=start,
            time_limit_s=time_limit,
            isolate=not no_isolate,
        )
    saved = out if result.design is not None else None
    if saved and result.design:
        crossval.save_design(saved, result.design)
    if json:
        print_json({**result.row, **sources(instance), "assumed": assumed, "design_file": saved})
    else:
        verdict, message = result.row["verdict"], result.row["message"]
        sentences = f"{solver} on the {problem} problem: {verdict}.", describe_assumed(assumed)
        say(" ".join(filter(None, [*sentences, message])))
        fields = {name: result.row[name] for name in _SHOWN.split()}
        if starts := result.row["starts"]:
            fields["starts at the best"] = f"{result.row['starts_at_best']} of {starts}"
        print_fields(fields | {"saved": saved})
        print_notes([describe_sources(instance), *instance.origin.notes])
        if result.traceback and not result.row["built_in"]:
            print(result.traceback, file=sys.stderr)
    exit_on_own_failure([result.row])
    if not result.feasible:
        raise typer.Exit(EXIT_UNUSABLE_INPUT if result.status is Status.SKIPPED else EXIT_FINDING)


def export(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .mat or .json file to write.")],
    scenario: ScenarioArgument = None,
    paths: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A CSV table of paths that replaces the users' channels."
        ),
    ] = None,
    ray_tracer: Annotated[
        bool,
        typer.Option("--ray-tracer", help="The table follows the ray tracers' sign convention."),
    ] = False,
    select: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=VALUE",
            help="Keep only the table's rows with this value. You can give several.",
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN", help="Ignore this column of the table. You can give several."
        ),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Write a scenario's exact instance, with its channels and symbols."""
    from crossval.files.scenario import with_path_table

    if paths is None:
        if ray_tracer or select or ignore:
            raise InputError(
                "--ray-tracer, --select and --ignore describe a table given with --paths"
            )
        instance = crossval.load_scenario(scenario)
    else:
        table = {
            "file": str(paths),
            "convention": "ray-tracer" if ray_tracer else "paper",
            "select": dict(named_value("--select", text) for text in select or []),
            "ignore": ignore or [],
        }
        instance = with_path_table(scenario, table)
    crossval.export_scenario(instance, out)
    origin = instance.origin
    if json:
        remarks = {"notes": origin.notes, "warnings": origin.warnings}
        print_json({"file": out, "instance": instance.fingerprint, **sources(instance), **remarks})
    else:
        say(f"Wrote instance {instance.fingerprint[:12]} to {out}")
        print_notes([describe_sources(instance), *origin.notes])
