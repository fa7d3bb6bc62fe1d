"""What every command shares: options, JSON output and exit codes."""

import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

import crossval
from crossval.cli.exit_codes import EXIT_FAULT
from crossval.files.keys import plain
from crossval.referee.rounding import ceiling_db, floor_db
from solvers.problem import Problem, Status

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print one JSON object on standard output, nothing else.")
]
ProblemOption = Annotated[Problem, typer.Option(help="Joint, radar-only or comm-only.")]
PositionsOption = Annotated[
    str,
    typer.Option(help="dense, sparse, random, virtual, movable, or wavelengths such as 0,3,6."),
]
ForceFlag = Annotated[
    bool,
    typer.Option("--force", help="Let the new certificate replace a proof over all positions."),
]
JobsOption = Annotated[int | None, typer.Option(help="Worker processes; one a core by default.")]
SchedulerOption = Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")]
GapOption = Annotated[float, typer.Option("--gap-db", help="The gap to prove, in dB.")]
TimeLimitOption = Annotated[float, typer.Option("--time-limit", help="In seconds.")]
ScenarioArgument = Annotated[
    Path | None, typer.Argument(help="TOML, JSON or .mat; the paper's Table I if left out.")
]


def console() -> Console:
    """A console that prints users' names and messages as they are."""
    return Console(markup=False, highlight=False, emoji=False)


def print_json(content: Mapping[str, Any]) -> None:
    """Print strict JSON: NaN and infinity become null."""
    print(json.dumps(plain(content), allow_nan=False))


def say(text: str) -> None:
    console().print(text, soft_wrap=True)


def exit_on_own_failure(rows: Iterable[Mapping[Any, Any]]) -> None:
    """A built-in solver that broke down is our fault, and must not read as a finding."""
    for row in rows:
        if row.get("built_in") is True and row["status"] in (Status.CRASHED, Status.FAILED):
            print(f"error: {row['solver']} {row['status']}: {row['message']}", file=sys.stderr)
            raise typer.Exit(EXIT_FAULT)


def interval_fields(result: "crossval.Bound | crossval.Verification") -> dict[str, str]:
    """The bound and the gap, rounded outwards, and named for their scope."""
    prefix = "global_" if result.scope == "all positions" else ""
    fields = {
        f"{prefix}lower_bound_db": floor_db(result.lower_bound_db),
        f"{prefix}gap_db": ceiling_db(result.gap_db),
    }
    return {name: text for name, text in fields.items() if text != "nan"}


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}")


def print_fields(fields: Mapping[str, Any]) -> None:
    """Aligned names and values, leaving out what does not apply."""
    shown = {name: value for name, value in fields.items() if plain(value) not in (None, "")}
    width = max(map(len, shown), default=0)
    for name, value in shown.items():
        say(f"  {name:<{width}}  {value:{'.6g' if isinstance(value, float) else ''}}")
