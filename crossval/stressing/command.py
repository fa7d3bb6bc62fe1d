"""`stress`, from its arguments to its files."""

import inspect
import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from crossval.defaults import STRESS_FOLDER, STRESS_MEMORY_GB, STRESS_RUNS
from crossval.files.atomic import write_text
from crossval.files.design import save_design
from crossval.files.export import write_instance
from crossval.files.scenario import ScenarioSource
from crossval.referee.assessment import as_problem
from crossval.referee.rounding import ceiling_db
from crossval.report.labels import listed, where_of
from crossval.running.cell import Cell
from crossval.running.functions import Solver, solver_fields
from crossval.running.progress import status_line
from crossval.stressing.base import Base
from crossval.stressing.faults import CLEAR_DB, Fault, is_finished
from crossval.stressing.findings import Finding, Stress, account, are_plain, repeating, settings
from crossval.stressing.search import Search
from crossval.stressing.trials import Bench
from crossval.study.spec import default_problem
from solvers.problem import InputError, Problem
from solvers.problem.arrays import ArraySource, array_name, resolve_positions

# On the sparse array the best waveform depends clearly on every key. The others run the base only.
_ARRAYS, _OTHER_ARRAYS = ("sparse", "movable"), ("dense", "random")
_BASE_TIME_LIMIT_S = 60.0
_STUDY = "findings.toml"
_STUDY_HEADER = "# Written by crossval stress. It is replaced by the next search with a finding."


def stress(
    solver: Solver,
    scenario: ScenarioSource = None,
    *,
    positions: ArraySource | None = None,
    problem: Problem | str | None = None,
    options: Mapping[str, Any] | None = None,
    hold: Sequence[str] = (),
    runs: int = STRESS_RUNS,
    seed: int = 0,
    time_limit_s: float | None = None,
    memory_gb: float = STRESS_MEMORY_GB,
    jobs: int | None = None,
    out: str | Path = STRESS_FOLDER,
    progress: bool = False,
) -> Stress:
    """Search for scenarios on which a solver goes wrong, and shrink each one that is found.

    A solver declines a scenario by raising `NotImplementedError`. That is no finding.

    Args:
        solver: A built-in solver's name, a function, or text such as "FILE.py:FUNCTION".
        scenario: The base that is changed. The default is Table I with 4 subcarriers and 2 symbols.
        positions: The array. The default is both "sparse" and "movable".
        problem: "isac", "radar" or "comm". The default is "isac", if the solver takes it.
        options: A dict of the solver's options.
        hold: Scenario keys that are never changed, such as ["comm.psk_order"].
        runs: The most calls of the solver in the search. Confirming and shrinking add more.
        seed: The seed of the other draws and of the combinations.
        time_limit_s: The time limit of each call. By default, it follows the time on the base.
        memory_gb: A call is stopped if it uses more memory than this.
        jobs: The number of workers. The default is one for each core.
        out: The folder for the findings' files. It is made only if there is a finding.
        progress: Whether to show the progress.

    Returns:
        A `Stress`.
    """
    folder, options = Path(out), options or {}
    _check(folder, runs, seed, memory_gb)
    base = Base(scenario, [hold] if isinstance(hold, str) else hold)
    fields = solver_fields(solver, options)
    cell = Cell(
        base.instance,
        problem=as_problem(problem or default_problem(fields["solver"])),
        time_limit_s=_BASE_TIME_LIMIT_S if time_limit_s is None else time_limit_s,
        memory_limit_gb=memory_gb,
        records_iterates=False,
        **fields,
    )
    if positions is not None:
        resolve_positions(base.instance, positions)
        arrays, others = [array_name(positions)], list[str]()
    else:
        arrays, others = list(_ARRAYS[: 1 + base.instance.antennas_can_move]), list(_OTHER_ARRAYS)
    with status_line(progress) as show, threadpool_limits(1):
        show("starting (a first run also compiles code)")
        bench = Bench(base, cell, jobs, show)
        search = Search(bench, seed)
        search.try_bases([*arrays, *others][:runs], adapts_time=time_limit_s is None)
        _refuse_untested(search)
        search.vary([array for array in arrays if array in search.bases], runs)
        smallest = search.shrink()
        findings = tuple(
            _saved(fault, small, search, bench, folder, (solver, options))
            for fault, small in zip(search.faults, smallest, strict=True)
        )
        notes = list(_notes(search, bench, arrays))
    if not findings:
        return Stress(bench.runs, (), tuple(notes))
    notes.append(_write_study(folder, findings, cell, (solver, options)))
    return Stress(bench.runs, findings, tuple(notes), folder / _STUDY)


def _check(folder: Path, runs: int, seed: int, memory_gb: float) -> None:
    if runs < 1:
        raise InputError(f"runs must be at least 1, not {runs}")
    if seed < 0:
        raise InputError(f"the seed must not be negative, not {seed}")
    if not 0 < memory_gb <= math.inf:
        raise InputError(f"the memory limit must be positive, not {memory_gb}")
    if file := next((path for path in (folder, *folder.parents) if path.is_file()), None):
        raise InputError(f"{file} is a file, so it cannot be the folder for the findings")
    study = folder / _STUDY
    if study.exists() and not study.read_bytes().startswith(_STUDY_HEADER.encode()):
        raise InputError(f"{study} was not written by stress; choose another folder with --out")


def _refuse_untested(search: Search) -> None:
    if not search.bases:
        raise InputError(
            "we found no feasible design for the base scenario on that array, so no failure could "
            "be the solver's fault. Give the base more power, or choose another array"
        )
    if all(trial.is_declined for trial in search.bases.values()):
        raise InputError(
            "the solver declines the base scenario, so nothing was tested. Give it a base that it "
            f"takes, with --scenario. It said: {next(iter(search.bases.values())).row['message']}"
        )


def _saved(
    fault: Fault,
    small: Fault,
    search: Search,
    bench: Bench,
    folder: Path,
    given: tuple[Solver, Mapping[str, Any]],
) -> Finding:
    """A file's name holds its fingerprint, so a later search never changes a gated scenario."""
    cell = small.trial.cell
    subject = next(iter(fault.keys), "base").rpartition(".")[2]
    file = folder / f"{fault.kind}-{subject}-{cell.instance.fingerprint[:8]}-{cell.seed}.json"
    write_instance(cell.instance, file)
    cure = {} if fault.keys else search.mended_by.get(cell.array, {})
    lines = [account(fault, bench, cure)]
    if cell.instance.n_elements < fault.trial.cell.instance.n_elements:
        lines.append(
            f"The saved scenario has the smallest frame that shows it: "
            f"{cell.instance.n_subcarriers} x {cell.instance.n_symbols}. So its figures differ."
        )
    if small.better:
        save_design(better := file.with_suffix(".better.npz"), small.better)
        score_db = bench.objective_db(cell.instance, small.better)
        lines.append(f"Our design for it has {score_db:.2f} dB: {better.as_posix()}")
    if small.kind == "inconsistent" and small.control:
        write_instance(small.control.cell.instance, same := file.with_suffix(".same.json"))
        lines.append(f"The same problem without that change: {same.as_posix()}")
    lines.append(f"Repeat it with: {repeating(small.trial, file, *given)}")
    return Finding(
        kind=fault.kind,
        keys=fault.keys,
        statement="\n".join(lines),
        scenario_file=file,
        positions=cell.array,
        traceback=fault.trial.result.traceback,
        passes_with=cure,
    )


def _notes(search: Search, bench: Bench, arrays: list[str]) -> Iterator[str]:
    for array in arrays:
        base = search.bases.get(array)
        if base is None or not base.row["feasible"]:
            reason = "The base was not run there, or we found no feasible design for it."
            if base:
                reason = f"The solver {'declines' if base.is_declined else 'fails'} the base."
            yield f"No key was changed {where_of(array)}. {reason}"
            continue
        own = [t for t in search.trials if t.cell.array == array and is_finished(t)]
        worst = max([base, *own], key=bench.loss_db)
        text = (
            f"{where_of(array).capitalize()}, 75% of the designs are within "
            f"{ceiling_db(search.habits[array].loss_db, 2)} dB of our best one at the same "
            "positions."
        )
        if bench.loss_db(worst) > CLEAR_DB and not search.faults:
            text += (
                f" The greatest loss is {bench.loss_db(worst):.2f} dB, with "
                f"{settings(worst.keys) or 'the base'}. A local solver can have such a loss."
            )
        yield text
    singles = [trial for trial in search.trials if len(trial.keys) == 1]
    if declined := [settings(trial.keys) for trial in singles if trial.is_declined]:
        yield f"The solver declined {'; '.join(dict.fromkeys(declined))}."
    tried = {key for trial in search.trials for key in trial.keys} | bench.base.held
    untried = dict.fromkeys(key for keys in search.changes for key in keys if key not in tried)
    if untried and search.habits:
        yield (
            f"These keys were not changed: {listed(list(untried))}. The runs were too few, or the "
            "changed scenario was not valid or not clearly feasible."
        )


def _write_study(
    folder: Path, findings: Sequence[Finding], cell: Cell, given: tuple[Solver, Mapping[str, Any]]
) -> str:
    """Returns the note that tells how to use it."""
    solver, options = given
    name = solver if isinstance(solver, str) else _name_of(solver)
    entry: dict[str, Any] = {"name": name or "FILE.py:FUNCTION"}
    if options and are_plain(options):
        entry["options"] = options
    keys = {
        "version": 1,
        "scenario": list(dict.fromkeys(finding.scenario_file.name for finding in findings)),
        "positions": list(dict.fromkeys(finding.positions for finding in findings)),
        "problem": str(cell.problem),
        "time_limit_s": cell.time_limit_s,
        "solver_folder": _relative(Path.cwd(), folder),
        "solvers": [entry],
    }
    lines = [_STUDY_HEADER, *(f"{key} = {_toml(value)}" for key, value in keys.items())]
    write_text(folder / _STUDY, "\n".join(lines) + "\n")
    study = (folder / _STUDY).as_posix()
    note = f"Mend the solver. Then put it under the gate: crossval baseline {study} --out gate.json"
    if name and are_plain(options):
        return note
    return f"{study} cannot name this solver or its options, so write them into it. {note}"


def _name_of(function: Any) -> str | None:
    """FILE.py:FUNCTION, for a function that stands at the top level of a file."""
    if not (inspect.isfunction(function) and function.__qualname__.isidentifier()):
        return None
    file = Path(function.__code__.co_filename)
    is_own = file.is_file() and not hasattr(function, "__wrapped__")
    return f"{_relative(file, Path.cwd())}:{function.__name__}" if is_own else None


def _relative(path: Path, folder: Path) -> str:
    with suppress(ValueError):  # on another Windows drive
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    return path.resolve().as_posix()


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
