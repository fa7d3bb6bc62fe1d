"""Running one cell: the solver in a child process with a hard time limit, then the referee."""

import json
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from crossval.running.code import SolverCode
from crossval.running.lifetime import APART, kill_family
from crossval.study.cell import Cell, CellResult, judge
from solvers.problem import Solution, Status

THREADS_VARIABLE = "CROSSVAL_SOLVER_THREADS"
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "BLIS")
_LOADING_LIMIT_S = 900.0
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from crossval.running.child import main; main()"
)
# One child compiles the kernels while the others wait, then they all read its cache.
_loading = threading.Lock()


class Worker:
    """Keeps a child alive between built-in solvers. Every plug-in cell gets a new one."""

    def __init__(self) -> None:
        self._child: _Child | None = None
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
        child = self._child = self._child or _Child()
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


class _Child:
    def __init__(self) -> None:
        threads = os.environ.get(THREADS_VARIABLE, "1")
        limits = {f"{name}_NUM_THREADS": threads for name in _THREAD_LIMITS}
        # Our own folder leads, so that a solvers.py in the working folder cannot shadow it.
        home = str(Path(__file__).parents[2])
        path = [entry for entry in sys.path if entry]
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-c",
                _START,
                json.dumps(path if home in path else [home, *path]),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | limits | {"VECLIB_MAXIMUM_THREADS": threads},
            **APART,
        )
        self._replies: queue.SimpleQueue[object] = queue.SimpleQueue()
        self.has_kernels = self._killed = False
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, request: object) -> None:
        assert self._process.stdin is not None
        with suppress(OSError, ValueError):  # a dead child is noticed by its silence
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()

    def receive(self, timeout_s: float) -> Any:
        """The next reply, or None if the child has died. Raises queue.Empty at the time-out."""
        return self._replies.get(timeout=min(timeout_s, threading.TIMEOUT_MAX - 1))

    def kill(self) -> None:
        """Kill the child and whatever it has started."""
        if self._killed:
            return
        self._killed = True
        kill_family(self._process.pid)
        self._process.wait()
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def fate(self) -> str:
        code = self._process.wait()
        return f"was killed by signal {-code}" if code < 0 else f"exited with {code}"

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as replies, suppress(Exception):
            while True:
                self._replies.put(pickle.load(replies))
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)  # so that its own exit code is not replaced by our kill
        self._replies.put(None)
