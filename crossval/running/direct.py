"""Running a cell in the caller's process, where a debugger can follow it."""

import copy
import math
import random
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from crossval.running.built_in import call_built_in, load_solvers
from crossval.running.cell import Cell, CellResult, judge
from crossval.running.code import locate
from crossval.running.generators import Collector
from crossval.running.loading import load_function
from crossval.running.parcel.unpacking import stop_if_repeating
from crossval.running.plugins import call_function
from solvers.problem import InputError
from solvers.problem.clock import Clock


def run_directly(
    cell: Cell, function: Callable[..., Any] | None, options: Mapping[str, Any]
) -> CellResult:
    """Without a `function`, the cell names the solver. Its exceptions reach the caller."""
    stop_if_repeating()
    cell = replace(cell, time_limit_s=math.inf)
    task = copy.deepcopy(cell.task())  # so that the solver cannot change what it is judged on
    with _process_restored(), tempfile.TemporaryDirectory(prefix="crossval-") as site:
        code = locate(cell.solver, Path(cell.folder)) if function is None else None
        if code and code.kind == "command":
            raise InputError(
                "an external program always runs in a process of its own; leave out --no-isolate "
                "or isolate=False"
            )
        if code and code.kind == "built-in":
            seconds = load_solvers(cell.solver, task, options)
            solution = call_built_in(cell.solver, task, options, load_seconds=seconds, records=True)
            return judge(replace(cell, options=options), solution)
        loading, collector = Clock(), Collector(cell.instance)
        if code:
            function = load_function(code, Path(code.folder), Path(site))
        assert function is not None
        seconds = loading.elapsed
        solution = collector.added_to(call_function(function, task, options, collector.offer))
        return judge(cell, replace(solution, load_seconds=seconds + solution.load_seconds))


@contextmanager
def _process_restored() -> Iterator[None]:
    """Undo what we do to load and to seed a solver."""
    path, arguments, keeps_bytecode = sys.path[:], sys.argv[:], sys.dont_write_bytecode
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        sys.path[:], sys.argv[:], sys.dont_write_bytecode = path, arguments, keeps_bytecode
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002
