"""The list of commands."""

from importlib import metadata
from typing import Annotated

import typer

from crossval.cli import audit, bound, compare, gate, solve, verify

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _command in (
    compare.run,
    solve.solve,
    verify.verify,
    bound.bound,
    audit.audit,
    solve.export,
    compare.study,
    compare.report,
    gate.baseline,
    gate.check,
    compare.reproduce,
    verify.matlab,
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
