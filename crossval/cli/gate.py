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
from crossval.cli.exit_codes import EXIT_FINDING, EXIT_UNUSABLE_INPUT
from crossval.defaults import DEFAULT_PROBES


def baseline(
    study: Annotated[
        Path, typer.Argument(help="A study file. The code of each solver that it names is run.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The JSON file to write.")],
    probes: Annotated[
        int,
        typer.Option(
            metavar="N", help="Extra runs of each cell, which show how far rounding can move it."
        ),
    ] = DEFAULT_PROBES,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Record a study's results, so that `check` can compare with them later."""
    from crossval.gate.baseline import describe_recording, record
    from crossval.study.pipeline import Execution

    if probes and not json:
        say(f"Each cell is solved once. Each feasible cell is then solved {probes} more times.")
    outcomes = record(study, out, probes, Execution(jobs, progress=True))
    if json:
        print_json(
            {
                "baseline": out,
                "cells": len(outcomes),
                "designs": sum(outcome.status.claims_success for outcome in outcomes),
                "no_design": {o.name: o.reason for o in outcomes if not o.is_result},
                "scattered": {o.name: o.range_db for o in outcomes if o.is_scattered},
            }
        )
    else:
        say(f"Recorded {len(outcomes)} cells in {out}\n{describe_recording(outcomes)}")
    if not any(outcome.is_result for outcome in outcomes):
        raise typer.Exit(EXIT_FINDING)


def check(
    baseline: Annotated[Path, typer.Argument(help="A file written by `baseline`.")],
    tolerance_db: Annotated[
        float | None,
        typer.Option(metavar="DB", help="How much a cell's ISLR may rise. The default is 0.02."),
    ] = None,
    time_ratio: Annotated[
        float | None,
        typer.Option(metavar="RATIO", help="Also fail a cell that takes this many times as long."),
    ] = None,
    rule: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="each fails on any worse cell. mean judges a random solver over its seeds.",
        ),
    ] = "each",
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN", help="Also gate this column of results.csv. You can give several."
        ),
    ] = None,
    summary: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a Markdown table for a pull request.")
    ] = None,
    update: Annotated[
        bool, typer.Option("--update", help="Accept improvements and changed instances.")
    ] = False,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write JUnit XML to this file.")
    ] = None,
    study: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The study file, if it has moved.")
    ] = None,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Run a baseline's study again with the current code. Exit with 1 if it got worse."""
    from crossval.files.outputs import check_outputs
    from crossval.gate.baseline import files_read_by_check

    if junit:
        check_outputs([junit, summary], files_read_by_check(baseline, study))
    gate = crossval.check_baseline(
        baseline,
        study=study,
        tolerance_db=tolerance_db,
        time_ratio=time_ratio,
        rule=rule,
        metrics=metric or (),
        summary=summary,
        update=update,
        jobs=jobs,
        progress=True,
    )
    if junit:
        gate.write_junit(junit)
    if json:
        print_json(
            {
                "verdict": gate.verdict,
                "passed": gate.passed,
                "updated": gate.updated,
                "rule": gate.rule,
                "changes": [vars(change) for change in gate.changes],
                "means": [vars(mean) for mean in gate.means],
            }
        )
    else:
        say(str(gate))
        if update and gate.regressions:
            say(
                "The baseline is unchanged. To accept regressions, record it again with `baseline`."
            )
    if not gate.passed:
        raise typer.Exit(
            EXIT_UNUSABLE_INPUT if gate.verdict == "instance changed" else EXIT_FINDING
        )
