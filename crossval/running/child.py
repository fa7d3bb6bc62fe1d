"""The child process that solvers run in: pickled requests in, pickled solutions out."""

import os
import pickle
import queue
import sys
import threading
import traceback
from pathlib import Path
from typing import Any, BinaryIO

from crossval.running.code import SolverCode
from crossval.running.lifetime import adopt_descendants, kill_family
from crossval.running.plugins import run_plugin
from solvers.problem import Solution, Status
from solvers.registry import load_built_in, run_built_in

LOADED = "loaded"


def main() -> None:
    # Solvers print and read; they must not touch the two pipes.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr  # which suits the terminal, and escapes what it cannot encode
    adopt_descendants()
    pending: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, pending), daemon=True).start()

    def reply(message: object) -> None:
        sys.stdout.flush()
        pickle.dump(message, replies)
        replies.flush()

    while True:
        code, task, options, scratch = pending.get()
        try:
            if code.kind == "built-in":
                load_built_in(code.target)
            reply(LOADED)
            if code.kind == "built-in":
                reply(run_built_in(code.target, task, options))
            else:
                reply(run_plugin(code, task, options, scratch))
        except (Exception, SystemExit) as error:
            reply(Solution(Status.CRASHED, message=_describe(error, code)))


def _listen(requests: BinaryIO, pending: "queue.SimpleQueue[tuple[Any, ...]]") -> None:
    """Pass requests on, and take everything down if the parent is gone."""
    try:
        while True:
            pending.put(pickle.load(requests))
    except (EOFError, pickle.UnpicklingError):
        kill_family(os.getpid())
        os._exit(1)


def _describe(error: BaseException, code: SolverCode) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    names = {Path(name).name for name in code.files}
    frame = next((f for f in reversed(frames) if Path(f.filename).name in names), frames[-1])
    return (
        f"{type(error).__name__}: {error!s:.500} ({Path(frame.filename).name}, line {frame.lineno})"
    )
