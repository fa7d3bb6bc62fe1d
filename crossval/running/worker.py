"""Running one cell: the solver in a child process with a hard time limit, then the referee."""

import math
import os
import queue
import re
import tempfile
import threading
import time
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from crossval.running.cell import Cell, CellResult, judge
from crossval.running.child import LOADED, Request
from crossval.running.code import SolverCode
from crossval.running.dependencies import Logged, is_users_file, read_log, relative_name
from crossval.running.generators import Collector
from crossval.running.host import Host
from crossval.running.iterates import Scores
from crossval.running.process import LOADING_LIMIT_S, Child, Failure
from crossval.running.tracebacks import with_source_lines
from solvers.methods.registry import BUILT_IN
from solvers.problem import Solution, Status
from solvers.problem.solution import Iterate

_IMPORT_ERROR = re.compile(r"\b(ModuleNotFound|Import)Error\b|FileNotFoundError.*\.py\b")
_MOST_HOSTS = 4  # each holds its libraries in memory
# One child compiles a solver's kernels while the others wait, then they all read its cache.
_loading = {name: threading.Lock() for name in BUILT_IN}


class _Limits(NamedTuple):
    seconds: float
    memory_gb: float = math.inf


class _Answer(NamedTuple):
    """The child's `reply`, or a Solution that says why there is none."""

    reply: Any
    iterates: Scores | None = None  # if the child has scored them
    has_died: bool = False


class Worker:
    """Keeps a child alive between built-in solvers. Every plug-in cell gets a new process."""

    def __init__(self) -> None:
        self._built_in_child: Child | None = None
        self._hosts: dict[object, Host] = {}
        self._closed = False

    def run(self, cell: Cell, code: SolverCode) -> CellResult:
        request = Request(code, cell.task(), dict(cell.options), cell.records_iterates)
        limits = _Limits(cell.time_limit_s, cell.memory_limit_gb)
        (solution, iterates, _), logged = self._answer(request, limits, cell.label)
        # A library may have looked for the missing module, and then the log would not show it.
        is_missing = solution.status is Status.CRASHED and _IMPORT_ERROR.search(solution.message)
        solution = replace(solution, traceback=with_source_lines(solution.traceback))
        result = judge(cell, solution)
        return replace(
            result,
            iterates=iterates or result.iterates,
            dependencies=None if is_missing else logged.dependencies,
            warnings=logged.warnings,
        )

    def with_helpers(self, code: SolverCode, time_limit_s: float) -> SolverCode:
        """The code together with the user's files that importing it loads on this machine."""
        (roots, *_), logged = self._answer(Request(code, None, {}), _Limits(time_limit_s), "")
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
        if self._built_in_child:
            self._built_in_child.kill()
        for host in list(self._hosts.values()):
            host.close()

    def _answer(self, request: Request, limits: _Limits, label: str) -> tuple[_Answer, Logged]:
        code = request.code
        host = None if code.kind == "built-in" else self._host(code, label)
        # A process that dies once may have been killed from outside; twice, it is the solver.
        for _ in range(2):
            with tempfile.TemporaryDirectory(
                prefix="crossval-", ignore_cleanup_errors=True
            ) as scratch:
                answer = self._ask(request._replace(scratch=Path(scratch)), limits, host)
                logged = read_log(code, Path(scratch))
            if not answer.has_died or self._closed:
                break
        if host:
            logged = logged._replace(dependencies=host.completed(logged.dependencies))
        return answer, logged

    def _host(self, code: SolverCode, label: str) -> Host:
        key = code.kind, code.folder, code.target, code.function, label
        if key not in self._hosts and len(self._hosts) == _MOST_HOSTS:
            self._hosts.popitem()[1].close()  # the newest, because solvers come round in turn
        return self._hosts.setdefault(key, Host())

    def _child(self, host: Host | None) -> Child:
        if host:
            return host.start()
        if self._built_in_child is None or self._built_in_child.is_killed:
            self._built_in_child = Child("crossval.running.child")
        return self._built_in_child

    def _ask(self, request: Request, limits: _Limits, host: Host | None) -> _Answer:
        child, solver = self._child(host), request.code.target
        if self._closed:
            child.kill()
        collector = Collector(request.task.instance) if request.task else None
        began = time.perf_counter()
        try:
            with nullcontext() if host or solver in child.loaded else _loading[solver]:
                child.send(request)
                reply = child.receive(LOADING_LIMIT_S)
            child.loaded.update(() if host else [solver])
            began = time.perf_counter()
            while reply == LOADED or type(reply) is tuple:
                if collector and reply != LOADED:
                    collector.offer(Iterate(*reply))
                if (left := began + limits.seconds - time.perf_counter()) <= 0:
                    raise queue.Empty
                reply = child.receive(left, limits.memory_gb)
        except queue.Empty:
            child.kill()
            message = f"Killed at the time limit of {limits.seconds:g} s."
            seconds = time.perf_counter() - began
            reply = Solution(
                Status.TIMED_OUT, message=message, solve_seconds=seconds, load_seconds=math.nan
            )
        if reply is None or isinstance(reply, Failure):
            child.kill()
            message = f"The solver's process {reply.cause if reply else child.fate()}."
            return _Answer(Solution(Status.CRASHED, message=message), has_died=reply is None)
        if not child.is_killed:
            if host is None:
                return _Answer(reply, _scores_from(child))
            host.finish()
        return _Answer(collector.added_to(reply) if collector else reply)


def _scores_from(child: Child) -> Scores | None:
    """Scoring is outside the solver's time limit. If it fails, the design still stands."""
    with suppress(queue.Empty):
        if isinstance(scores := child.receive(LOADING_LIMIT_S), dict):
            return scores
    child.kill()
    return None
