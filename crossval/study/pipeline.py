"""From cells to stored results. Every command that solves comes through here."""

import hashlib
import json
import warnings
from collections import defaultdict
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from crossval.files.keys import plain
from crossval.running.cell import Cell, CellResult
from crossval.running.cluster import run_on_cluster
from crossval.running.code import SolverCode, locate
from crossval.running.dependencies import are_current, for_storing
from crossval.running.local import Job, run_locally
from crossval.running.machine import checked_jobs, describe_machine
from crossval.running.own_code import digest_of
from crossval.running.parcel.contents import FUNCTION_PREFIX
from crossval.running.parcel.unpacking import stop_if_repeating
from crossval.running.progress import progress_bar
from crossval.study.store import MANIFEST, Store
from solvers.methods.registry import BUILT_IN, built_on, checked_options
from solvers.problem import InputError, InputWarning, Status, Task

_FAILURES = (Status.FAILED, Status.CRASHED, Status.TIMED_OUT, Status.INVALID_OUTPUT)


@dataclass(frozen=True)
class Execution:
    """`jobs` local processes (by default one a core), or the Dask `scheduler` at an address.

    `recompute` has the names or labels of the solvers whose stored cells are not reused.
    """

    jobs: int | None = None
    scheduler: str | None = None
    retry_failed: bool = False
    progress: bool = False
    recompute: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        checked_jobs(self.jobs)


def plan(cells: Sequence[Cell]) -> list[Job]:
    """Check every cell and key it by all that its result depends on."""
    stop_if_repeating()
    find = cache(locate)
    jobs = []
    for cell in cells:
        code, task = find(cell.solver, Path(cell.folder), cell.parcel), cell.task()
        options = _resolved_options(cell, code)
        inputs: list[Any] = [
            cell.instance.fingerprint,
            task.positions,
            cell.problem,
            cell.seed,
            float(cell.time_limit_s),
            cell.records_iterates,
        ]
        inputs += [code.target, code.function, code.digest, options]
        inputs.append(digest_of(*_our_modules(cell, task)))
        if cell.start is not None:
            inputs.append(
                hashlib.sha256(cell.start.x.tobytes() + cell.start.positions.tobytes()).hexdigest()
            )
        text = json.dumps(plain(inputs), sort_keys=True)
        jobs.append(Job(hashlib.sha256(text.encode()).hexdigest()[:24], cell, code))
    return jobs


def input_files(cells: Sequence[Cell]) -> list[Path]:
    """The scenario files and the code files that the cells are made from."""
    named = {(cell.solver, cell.folder) for cell in cells if not cell.is_function}
    codes = [locate(name, Path(folder)) for name, folder in named]
    files = {Path(name) for cell in cells for name in cell.instance.origin.files}
    files |= {Path(cell.array_file) for cell in cells if cell.array_file}
    return sorted(files | {code.path_of(name) for code in codes for name in code.files})


@contextmanager
def executed(
    cells: Sequence[Cell], folder: Path, about: Mapping[str, Any], execution: Execution
) -> Iterator[Store]:
    """Compute what `folder` lacks, and keep it locked while the caller reports on it.

    `about` goes into the manifest and needs a `kind` and a `title`.
    """
    jobs, store = plan(cells), Store(folder)
    outdated = _to_recompute(jobs, execution.recompute)
    with store.locked():
        manifest = {**about, "machine": describe_machine(), "cells": []}
        if not (folder / MANIFEST).exists():
            store.write_manifest(manifest)  # marks the folder as ours before anything else is in it
        manifest["cells"] = [
            {
                "key": key,
                "identity": cell.identity(),
                "scenario_file": store.add_instance(cell.instance),
            }
            for key, cell, _ in jobs
        ]
        for key in outdated:
            store.forget(key)
        todo = {job.key: job for job in jobs if not _is_done(store, job, execution.retry_failed)}
        distinct = len({key for key, _, _ in jobs})
        store.write_manifest(manifest | {"computed": len(todo), "reused": distinct - len(todo)})
        with (
            progress_bar(distinct, distinct - len(todo), execution.progress) as advance,
            closing(run_jobs(list(todo.values()), execution)) as results,
        ):
            for key, result in results:
                _, cell, code = todo[key]
                dependencies = result.dependencies and for_storing(result.dependencies, code)
                store.add(key, cell, replace(result, dependencies=dependencies))
                advance("{solver}, {array}: {status}".format(**cell.identity() | result.row))
        yield store


def run_jobs(
    jobs: list[Job], execution: Execution
) -> Generator[tuple[str, CellResult], None, None]:
    """Each job's key and result as it finishes. A warning about a solver is raised once."""
    if execution.scheduler and jobs:
        results = run_on_cluster(jobs, execution.scheduler)
    else:
        results = run_locally(jobs, checked_jobs(execution.jobs))
    raised: set[str] = set()
    with closing(results):
        for key, result in results:
            yield key, result
            for text in sorted(set(result.warnings) - raised):
                warnings.warn(text, InputWarning, stacklevel=2)
            raised.update(result.warnings)


def _our_modules(cell: Cell, task: Task) -> list[str]:
    """Those that a cell's row comes from: the referee, and its built-in solvers or the loader."""
    if cell.solver not in BUILT_IN:
        return ["crossval.running.cell", "crossval.running.plugins"]
    names = [cell.solver, *built_on(cell.solver, task, cell.options)]
    for name in names:  # it grows by the solvers that those build on
        names += [other for other in built_on(name, task, {}) if other not in names]
    return [
        "crossval.running.cell",
        "crossval.running.built_in",
        *sorted(BUILT_IN[name].module for name in names),
    ]


def _to_recompute(jobs: list[Job], solvers: Sequence[str]) -> set[str]:
    known: dict[str, set[str]] = defaultdict(set)
    for key, cell, _ in jobs:
        for name in (cell.label, cell.solver.removeprefix(FUNCTION_PREFIX)):
            known[name].add(key)
    if unknown := [name for name in solvers if not name or name not in known]:
        shown = dict.fromkeys(cell.label or cell.solver for _, cell, _ in jobs)
        raise InputError(
            f"there is no solver {unknown[0]!r} to recompute; the solvers are {', '.join(shown)}"
        )
    return {key for name in solvers for key in known[name]}


def _resolved_options(cell: Cell, code: SolverCode) -> dict[str, Any]:
    if code.kind == "built-in":
        return checked_options(cell.solver, cell.options).model_dump()
    formats = ({"instance_format": "mat"}, {"instance_format": "json"})
    if code.kind == "command" and cell.options and cell.options not in formats:
        raise InputError('the only option of a command is instance_format, "mat" or "json"')
    return dict(cell.options)


def _is_done(store: Store, job: Job, retry_failed: bool) -> bool:
    key, _, code = job
    stored = store.cell(key)
    if stored is None or stored["row"]["status"] == Status.SKIPPED:  # an extra may be there by now
        return False
    if not (isinstance(stored["imports"], dict) and are_current(stored["imports"], code)):
        return False
    if retry_failed and stored["row"]["status"] in _FAILURES:
        return False
    return (
        not stored["row"]["design_file"] or (store.folder / stored["row"]["design_file"]).is_file()
    )
