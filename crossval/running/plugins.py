"""Calling a user's solver. This runs in a child process that is used once."""

import importlib
import importlib.util
import inspect
import operator
import os
import pickle
import random
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.loaded_design import LoadedDesign
from crossval.files.waveform import as_waveform
from crossval.module_names import hide_users_solvers, show_users_solvers
from crossval.referee.assessment import checked_design, require_design
from crossval.running import import_log
from crossval.running.code import SolverCode
from crossval.running.command_line import find_program, is_file, with_files
from crossval.running.imports import LOG_NAME
from solvers.problem import Design, InputError, Solution, Status, Task

_OUTPUT_TAIL, _KEPT_OUTPUT = 400, 20_000  # characters in the message, and in the traceback


def run_plugin(
    code: SolverCode, task: Task | None, pickled_options: bytes, scratch: Path
) -> Solution | list[str]:
    """The plug-in's answer. Its own exceptions are left to the caller.

    Without a `task` it is only imported, and the answer is the folders that its modules came from.
    """
    folder = _code_folder(code, scratch)
    if code.kind == "command" and task:
        return _run_command(code, task, pickle.loads(pickled_options), folder, scratch)
    import_log.start(str(scratch / LOG_NAME))
    began = time.perf_counter()
    function = _load_function(code, folder)
    if task is None:
        return _import_roots()
    try:
        options = pickle.loads(pickled_options)
    except Exception as error:
        message = (
            f"The options cannot be rebuilt in the solver's process ({error!r:.300}). Pass plain "
            "values, or define their class in a module that the plug-in can import."
        )
        return Solution(Status.CRASHED, message=message)
    if mismatch := _why_not_callable(function, options):
        return Solution(Status.CRASHED, message=mismatch)
    # Solvers that use the global generators should be repeatable too.
    random.seed(task.seed)
    np.random.seed(task.seed % 2**32)  # noqa: NPY002
    loaded = time.perf_counter()
    positions = None if task.positions is None else task.positions.copy()
    returned = function(task.instance, positions, task.seed, **options)
    seconds = time.perf_counter() - loaded
    hide_users_solvers()
    solution = _accepted(lambda: _as_design(returned, task))
    return replace(solution, setup_seconds=loaded - began, solve_seconds=seconds)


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


def _code_folder(code: SolverCode, scratch: Path) -> Path:
    """The solver's own folder if it holds the code that was keyed, or else a copy of that code."""
    if Path(code.folder).is_dir() and all(
        is_file(code.path_of(name)) and code.path_of(name).read_bytes() == content
        for name, content in code.all_files.items()
    ):
        return Path(code.folder)
    copy = code.copy_in(scratch)
    copy.mkdir(parents=True)
    for name, content in code.all_files.items():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_bytes(content)
        (copy / name).chmod(0o700)
    return copy


def _import_roots() -> list[str]:
    """For each top-level module and package that is loaded, the folder that holds it."""
    roots: dict[str, None] = {}
    for name, module in list(sys.modules.items()):
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str):
            path = Path(file).absolute()
            depth = name.count(".") + (path.stem == "__init__")
            roots[str(path.parents[min(depth, len(path.parents) - 1)])] = None
    return list(roots)


def _load_function(code: SolverCode, folder: Path) -> Callable[..., Any]:
    sys.path[:0] = [str(folder), *(os.path.normpath(folder / root) for root in code.roots)]
    show_users_solvers()
    sys.argv[:] = [code.target]  # for code that parses its options when it is imported
    # Cached bytecode goes by whole seconds and size, and would hide a quick one-character edit.
    sys.dont_write_bytecode = True
    if code.kind == "function":
        function, options = pickle.loads(code.pickled)
        return partial(function, **options)
    if code.kind == "module":
        return operator.attrgetter(code.function)(importlib.import_module(code.target))
    # A name of its own, so that a file called numpy.py replaces no library.
    spec = importlib.util.spec_from_file_location("crossval_plugin", folder / code.target)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    exec(compile(code.files[code.target], folder / code.target, "exec"), module.__dict__)
    if not hasattr(module, code.function.partition(".")[0]):
        raise AttributeError(f"{code.target} has no function {code.function}")
    return operator.attrgetter(code.function)(module)


def _as_design(returned: Any, task: Task) -> Design:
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


def _run_command(
    code: SolverCode, task: Task, options: Mapping[str, Any], folder: Path, scratch: Path
) -> Solution:
    """Run without a shell."""
    from crossval.files.design import load_design
    from crossval.files.export import write_instance

    words = code.arguments
    instance_path = scratch / f"instance.{options.get('instance_format', 'mat')}"
    design_path = scratch / "design.mat"
    positions = [] if task.positions is None else task.positions.tolist()
    write_instance(
        task.instance,
        instance_path,
        {"positions": positions, "problem": str(task.problem), "seed": task.seed},
    )
    arguments = with_files(words, {"instance": instance_path, "design": design_path})
    arguments[0] = str(find_program(words[0], folder))
    environment = os.environ | _logging_imports(scratch)
    environment["PYTHONIOENCODING"] = "utf-8"  # its output is read as that
    environment["PYTHONDONTWRITEBYTECODE"] = "1"  # for the same reason as in `_load_function`
    began = time.perf_counter()
    with (scratch / "output.txt").open("w+b") as output:
        ended = subprocess.run(
            arguments, cwd=folder, stdout=output, stderr=output, env=environment, check=False
        )
        output.seek(max(output.seek(0, 2) - _KEPT_OUTPUT, 0))
        printed = output.read().decode(errors="replace")
    tail = " ".join(printed[-_OUTPUT_TAIL:].split())
    seconds = time.perf_counter() - began
    written = sorted(scratch.glob("design.mat*"))  # numpy.savez appends its own suffix
    if ended.returncode:
        solution = Solution(
            Status.CRASHED,
            message=f"The command exited with {ended.returncode}. {tail}",
            traceback=printed,
        )
    elif not written:
        message = "The command wrote no design."
        if os.name == "nt" and "matlab" in words[0].lower() and "-wait" not in words:
            message += " On Windows, MATLAB may return at once unless it is given -wait."
        solution = Solution(Status.INVALID_OUTPUT, message=f"{message} {tail}")
    else:
        solution = _accepted(
            lambda: load_design(written[0], task.instance, positions=task.positions)
        )
    message = solution.message.replace(str(scratch), "").replace(scratch.as_posix(), "").strip()
    return replace(solution, message=message, solve_seconds=seconds)


def _logging_imports(scratch: Path) -> dict[str, str]:
    """Environment variables that make any Python which the command starts log its imports."""
    (folder := scratch / "site").mkdir()
    shutil.copyfile(import_log.__file__, folder / "sitecustomize.py")
    entries = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
    return {
        "PYTHONPATH": os.pathsep.join(entries),
        import_log.LOG_VARIABLE: str(scratch / LOG_NAME),
    }


def _accepted(read: Callable[[], Design]) -> Solution:
    try:
        return Solution(Status.SOLVED, read())
    except InputError as error:
        return Solution(Status.INVALID_OUTPUT, message=str(error))
