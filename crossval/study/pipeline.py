"""From cells to stored results. Every command that solves comes through here."""

import hashlib
import json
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
from crossval.running.imports import are_current, with_search_path
from crossval.running.local import Job, run_locally
from crossval.running.machine import checked_jobs, describe_machine
from crossval.running.progress import progress_bar
from crossval.running.worker import pickled_options
from crossval.study.store import MANIFEST, Store
from solvers.methods.registry import checked_options
from solvers.problem import InputError, Status

_FAILURES = (Status.FAILED, Status.CRASHED, Status.TIMED_OUT, Status.INVALID_OUTPUT)


@dataclass(frozen=True)
class Execution:
    """`jobs` local processes (by default one a core), or the Dask `scheduler` at an address."""

    jobs: int | None = None
    scheduler: str | None = None
    retry_failed: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        checked_jobs(self.jobs)


def plan(cells: Sequence[Cell]) -> list[Job]:
    """Check every cell and key it by all that its result depends on."""
    find = cache(locate)
    jobs = []
    for cell in cells:
        code = find(cell.solver, Path(cell.folder), cell.function)
        if cell.seed < 0:
            raise InputError(f"the seed must not be negative, not {cell.seed}")
        if not cell.time_limit_s > 0:
            raise InputError(f"the time limit must be positive, not {cell.time_limit_s}")
        options, positions = _resolved_options(cell, code), cell.task().positions
        inputs: list[Any] = [
            cell.instance.fingerprint,
            positions,
            cell.problem,
            cell.seed,
            float(cell.time_limit_s),
        ]
        inputs += [code.target, code.function, code.digest, options]
        if cell.start is not None:
            inputs.append(
                hashlib.sha256(cell.start.x.tobytes() + cell.start.positions.tobytes()).hexdigest()
            )
        if not _is_plain(options):
            inputs.append(hashlib.sha256(pickled_options(options)).hexdigest())
        text = json.dumps(plain(inputs), sort_keys=True)
        jobs.append(Job(hashlib.sha256(text.encode()).hexdigest()[:24], cell, code))
    return jobs


def input_files(cells: Sequence[Cell]) -> list[Path]:
    """The scenario files and the code files that the cells are made from."""
    named = {(cell.solver, cell.folder) for cell in cells if not cell.function}
    codes = [locate(name, Path(folder)) for name, folder in named]
    files = {Path(name) for cell in cells for name in cell.instance.origin.files}
    return sorted(files | {code.path_of(name) for code in codes for name in code.files})


@contextmanager
def executed(
    cells: Sequence[Cell], folder: Path, about: Mapping[str, Any], execution: Execution
) -> Iterator[Store]:
    """Compute what `folder` lacks, and keep it locked while the caller reports on it.

    `about` goes into the manifest and needs a `kind` and a `title`.
    """
    jobs, store = plan(cells), Store(folder)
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
        todo = {job.key: job for job in jobs if not _is_done(store, job, execution.retry_failed)}
        distinct = len({key for key, _, _ in jobs})
        store.write_manifest(manifest | {"computed": len(todo), "reused": distinct - len(todo)})
        with (
            progress_bar(distinct, distinct - len(todo), execution.progress) as advance,
            closing(run_jobs(list(todo.values()), execution)) as results,
        ):
            for key, result in results:
                _, cell, code = todo[key]
                imports = result.imports and with_search_path(result.imports, code)
                store.add(key, cell, replace(result, imports=imports))
                advance(f"{cell.label or cell.solver}, {cell.array}: {result.row['status']}")
        yield store


def run_jobs(
    jobs: list[Job], execution: Execution
) -> Generator[tuple[str, CellResult], None, None]:
    if execution.scheduler and jobs:
        return run_on_cluster(jobs, execution.scheduler)
    return run_locally(jobs, checked_jobs(execution.jobs))


def _resolved_options(cell: Cell, code: SolverCode) -> dict[str, Any]:
    if code.kind == "built-in":
        return checked_options(cell.solver, cell.options).model_dump()
    formats = ({"instance_format": "mat"}, {"instance_format": "json"})
    if code.kind == "command" and cell.options and cell.options not in formats:
        raise InputError('the only option of a command is instance_format, "mat" or "json"')
    return dict(cell.options)


def _is_plain(value: Any) -> bool:
    """Whether its text says all about it. The text of a function or an object does not."""
    if isinstance(value, Mapping | list | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, Mapping) else value))
    return value is None or isinstance(value, str | int | float)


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
