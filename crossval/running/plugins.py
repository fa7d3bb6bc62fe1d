"""Calling a user's solver."""

import inspect
import json
import os
import random
import shutil
import time
from collections.abc import Callable, Generator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.loaded_design import LoadedDesign
from crossval.files.waveform import as_waveform
from crossval.module_names import hide_users_solvers
from crossval.referee.assessment import checked_design, require_design
from crossval.running import dependency_log, pool_start
from crossval.running.code import SolverCode
from crossval.running.dependencies import LOG_NAME
from crossval.running.external import run_command
from crossval.running.generators import Offer, exhaust
from crossval.running.load_time import loading_set_aside
from crossval.running.loading import code_folder, import_roots, load_function, prepare_imports
from crossval.running.own_code import OUR_FOLDERS
from crossval.running.parcel.unpacking import CannotArrive, differences, unpack
from solvers.problem import Design, InputError, Solution, Status, Task
from solvers.problem.clock import Clock


def run_plugin(
    code: SolverCode,
    task: Task | None,
    options: Mapping[str, Any],
    scratch: Path,
    start_time_limit: Callable[[], None],
    offer: Offer,
) -> Solution | list[str]:
    """The plug-in's answer, in a process that is used once. Its exceptions are left to the caller.

    Without a `task` it is only imported, and the answer is the folders that its modules came from.
    A generator's iterates go to `offer`.
    """
    folder, log = code_folder(code, scratch), _log_for_every_python(code, scratch)
    if code.kind != "function":  # a function's modules have shown that their import ends
        start_time_limit()
    if code.kind == "command" and task:
        return run_command(code, task, options, folder, scratch)
    log.start()
    began = time.perf_counter()
    try:
        function, options = _loaded(code, folder, scratch, log)
    except CannotArrive as error:
        return Solution(Status.CRASHED, message=str(error))
    if code.kind == "function":
        start_time_limit()
    if task is None:
        return import_roots()
    load_seconds = time.perf_counter() - began
    solution = call_function(function, task, options, offer)
    hide_users_solvers()
    message = " ".join([solution.message, *(code.parcel.remarks if code.parcel else ())])
    load_seconds += solution.load_seconds
    return replace(solution, message=message.strip(), load_seconds=load_seconds)


def call_function(
    function: Callable[..., Any], task: Task, options: Mapping[str, Any], offer: Offer
) -> Solution:
    """The function's answer. Its own exceptions are left to the caller."""
    if mismatch := _why_not_callable(function, options):
        return Solution(Status.CRASHED, message=mismatch)
    # Solvers that use the global generators should be repeatable too.
    random.seed(task.seed)
    np.random.seed(task.seed % 2**32)  # noqa: NPY002
    positions = None if task.positions is None else task.positions.copy()
    clock = Clock()
    with loading_set_aside(clock):
        returned = function(task.instance, positions, task.seed, **options)
        if isinstance(returned, Generator):
            solution = exhaust(returned, partial(_as_design, task=task), clock, offer)
        else:
            with clock.paused():
                solution = _as_solution(returned, task)
        return replace(solution, solve_seconds=clock.elapsed, load_seconds=clock.load_seconds)


def _as_solution(returned: Any, task: Task) -> Solution:
    try:
        return Solution(Status.SOLVED, _as_design(returned, task))
    except InputError as error:
        return Solution(Status.INVALID_OUTPUT, message=str(error))


def _loaded(
    code: SolverCode, folder: Path, scratch: Path, log: dependency_log.Log
) -> tuple[Callable[..., Any], dict[str, Any]]:
    """The function and its options."""
    pool_start.new_main_module(scratch / "site")
    function, sent, options = None, None, dict[str, Any]()
    if code.kind == "function":
        prepare_imports(code, folder)
    else:
        function = load_function(code, folder, scratch / "site")
    if unsent := differences(code.settings):
        log.write(
            "warning",
            f"Your values of {', '.join(map(str, unsent))} were not sent. A solver that is named "
            "by text starts from its files. To send them, pass the function itself.",
        )
    if code.parcel:
        sent, options, failures = unpack(code.parcel.contents)
        pool_start.pass_on(code.parcel.contents, scratch)
        for failure in failures:
            log.write("warning", failure)
    function = sent if function is None else function
    assert function is not None
    return function, options


def _log_for_every_python(code: SolverCode, scratch: Path) -> dependency_log.Log:
    """Any Python that this process starts writes to the same log."""
    (site := scratch / "site").mkdir()
    shutil.copyfile(dependency_log.__file__, site / "sitecustomize.py")
    package = code.target.partition(".")[0] if code.kind == "module" else ""
    arguments = str(scratch / LOG_NAME), list(map(str, OUR_FOLDERS)), package
    entries = filter(None, [str(site), os.environ.get("PYTHONPATH")])
    os.environ["PYTHONPATH"] = os.pathsep.join(entries)
    os.environ["PYTHONDONTWRITEBYTECODE"] = "1"  # for the reason that `prepare_imports` gives
    os.environ[dependency_log.LOG_VARIABLE] = json.dumps(arguments)
    return dependency_log.Log(*arguments)


def _why_not_callable(function: Callable[..., Any], options: Mapping[str, Any]) -> str | None:
    """Python's own error for wrong arguments would point into our code."""
    if isinstance(function, partial):
        function, options = partial(function.func, *function.args), {**function.keywords, **options}
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # a compiled function may have none
        return None
    try:
        signature.bind(None, None, None, **options)
    except TypeError as error:
        arguments = ", ".join(["instance, positions, seed", *(f"{name}=..." for name in options)])
        return (
            f"TypeError: {error}. The solver is called with ({arguments}), but takes {signature}."
        )
    return None


def _as_design(returned: Any, task: Task) -> Design:
    if returned is None:
        raise InputError(
            "the solver returned None. It may lack a return statement, or reach its end without "
            "one. Return (x, positions)"
        )
    if isinstance(returned, Design) or hasattr(returned, "design"):
        given = require_design(returned)
        returned = given.x, given.positions
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise InputError(f"expected a Design or (x, positions), not {type(returned).__name__}")
    x, positions = returned
    positions = task.positions if positions is None else positions
    if positions is None:
        raise InputError("the antennas may move, but no positions were returned")
    try:
        x = np.asarray(x, dtype=complex)
    except (TypeError, ValueError):
        raise InputError("x is not a numeric array") from None
    waveform = as_waveform(x, task.instance)
    design = checked_design(task.instance, Design(waveform.x, positions))
    return LoadedDesign(design.x, design.positions, rival_orders=waveform.rival_orders)
