"""Running one cell: the solver in a child process with a hard time limit, then the referee."""

import os
import queue
import re
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from crossval.running.cell import Cell, CellResult, judge
from crossval.running.code import SolverCode
from crossval.running.dependencies import Logged, is_users_file, read_log, relative_name
from crossval.running.process import Child, Failure
from crossval.running.tracebacks import with_source_lines
from solvers.methods.registry import BUILT_IN
from solvers.problem import Solution, Status, Task

_IMPORT_ERROR = re.compile(r"\b(ModuleNotFound|Import)Error\b|FileNotFoundError.*\.py\b")
_LOADING_LIMIT_S = 900.0
_TIDYING_S = 2.0  # for a plug-in's process to close its files and its pools of workers
# One child compiles a solver's kernels while the others wait, then they all read its cache.
_loading = {name: threading.Lock() for name in BUILT_IN}


class Worker:
    """Keeps a child alive between built-in solvers. Every plug-in cell gets a new one."""

    def __init__(self) -> None:
        self._built_in_child: Child | None = None
        self._plug_in_child: Child | None = None
        self._closed = False

    def run(self, cell: Cell, code: SolverCode) -> CellResult:
        solution, logged = self._answer(code, cell.task(), cell.options, cell.time_limit_s)
        # A library may have looked for the missing module, and then the log would not show it.
        is_missing = solution.status is Status.CRASHED and _IMPORT_ERROR.search(solution.message)
        solution = replace(solution, traceback=with_source_lines(solution.traceback))
        return replace(
            judge(cell, solution),
            dependencies=None if is_missing else logged.dependencies,
            warnings=logged.warnings,
        )

    def with_helpers(self, code: SolverCode, time_limit_s: float) -> SolverCode:
        """The code together with the user's files that importing it loads on this machine."""
        roots, logged = self._answer(code, None, {}, time_limit_s)
        files = filter(is_users_file, logged.dependencies)
        paths = {name: code.path_of(name) for name in files if not Path(name).is_absolute()}
        helpers = {name: path.read_bytes() for name, path in paths.items() if path.is_file()}
        used = [
            relative_name(root, code.folder)
            for root in (roots if isinstance(roots, list) else [])
            if any(path.is_relative_to(os.path.normpath(root)) for path in paths.values())
        ]
        return replace(code, helpers=helpers, roots=tuple(used))

    def close(self) -> None:
        self._closed = True
        for child in filter(None, (self._built_in_child, self._plug_in_child)):
            child.kill()

    def _answer(
        self, code: SolverCode, task: Task | None, options: Mapping[str, Any], time_limit_s: float
    ) -> tuple[Any, Logged]:
        """The child's answer, or a Solution that says why there is none, and what it logged."""
        # A process that dies once may have been killed from outside; twice, it is the solver.
        for _ in range(2):
            with tempfile.TemporaryDirectory(
                prefix="crossval-", ignore_cleanup_errors=True
            ) as scratch:
                request = code, task, dict(options), Path(scratch)
                reply, died = self._ask(code, request, time_limit_s)
                logged = read_log(code, Path(scratch))
            if not died or self._closed:
                break
        return reply, logged

    def _child(self, is_built_in: bool) -> Child:
        if not is_built_in:
            self._plug_in_child = Child("crossval.running.child")
            return self._plug_in_child
        if self._built_in_child is None or self._built_in_child.is_killed:
            self._built_in_child = Child("crossval.running.child")
        return self._built_in_child

    def _ask(self, code: SolverCode, request: object, time_limit_s: float) -> tuple[Any, bool]:
        """The reply, and whether the child died without a word."""
        reusable = code.kind == "built-in"
        child = self._child(reusable)
        if self._closed:
            child.kill()
        began = time.perf_counter()
        try:
            is_new = reusable and code.target not in child.loaded
            with _loading[code.target] if is_new else nullcontext():
                child.send(request)
                reply = child.receive(_LOADING_LIMIT_S)
            child.loaded.add(code.target)
            began = time.perf_counter()
            if isinstance(reply, str):
                reply = child.receive(time_limit_s)
        except queue.Empty:
            child.kill()
            message = f"Killed at the time limit of {time_limit_s:g} s."
            seconds = time.perf_counter() - began
            return Solution(Status.TIMED_OUT, message=message, solve_seconds=seconds), False
        has_ended = reply is None or isinstance(reply, Failure)
        if has_ended or not reusable:
            child.kill(0.0 if has_ended else _TIDYING_S)
        if not has_ended:
            return reply, False
        message = f"The solver's process {reply.cause if reply else child.fate()}."
        return Solution(Status.CRASHED, message=message), reply is None
