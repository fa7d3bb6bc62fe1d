"""The `crossval` command."""

import importlib
import sys
from pathlib import Path

import typer

from crossval.cli.common import EXIT_UNUSABLE_INPUT, print_json
from solvers.problem import InputError

app = typer.Typer(
    help="Is an ISAC design feasible, how far is it from optimal, and did a change make it worse?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _name in ("run", "solve", "verify", "bound", "export", "study", "gate", "reproduce"):
    if (Path(__file__).parent / f"{_name}.py").exists():
        app.add_typer(importlib.import_module(f"crossval.cli.{_name}").app)


def main() -> None:
    try:
        app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        if "--json" in sys.argv:
            print_json({"error": str(error)})
        sys.exit(EXIT_UNUSABLE_INPUT)
