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

from crossval.running.cell import Cell, CellResult, judge
from crossval.running.code import locate
from crossval.running.loading import load_function
from crossval.running.parcel.unpacking import stop_if_repeating
from crossval.running.plugins import call_function
from solvers.methods.registry import run_built_in
from solvers.problem import InputError


def run_directly(
    cell: Cell, function: Callable[..., Any] | None, options: Mapping[str, Any]
) -> CellResult:
    """Without a `function`, the cell names the solver. Its exceptions reach the caller."""
    stop_if_repeating()
    cell = replace(cell, time_limit_s=math.inf)
    task = copy.deepcopy(cell.task())  # so that the solver cannot change what it is judged on
    with _process_restored():
        if function is not None:
            return judge(cell, call_function(function, task, options))
        code = locate(cell.solver, Path(cell.folder))
        if code.kind == "built-in":
            return judge(replace(cell, options=options), run_built_in(cell.solver, task, options))
        if code.kind == "command":
            raise InputError(
                "an external program always runs in a process of its own; leave out --no-isolate "
                "or isolate=False"
            )
        with tempfile.TemporaryDirectory(prefix="crossval-") as site:
            function = load_function(code, Path(code.folder), Path(site))
            return judge(cell, call_function(function, task, options))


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
