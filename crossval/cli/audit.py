"""`audit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import crossval
from crossval.cli.common import JobsOption, JsonFlag, print_fields, print_json, say
from crossval.cli.exit_codes import EXIT_FINDING
from crossval.referee.rounding import listed
from crossval.running.progress import status_line


def audit(
    certificate: Annotated[
        Path,
        typer.Argument(help="A certificate from bound, verify or run, or a whole output folder."),
    ],
    scenario: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Prove the bound for this scenario, and not for the certificate's own copy.",
        ),
    ] = None,
    keep: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Write a folder in which anyone can check the proof."),
    ] = None,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Prove a certificate's bound again, with the independent checker."""
    with status_line(shown=True) as show:
        result = crossval.audit(certificate, scenario, keep=keep, jobs=jobs, progress=show)
    if json:
        print_json(_fields(result))
    else:
        say(f"Audited. {result.message}" if result.valid else result.message)
        for name, part in result.parts.items():
            if not part.valid:
                say(f"{name}: {part.message}")
        print_fields(
            {
                "scope": result.scope,
                "positions": "" if result.positions is None else listed(result.positions),
                "witness": f"{result.witness_bytes / 1e6:.3g} MB" if result.witness_bytes else "",
                "seconds": round(result.seconds, 1),
                "kept folder": result.folder,
            }
        )
    if not result.valid:
        raise typer.Exit(EXIT_FINDING)


def _fields(result: "crossval.Audit") -> dict[str, Any]:
    parts = {name: _fields(part) for name, part in result.parts.items()}
    return vars(result) | {"audited": result.valid, "parts": parts}
