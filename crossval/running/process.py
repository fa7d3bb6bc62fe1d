"""A child process that takes pickled requests and sends pickled replies: both of its ends."""

import atexit
import importlib
import json
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple, NoReturn

from crossval.module_names import hide_users_solvers
from crossval.running.lifetime import APART, adopt_descendants, family_gb, kill_family

THREADS_VARIABLE = "CROSSVAL_SOLVER_THREADS"
_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "BLIS")
_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from crossval.running.process import serve; serve(sys.argv[2])"
)
_POLL_S = 0.1
_LENGTH_BYTES = 8
_MOST_UNREAD = 16  # replies; a generator that yields faster than we read must wait
LOADING_LIMIT_S = 900.0
Send = Callable[[object], None]


class Failure(NamedTuple):
    """The reply of a child that cannot go on. `cause` completes "The process ..."."""

    cause: str


def search_path() -> list[str]:
    """A child's `sys.path`: ours, without the working folder, and with this package on it."""
    home, path = str(Path(__file__).parents[2]), [str(entry) for entry in sys.path if entry]
    return path if home in path else [home, *path]


def child_environment() -> dict[str, str]:
    """A child's environment: ours, with a limit on the threads of each library."""
    threads = os.environ.get(THREADS_VARIABLE, "1")
    limits = {f"{name}_NUM_THREADS": threads for name in _THREAD_LIMITS}
    return os.environ | limits | {"VECLIB_MAXIMUM_THREADS": threads}


class Child:
    """Runs `main(receive, reply)` of the given module."""

    def __init__(self, module: str) -> None:
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-c",
                _START,
                json.dumps(search_path()),
                module,
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=child_environment(),
            **APART,
        )
        self._replies: queue.SimpleQueue[object] = queue.SimpleQueue()
        self.loaded: set[str] = set()  # the solvers or modules that it has imported
        self.fork: int | None = None  # a process that works for it, and must end with it
        self.is_killed = False
        self._measured_at = time.monotonic()
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, request: object) -> None:
        assert self._process.stdin is not None
        message = pickle.dumps(request)
        with suppress(OSError, ValueError):  # `receive` notices a dead child
            _write(self._process.stdin, message)

    def receive(self, timeout_s: float, memory_limit_gb: float = math.inf) -> Any:
        """The next reply, which may be a `Failure`, or None if the child has died.

        Raises queue.Empty at the time-out. Too much memory is a `Failure`.
        """
        deadline = time.monotonic() + timeout_s
        while True:
            if memory_limit_gb < math.inf and self._measured_gb() > memory_limit_gb:
                return Failure(f"was stopped at the memory limit of {memory_limit_gb:g} GB")
            try:
                return self._replies.get(timeout=max(min(deadline - time.monotonic(), _POLL_S), 0))
            except queue.Empty:
                if self._process.poll() is not None:
                    self.kill()  # a process that it started may hold the pipe open
                if time.monotonic() >= deadline:
                    raise

    def _measured_gb(self) -> float:
        """0 if the last look was a moment ago, because a generator's replies can come fast."""
        if time.monotonic() - self._measured_at < _POLL_S / 2:
            return 0.0
        self._measured_at = time.monotonic()
        return family_gb(self.fork or self._process.pid)

    def put_back(self, reply: object) -> None:
        """Leave the news of the child's end for the next `receive`."""
        self._replies = queue.SimpleQueue()
        self._replies.put(reply)
        self.kill()

    def kill(self, grace_s: float = 0.0) -> None:
        """Kill the child and whatever it has started. It first has `grace_s` to end by itself."""
        if grace_s:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(grace_s)
        if self.is_killed:
            return
        self.is_killed = True
        kill_family(self._process.pid)
        if self.fork:
            kill_family(self.fork)
        self._process.wait()
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def fate(self) -> str:
        code = self._process.wait()
        return f"was killed by signal {-code}" if code < 0 else f"exited with {code}"

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as replies:
            for message in _messages(replies):
                while self._replies.qsize() >= _MOST_UNREAD and not self.is_killed:
                    time.sleep(1e-3)
                try:
                    self._replies.put(pickle.loads(message))
                except Exception as error:
                    self._replies.put(Failure(f"sent a reply that cannot be read ({error!r})"))
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)  # so that its own exit code is not replaced by our kill
        self._replies.put(None)


class Receive:
    """The child's end of the requests. If the parent is gone, the child ends too."""

    def __init__(self, requests: IO[bytes]) -> None:
        self._messages = _messages(requests)
        self._pending: queue.SimpleQueue[bytes] | None = None

    def __call__(self) -> Any:
        """The next request. From the first one on, a thread watches the parent during the work."""
        if self._pending is None:
            self._pending = queue.SimpleQueue()
            threading.Thread(target=self._pass_on, args=(self._pending,), daemon=True).start()
        return pickle.loads(self._pending.get())

    def unwatched(self) -> Any:
        """The next request, for a process that must have no thread."""
        if (message := next(self._messages, None)) is None:
            _end_family()
        return pickle.loads(message)

    def _pass_on(self, pending: "queue.SimpleQueue[bytes]") -> None:
        """Nothing is unpickled here, so nothing fails."""
        for message in self._messages:
            pending.put(message)
        _end_family()


def serve(module: str) -> None:
    """The child's whole life. Whatever ends it is reported to the parent first."""
    # Solvers print and read; they must not touch the two pipes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr  # which suits the terminal, and escapes what it cannot encode
    adopt_descendants()
    atexit.register(_end_family)  # after a plug-in's own handlers, which release its pools
    hide_users_solvers()

    def reply(message: object) -> None:
        with suppress(Exception):  # a plug-in may have closed or replaced it
            sys.stdout.flush()
        _write(replies, pickle.dumps(message))

    try:
        importlib.import_module(module).main(Receive(requests), reply)
    except BaseException as error:
        traceback.print_exc()
        reply(Failure(f"failed with {type(error).__name__}: {error!s:.500}"))
        _end_family()


def _end_family() -> NoReturn:
    kill_family(os.getpid())
    os._exit(1)


def _write(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH_BYTES, "little"))
    pipe.write(message)
    pipe.flush()


def _messages(pipe: IO[bytes]) -> Iterator[bytes]:
    """Each whole message, until the other end closes the pipe."""
    with suppress(OSError, ValueError, MemoryError):
        while length := int.from_bytes(pipe.read(_LENGTH_BYTES), "little"):
            if len(message := pipe.read(length)) < length:
                return
            yield message
