"""What every command shares: options, JSON output and exit codes."""

import json
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

import crossval
from crossval.cli.exit_codes import EXIT_FAULT
from crossval.defaults import SOLVER_SUMMARIES
from crossval.files.keys import plain
from crossval.referee.rounding import ceiling_db, floor_db
from solvers.problem import InputError, Problem, Status

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print the result as one JSON object, and nothing else.")
]
ProblemOption = Annotated[
    Problem,
    typer.Option(metavar="NAME", help="isac, radar (without the users) or comm (without sensing)."),
]
PositionsOption = Annotated[
    str,
    typer.Option(
        metavar="ARRAY",
        help="dense, sparse, random, virtual, movable, or positions in wavelengths such as 0,3,6.",
    ),
]
ForceFlag = Annotated[
    bool,
    typer.Option(
        "--force", help="Allow a weaker certificate to replace a proof over all positions."
    ),
]
JobsOption = Annotated[
    int | None,
    typer.Option(metavar="N", help="The number of workers. The default is one for each core."),
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="The address of a Dask scheduler.")
]
GapOption = Annotated[
    float, typer.Option("--gap-db", metavar="DB", help="The gap to prove, in dB.")
]
TimeLimitOption = Annotated[
    float, typer.Option("--time-limit", metavar="SECONDS", help="The time limit of each solver.")
]
ProofTimeOption = Annotated[
    float, typer.Option("--time-limit", metavar="SECONDS", help="The most time for the proof.")
]
SOLVER_FORMS = (
    f"{', '.join(SOLVER_SUMMARIES)}, or your own as FILE.py:FUNCTION, MODULE:FUNCTION or "
    "'command:PROGRAM ...'."
)
SolverOptions = Annotated[
    list[str] | None,
    typer.Option(
        "--option",
        metavar="NAME=VALUE",
        help="A solver's option. You can give several. crossval solvers NAME lists them.",
    ),
]
ScenarioArgument = Annotated[
    Path | None,
    typer.Argument(help="A TOML, JSON or .mat file. The default is the paper's Table I."),
]


def named_value(flag: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"{flag} {text}: expected NAME=VALUE")
    return name.strip(), value.strip()


def solver_options(texts: list[str] | None) -> dict[str, Any]:
    """A value is read as JSON if it can be, and is text otherwise."""
    options: dict[str, Any] = dict(named_value("--option", text) for text in texts or [])
    for name, value in options.items():
        with suppress(ValueError):
            options[name] = json.loads(value)
    return options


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
