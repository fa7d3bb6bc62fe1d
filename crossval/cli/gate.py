"""`baseline` and `check`."""

from pathlib import Path
from typing import Annotated

import typer

import crossval
from crossval.cli.common import (
    JobsOption,
    JsonFlag,
    print_json,
    say,
)
from crossval.cli.main import EXIT_FINDING, EXIT_UNUSABLE_INPUT
from crossval.defaults import DEFAULT_PROBES


def baseline(
    study: Annotated[Path, typer.Argument(help="A study file. Plug-ins that it names are run.")],
    out: Annotated[Path, typer.Option(help="The JSON file to write.")],
    probes: Annotated[
        int, typer.Option(help="Extra runs a cell, to measure its sensitivity to rounding.")
    ] = DEFAULT_PROBES,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Record a study's results for `check` to compare with."""
    count = crossval.record_baseline(study, out, probes=probes, jobs=jobs, progress=True)
    if json:
        print_json({"baseline": out, "cells": count})
    else:
        say(f"Recorded {count} cells in {out}")


def check(
    baseline: Annotated[Path, typer.Argument(help="A file written by `baseline`.")],
    tolerance_db: Annotated[
        float | None, typer.Option(help="How much worse the ISLR may get; see docs/gating.md.")
    ] = None,
    time_ratio: Annotated[
        float | None, typer.Option(help="Also fail cells this many times slower.")
    ] = None,
    update: Annotated[
        bool, typer.Option("--update", help="Accept improvements and changed instances.")
    ] = False,
    junit: Annotated[Path | None, typer.Option(help="Write JUnit XML here.")] = None,
    study: Annotated[Path | None, typer.Option(help="The study file, if it has moved.")] = None,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Rerun a baseline with the current code. Exits with 1 on a regression."""
    gate = crossval.check_baseline(
        baseline,
        study=study,
        tolerance_db=tolerance_db,
        time_ratio=time_ratio,
        update=update,
        jobs=jobs,
        progress=True,
    )
    if junit:
        gate.write_junit(junit)
    if json:
        verdict = (
            "regression" if gate.regressions else "instance changed" if gate.stale else "passed"
        )
        changes = [vars(change) for change in gate.changes]
        print_json(
            {"verdict": verdict, "passed": gate.passed, "updated": gate.updated, "changes": changes}
        )
    else:
        say(str(gate))
        if update and gate.regressions:
            say(
                "The baseline is unchanged. To accept regressions, record it again with `baseline`."
            )
    if not gate.passed:
        raise typer.Exit(EXIT_FINDING if gate.regressions else EXIT_UNUSABLE_INPUT)
