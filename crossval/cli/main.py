"""The `crossval` command."""

import sys
import warnings
from importlib import metadata
from typing import Annotated

import typer

from crossval.cli import compare, gate, solve, verify
from crossval.cli.common import EXIT_UNUSABLE_INPUT, print_json
from crossval.files.remarks import InputWarning
from solvers.problem import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _command in (
    compare.run,
    solve.solve,
    verify.verify,
    verify.bound,
    solve.export,
    compare.study,
    compare.report,
    gate.baseline,
    gate.check,
    compare.reproduce,
):
    app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(metadata.version("isac-crossval"))
        raise typer.Exit


@app.callback()
def _crossval(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Is an ISAC design feasible, how far is it from optimal, and did a change make it worse?"""


def _print_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # users' names may not fit the terminal's encoding
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _print_warning
            app()
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        if "--json" in sys.argv:
            print_json({"error": str(error)})
        sys.exit(EXIT_UNUSABLE_INPUT)
