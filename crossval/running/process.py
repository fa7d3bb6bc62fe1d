"""A child process that takes pickled requests and sends pickled replies: both of its ends."""

import json
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from crossval.running.lifetime import APART, adopt_descendants, kill_family

THREADS_VARIABLE = "CROSSVAL_SOLVER_THREADS"
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "BLIS")
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); from {module} import main; main()"
)


class Child:
    """Runs `main` of the given module, which begins with `open_pipes`."""

    def __init__(self, module: str) -> None:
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
                _START.format(module=module),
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


def open_pipes() -> tuple[Callable[[], Any], Callable[[object], None]]:
    """In the child: a function that waits for the next request, and one that replies."""
    # Solvers print and read; they must not touch the two pipes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr  # which suits the terminal, and escapes what it cannot encode
    adopt_descendants()
    pending: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, pending), daemon=True).start()

    def reply(message: object) -> None:
        sys.stdout.flush()
        pickle.dump(message, replies)
        replies.flush()

    return pending.get, reply


def _listen(requests: BinaryIO, pending: "queue.SimpleQueue[Any]") -> None:
    """Pass requests on, and take everything down if the parent is gone."""
    try:
        while True:
            pending.put(pickle.load(requests))
    except (EOFError, pickle.UnpicklingError):
        kill_family(os.getpid())
        os._exit(1)
