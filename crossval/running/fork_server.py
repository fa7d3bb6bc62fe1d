"""A plug-in's process. On Linux it loads libraries once, and makes a fork for each call.

The server never runs the user's code, so every call starts from fresh state. Where a fork is not
safe, the server takes one call itself and ends.
"""

import gc
import importlib
import mmap
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crossval.running.child import answer_plugin
from crossval.running.dependency_log import is_library, library_folders
from crossval.running.lifetime import kill_family
from crossval.running.own_code import is_our_code
from crossval.running.process import Receive, Send

ENDED = "ended"
# Importing these starts no thread and opens no device. Any other library loads in each call.
_SAFE_LIBRARIES = {"numpy", "scipy", "numba", "cvxpy", "casadi", "pandas", "crossval", "solvers"}
_OUR_VARIABLES = "CROSSVAL_", "KMP_", "PYTHONPATH", "PYTHONDONTWRITEBYTECODE"
Modules = dict[str, str]  # the file of each module, by its name


class Started(NamedTuple):
    """`fork` is the process that takes the next request. It is None if the server does."""

    fork: int | None


class Used(NamedTuple):
    """The libraries that a call imported. None if loading them earlier could change the call."""

    modules: Modules | None


def main(receive: Receive, reply: Send) -> None:
    """Each call takes two messages: the modules to load ahead, and then the request."""
    while True:
        _load(receive.unwatched())
        if not _can_fork():
            reply(Started(None))
            answer_plugin(receive(), reply)
            return
        has_answered = mmap.mmap(-1, 1)
        if (fork := os.fork()) == 0:
            _call(receive, reply)
            has_answered[0] = True
            return
        status = os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1])
        kill_family(fork)
        if not has_answered[0]:  # it may have left half a message in the pipe
            _end_with(status)
        reply(ENDED)


def _load(modules: Modules) -> None:
    """Raises ImportError if a name leads to another file than it did for the plug-in."""
    for name, file in modules.items():
        if importlib.import_module(name).__file__ != file:
            raise ImportError(f"{name} is not {file}")
    gc.freeze()  # a fork then neither searches nor copies what is loaded


def _can_fork() -> bool:
    with suppress(OSError):
        return sys.platform == "linux" and len(list(Path("/proc/self/task").iterdir())) == 1
    return False


def _call(receive: Receive, reply: Send) -> None:
    os.setsid()
    np.random.seed()  # noqa: NPY002
    importlib.invalidate_caches()
    earlier, variables = set(sys.modules), _environment()
    reply(Started(os.getpid()))
    answer_plugin(receive(), reply)
    # A plug-in may set a variable so that a library reads it on import.
    reply(Used(_new_libraries(earlier) if _environment() == variables else None))


def _environment() -> dict[str, str]:
    return {k: v for k, v in os.environ.items() if not k.startswith(_OUR_VARIABLES)}


def _new_libraries(earlier: set[str]) -> Modules | None:
    found = {}
    for name, module in list(sys.modules.items()):
        if name not in earlier and name.partition(".")[0] in _SAFE_LIBRARIES:
            variables = getattr(module, "__dict__", {})
            if getattr(variables.get("__spec__"), "name", "") == name and variables.get("__file__"):
                found[name] = variables["__file__"]
    folders = library_folders() if found else []
    is_users = {
        name: not (is_library(Path(file), folders) or is_our_code(Path(file)))
        for name, file in found.items()
    }
    if any(is_users[name] and not name.startswith("solvers") for name in found):
        return None  # a file of the user's stands in for a library
    return {name: file for name, file in found.items() if not is_users[name]}


def _end_with(status: int) -> None:
    """End as the fork did, so that the parent can name the cause."""
    if status < 0:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(OSError):  # SIGKILL has no handler
            signal.signal(-status, signal.SIG_DFL)
        os.kill(os.getpid(), -status)
    os._exit(status)
