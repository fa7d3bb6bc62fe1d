"""Running one cell: the solver in a child process with a hard time limit, then the referee."""

import queue
import tempfile
import threading
import time
from contextlib import nullcontext
from pathlib import Path

from crossval.running.code import SolverCode
from crossval.running.process import Child
from crossval.study.cell import Cell, CellResult, judge
from solvers.problem import Solution, Status

_LOADING_LIMIT_S = 900.0
# One child compiles the kernels while the others wait, then they all read its cache.
_loading = threading.Lock()


class Worker:
    """Keeps a child alive between built-in solvers. Every plug-in cell gets a new one."""

    def __init__(self) -> None:
        self._child: Child | None = None
        self._closed = False

    def run(self, cell: Cell, code: SolverCode) -> CellResult:
        # A process that dies once may have been killed from outside; twice, it is the solver.
        for _ in range(2):
            solution, died = self._solve(cell, code)
            if not died or self._closed:
                break
        return judge(cell, solution)

    def close(self) -> None:
        self._closed = True
        if child := self._child:
            child.kill()

    def _solve(self, cell: Cell, code: SolverCode) -> tuple[Solution, bool]:
        reusable = code.kind == "built-in"
        if not reusable:
            self._discard()
        child = self._child = self._child or Child("crossval.running.child")
        if self._closed:
            child.kill()
        with tempfile.TemporaryDirectory(prefix="crossval-", ignore_cleanup_errors=True) as scratch:
            began = time.perf_counter()
            try:
                with _loading if reusable and not child.has_kernels else nullcontext():
                    child.send((code, cell.task(), dict(cell.options), Path(scratch)))
                    reply = child.receive(_LOADING_LIMIT_S)
                child.has_kernels = reusable
                began = time.perf_counter()
                if isinstance(reply, str):
                    reply = child.receive(cell.time_limit_s)
            except queue.Empty:
                reply = Solution(
                    Status.TIMED_OUT,
                    message=f"Killed at the time limit of {cell.time_limit_s:g} s.",
                    solve_seconds=time.perf_counter() - began,
                )
            died = reply is None
            if died or not reusable or reply.status is Status.TIMED_OUT:
                self._discard()
        if died:
            reply = Solution(Status.CRASHED, message=f"The solver's process {child.fate()}.")
        return reply, died

    def _discard(self) -> None:
        if self._child:
            self._child.kill()
        self._child = None
