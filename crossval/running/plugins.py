"""Calling a user's solver. This runs in a child process that is used once."""

import importlib
import importlib.util
import operator
import os
import random
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from crossval.files.waveform import as_waveform
from crossval.referee.assessment import checked_design
from crossval.running.code import SolverCode
from crossval.running.command_line import find_program, is_file, with_files
from solvers.problem import Design, InputError, Solution, Status, Task

_OUTPUT_TAIL = 400


def run_plugin(code: SolverCode, task: Task, options: Mapping[str, Any], scratch: Path) -> Solution:
    """The plug-in's answer. Its own exceptions are left to the caller."""
    folder = _code_folder(code, scratch)
    if code.kind == "command":
        return _run_command(code.arguments, task, options, folder, scratch)
    began = time.perf_counter()
    function = _load_function(code, folder)
    # Solvers that use the global generators should be repeatable too.
    random.seed(task.seed)
    np.random.seed(task.seed % 2**32)  # noqa: NPY002
    loaded = time.perf_counter()
    positions = None if task.positions is None else task.positions.copy()
    returned = function(task.instance, positions, task.seed, **options)
    seconds = time.perf_counter() - loaded
    solution = _accepted(lambda: _as_design(returned, task))
    return replace(solution, setup_seconds=loaded - began, solve_seconds=seconds)


def _code_folder(code: SolverCode, scratch: Path) -> Path:
    """The solver's own folder if it holds the code that was keyed, or else a copy of that code."""
    folder = Path(code.folder)
    if folder.is_dir() and all(
        is_file(folder / name) and (folder / name).read_bytes() == content
        for name, content in code.files.items()
    ):
        return folder
    copy = scratch / "code"
    copy.mkdir()
    for name, content in code.files.items():
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_bytes(content)
        (copy / name).chmod(0o700)
    return copy


def _load_function(code: SolverCode, folder: Path) -> Callable[..., Any]:
    sys.path.insert(0, str(folder))
    # Cached bytecode goes by whole seconds and size, and would hide a quick one-character edit.
    sys.dont_write_bytecode = True
    if code.kind == "module":
        return operator.attrgetter(code.function)(importlib.import_module(code.target))
    # A name of its own, so that a file called solvers.py does not replace our package.
    spec = importlib.util.spec_from_file_location("crossval_plugin", folder / code.target)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    exec(compile(code.files[code.target], folder / code.target, "exec"), module.__dict__)
    return operator.attrgetter(code.function)(module)


def _as_design(returned: Any, task: Task) -> Design:
    if isinstance(returned, Design):
        returned = returned.x, returned.positions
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
    return checked_design(task.instance, Design(as_waveform(x, task.instance), positions))


def _run_command(
    words: Sequence[str], task: Task, options: Mapping[str, Any], folder: Path, scratch: Path
) -> Solution:
    """Run without a shell."""
    from crossval.files.design import load_design
    from crossval.files.export import write_instance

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
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"}  # its output is read as that
    began = time.perf_counter()
    with (scratch / "output.txt").open("w+b") as output:
        ended = subprocess.run(
            arguments, cwd=folder, stdout=output, stderr=output, env=environment, check=False
        )
        output.seek(max(output.seek(0, 2) - _OUTPUT_TAIL, 0))
        tail = " ".join(output.read().decode(errors="replace").split())
    seconds = time.perf_counter() - began
    written = sorted(scratch.glob("design.mat*"))  # numpy.savez appends its own suffix
    if ended.returncode:
        solution = Solution(
            Status.CRASHED, message=f"The command exited with {ended.returncode}. {tail}"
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


def _accepted(read: Callable[[], Design]) -> Solution:
    try:
        return Solution(Status.SOLVED, read())
    except InputError as error:
        return Solution(Status.INVALID_OUTPUT, message=str(error))
