"""Running an external program as a solver."""

import os
import subprocess
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from crossval.running.code import SolverCode
from crossval.running.command_line import find_program, with_files
from solvers.problem import Design, InputError, Solution, Status, Task

_OUTPUT_TAIL, _KEPT_OUTPUT = 400, 20_000  # characters in the message, and in the traceback


def run_command(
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
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"}  # its output is read as that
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
        try:
            design = load_design(written[0], task.instance, positions=task.positions)
            solution = _with_iterates(written[0], task, design, seconds)
        except InputError as error:
            solution = Solution(Status.INVALID_OUTPUT, message=str(error))
    message = solution.message.replace(str(scratch), "").replace(scratch.as_posix(), "").strip()
    return replace(solution, message=message, solve_seconds=seconds)


def _with_iterates(path: Path, task: Task, design: Design, seconds: float) -> Solution:
    """Iterates that cannot be read do not cost the design."""
    from crossval.running.external_iterates import read_iterates

    try:
        iterates = read_iterates(path, task.instance, design, seconds)
    except InputError as error:
        return Solution(Status.SOLVED, design, f"Its iterates are left out: {error}.")
    count = iterates[-1].iteration if iterates else 0
    return Solution(Status.SOLVED, design, iterations=count, iterates=iterates)
