"""Baseline files: recording a study's outcomes, and running it again to compare."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import Field

from crossval.defaults import DEFAULT_PROBES
from crossval.files.keys import read_keys, read_versioned, write_versioned
from crossval.files.outputs import check_outputs
from crossval.files.schema import Section, validate
from crossval.gate.comparison import ONLY_INFEASIBLE, SCATTER_ADVICE, Gate
from crossval.gate.means import LEAST_SEEDS
from crossval.gate.measuring import calibration_seconds, outcomes_of, probed
from crossval.gate.outcome import DEFAULT_TOLERANCE_DB, METRICS, STEADY_DB, Outcome
from crossval.gate.rules import Rules, compare
from crossval.running.cell import Cell
from crossval.running.code import COMMAND_PREFIX
from crossval.running.machine import describe_machine
from crossval.study.pipeline import Execution, input_files
from crossval.study.spec import StudySource, load_study
from solvers.methods.registry import BUILT_IN
from solvers.problem import InputError, InputWarning, Status

BASELINE_VERSION = 2
_MOST_PROBES = 9
_FAIR_CLOCK = {"clock": "without imports and compilation"}  # it stands with the machine
_OLD_CLOCK = (
    "The times in {path} include what a solver imported or compiled while it ran. Today's times "
    "do not. A solver that became slower could pass, so record the baseline again."
)


class BaselineFile(Section):
    """`study` is relative to the baseline's own folder. It is empty for a study from a dict."""

    format: str
    version: int = 1
    study: str
    probes: int = Field(DEFAULT_PROBES, ge=0, le=_MOST_PROBES)
    machine: dict[str, str] = {}
    cells: list[Outcome] = Field(min_length=1)


def record_baseline(
    study: StudySource,
    out: str | Path,
    *,
    probes: int = DEFAULT_PROBES,
    jobs: int | None = None,
    progress: bool = False,
) -> int:
    """Run a study, and record the outcome of each cell for `check_baseline`.

    An `InputWarning` names the cells that gave no design, and those whose result differs from run
    to run. If no cell has a result, the baseline never passes a check.

    Args:
        study: A study file, or a dict as for `run_study`.
        out: The JSON file to write.
        probes: How many more times each cell is solved, with changes of the size of rounding
            errors. This shows how far another machine could move the result.
        jobs: The number of workers. The default is one for each core.
        progress: Whether to show a progress bar.

    Returns:
        The number of cells.
    """
    outcomes = record(study, Path(out), probes, Execution(jobs, progress=progress))
    has_doubtful_cell = any(outcome.is_scattered or not outcome.is_result for outcome in outcomes)
    if has_doubtful_cell or _has_only_infeasible_designs(outcomes):
        warnings.warn(describe_recording(outcomes), InputWarning, stacklevel=2)
    return len(outcomes)


def record(study: StudySource, out: Path, probes: int, execution: Execution) -> list[Outcome]:
    """Write the baseline, and return its cells."""
    if not 0 <= probes <= _MOST_PROBES:
        raise InputError(f"probes must be from 0 to {_MOST_PROBES}, not {probes}")
    earlier: dict[str, Any] = {}
    if out.exists():
        try:
            earlier = read_versioned(out, "baseline", BASELINE_VERSION)
        except InputError as error:
            raise InputError(f"{error}; it is left as it is") from None
    cells = load_study(study)[0]
    run = partial(outcomes_of, execution=execution, unit_s=calibration_seconds())
    outcomes = run(cells)
    if out.exists() and not any(outcome.is_result for outcome in outcomes):
        raise InputError(f"{describe_recording(outcomes)}\n{out} is left as it is.")
    feasible = {outcome.name for outcome in outcomes if outcome.feasible}
    outcomes = probed(cells, outcomes, feasible, probes, run)
    _write(out, study, probes, outcomes, _FAIR_CLOCK)
    _warn_of_losses(out, earlier, outcomes)
    return outcomes


def _warn_of_losses(out: Path, earlier: dict[str, Any], outcomes: list[Outcome]) -> None:
    """Recording again accepts every regression, which a notebook's "Run All" does unasked."""
    try:
        replaced = validate(BaselineFile, earlier, str(out)).cells
    except InputError:  # there was none, or it was damaged
        return
    if losses := compare(replaced, outcomes, Rules())[0].regressions:
        opening = f"the old baseline in {out} was better. The gate now accepts these losses:"
        warnings.warn("\n".join([opening, *map(str, losses)]), InputWarning, stacklevel=4)


def describe_recording(outcomes: list[Outcome]) -> str:
    """How many cells gave a design, and one line for each cell that the gate compares poorly."""
    designs = [outcome for outcome in outcomes if outcome.status.claims_success]
    proofs = sum(outcome.status is Status.INFEASIBLE for outcome in outcomes)
    count = f"{len(designs)} of {len(outcomes)} cells gave a design"
    lines = [f"{count}, and {proofs} gave a proof of infeasibility." if proofs else f"{count}."]
    lines += [f"no design: {o.name}: {o.reason}" for o in outcomes if not o.is_result]
    lines += [f"infeasible design: {o.name}: {o.message}" for o in designs if not o.feasible]
    scattered = [
        f"scattered: {o.name}: its runs gave {o.range_db[0]:.4f} to {o.range_db[1]:.4f} dB"
        for o in outcomes
        if o.range_db and o.is_scattered
    ]
    if scattered:
        lines += [*scattered, SCATTER_ADVICE]
    if _has_only_infeasible_designs(outcomes):
        lines.append(ONLY_INFEASIBLE)
    if not designs and not proofs:
        lines.append("Such a baseline tests nothing. Fix the solver, and record it again.")
    return "\n".join(lines)


def _has_only_infeasible_designs(outcomes: list[Outcome]) -> bool:
    designs = [outcome for outcome in outcomes if outcome.status.claims_success]
    has_proof = any(outcome.status is Status.INFEASIBLE for outcome in outcomes)
    return bool(designs) and not has_proof and not any(design.feasible for design in designs)


def files_read_by_check(baseline: Path, study: StudySource | None) -> list[Path]:
    """The baseline, its study, and the study's scenario and plug-ins."""
    source = _opened(baseline, study)[1]
    files = [] if isinstance(source, Mapping) else [Path(source)]
    return [baseline, *files, *input_files(load_study(source)[0])]


def check_baseline(
    baseline: str | Path,
    *,
    study: StudySource | None = None,
    tolerance_db: float | None = None,
    time_ratio: float | None = None,
    rule: str = "each",
    metrics: Sequence[str] = (),
    summary: str | Path | None = None,
    update: bool = False,
    jobs: int | None = None,
    progress: bool = False,
) -> Gate:
    """Run a baseline's study again with the current code, and compare the results.

    Args:
        baseline: The file that `record_baseline` wrote.
        study: The study, as a file or a dict. The default is the file that the baseline names. A
            baseline that was recorded from a dict needs this argument.
        tolerance_db: How much a cell's ISLR may rise. The default is 0.02 dB.
        time_ratio: If given, a cell also fails if it takes this many times as long.
        rule: With "each", any cell that is worse fails. With "mean", a solver fails if its mean
            over the seeds is clearly worse. Use that for a random solver.
        metrics: Further columns of results.csv to gate, such as ["peak_angle_sidelobe_db"].
        summary: A Markdown file to write, for a pull request.
        update: Record improvements, new cells and changed instances, unless a cell regressed.
        jobs: The number of workers. The default is one for each core.
        progress: Whether to show a progress bar.

    Returns:
        A `Gate`.
    """
    if tolerance_db is not None and not 0 <= tolerance_db < math.inf:
        raise InputError(f"the tolerance must be a finite number of dB from 0, not {tolerance_db}")
    if time_ratio is not None and not 1 <= time_ratio < math.inf:
        raise InputError(f"the time ratio must be a finite number from 1, not {time_ratio}")
    if rule not in ("each", "mean"):
        raise InputError(f"the rule is each or mean, not {rule!r}")
    path = Path(baseline)
    if summary:
        check_outputs([summary], files_read_by_check(path, study))
    recorded, study = _opened(path, study)
    tolerance_db = DEFAULT_TOLERANCE_DB if tolerance_db is None else tolerance_db
    cells, execution = load_study(study)[0], Execution(jobs, progress=progress)
    rules = Rules(tolerance_db, time_ratio, rule, _checked_metrics(metrics, recorded, path))
    if rule == "mean" and (count := len({cell.seed for cell in cells})) < LEAST_SEEDS:
        raise InputError(
            f"the rule mean needs at least {LEAST_SEEDS} seeds, and the study has {count}. List "
            "more under seeds, such as 20, and record the baseline again"
        )
    clock = {key: text for key, text in recorded.machine.items() if key in _FAIR_CLOCK}
    if time_ratio and not clock and not all(map(_is_timed_as_before, cells)):
        warnings.warn(_OLD_CLOCK.format(path=path), InputWarning, stacklevel=2)
    run = partial(outcomes_of, execution=execution, unit_s=calibration_seconds())
    outcomes = run(cells)
    doubtful = _doubtful(compare(recorded.cells, outcomes, rules)[0], outcomes, update)
    outcomes = probed(cells, outcomes, doubtful, recorded.probes, run)
    gate = compare(recorded.cells, outcomes, rules)[0]
    rules = replace(rules, repeatable=_repeatable(gate, cells, outcomes, run))
    gate, accepted = compare(recorded.cells, outcomes, rules)
    if update and not gate.regressions and any(outcome.is_result for outcome in outcomes):
        if accepted != recorded.cells:
            _write(path, study, recorded.probes, accepted, clock)
        gate = replace(gate, updated=True)
    if summary:
        gate.write_summary(summary)
    return gate


def _checked_metrics(given: Sequence[str], recorded: BaselineFile, path: Path) -> tuple[str, ...]:
    metrics = tuple(dict.fromkeys([given] if isinstance(given, str) else given))
    for metric in metrics:
        if metric not in METRICS:
            advice = "Use --time-ratio for times. " if metric.endswith("_seconds") else ""
            raise InputError(
                f"{metric} cannot be gated. {advice}The columns that can are {', '.join(METRICS)}"
            )
        feasible = [outcome for outcome in recorded.cells if outcome.feasible]
        if not all(outcome.metrics for outcome in feasible):
            raise InputError(
                f"{path} was recorded without {metric}. Record it again, with the code that you "
                "want to compare with"
            )
        if not any(metric in outcome.metrics for outcome in feasible):
            raise InputError(f"no cell of {path} has a value of {metric}, so it cannot be gated")
    return metrics


def _doubtful(first_look: Gate, outcomes: list[Outcome], update: bool) -> set[str]:
    """The cells to run again. Any cell that moved at all may have begun to scatter."""
    kinds = ("improved", "new", "instance changed") if update else ("improved",)
    changes = first_look.changes
    moved = {c.cell for c in changes if c.kind in kinds or abs(c.change_db or 0) > STEADY_DB}
    moved |= {change.cell for change in changes if change.kind == "worse"}
    slower = {change.cell for change in changes if change.kind == "slower"}
    return moved & {outcome.name for outcome in outcomes if outcome.feasible} | slower


def _repeatable(
    gate: Gate,
    cells: list[Cell],
    outcomes: list[Outcome],
    run: Callable[[list[Cell]], list[Outcome]],
) -> set[str]:
    """The cells with new scatter that still give the same result for the very same input."""
    names = {change.cell for change in gate.changes if change.kind == "new scatter"}
    chosen = [place for place, outcome in enumerate(outcomes) if outcome.name in names]
    again = run([cells[place] for place in chosen]) if chosen else []
    pairs = zip(chosen, again, strict=True)
    return {new.name for place, new in pairs if new.objective_db == outcomes[place].objective_db}


def _is_timed_as_before(cell: Cell) -> bool:
    return cell.solver in BUILT_IN or cell.solver.startswith(COMMAND_PREFIX)


def _opened(path: Path, study: StudySource | None) -> tuple[BaselineFile, StudySource]:
    """The baseline, and its study."""
    if "solvers" in read_keys(path):
        raise InputError(
            f"{path} is a study, not a baseline. Record one first: crossval baseline {path} --out "
            "baseline.json"
        )
    recorded = validate(BaselineFile, read_versioned(path, "baseline", BASELINE_VERSION), str(path))
    if isinstance(study, Mapping):
        return recorded, study
    if not (study or recorded.study):
        raise InputError(
            f"{path} was recorded from a dict in Python. Pass that dict as study=..., or name a "
            "study file with --study"
        )
    file = Path(study or path.parent / recorded.study)
    if not file.is_file():
        raise InputError(f"{path} was recorded from {file}, which is missing; name it with --study")
    return recorded, file


def _reference(study: StudySource, baseline: Path) -> str:
    """How the baseline names its study."""
    if isinstance(study, Mapping):
        return ""
    try:
        return Path(os.path.relpath(Path(study).resolve(), baseline.resolve().parent)).as_posix()
    except ValueError:  # on another Windows drive
        return Path(study).resolve().as_posix()


def _write(
    path: Path, study: StudySource, probes: int, outcomes: list[Outcome], clock: dict[str, str]
) -> None:
    content = {
        "study": _reference(study, path),
        "probes": probes,
        "machine": describe_machine() | clock,
        "cells": [
            o.model_dump(exclude_defaults=True) for o in sorted(outcomes, key=lambda o: o.name)
        ],
    }
    write_versioned(path, "baseline", BASELINE_VERSION, content)
