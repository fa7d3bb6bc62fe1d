"""Making a child process and all that it starts end together, and only when we say so."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

# The terminal's Ctrl-C must reach only the parent, which would take a dead child for a crash.
APART: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}

_EXTENDED_LIMITS, _KILL_ON_CLOSE = 9, 0x2000


def adopt_descendants() -> None:
    """Called by the child. Windows has no process group to kill, so it joins a job instead.

    It holds the job's only handle, which closes however it ends, and that kills the rest.
    """
    if sys.platform == "win32":
        import ctypes

        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateJobObjectW.restype = kernel.GetCurrentProcess.restype = ctypes.c_void_p
        job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
        limits = (ctypes.c_uint32 * 36)()  # JOBOBJECT_EXTENDED_LIMIT_INFORMATION in 64 bits
        limits[4] = _KILL_ON_CLOSE
        if not (
            kernel.SetInformationJobObject(job, _EXTENDED_LIMITS, limits, ctypes.sizeof(limits))
            and kernel.AssignProcessToJobObject(job, ctypes.c_void_p(kernel.GetCurrentProcess()))
        ):
            reason = ctypes.FormatError(ctypes.get_last_error())
            print(f"warning: what a solver starts may outlive it ({reason})", file=sys.stderr)


def kill_family(pid: int) -> None:
    """Kill a child that was started `APART`, and its descendants."""
    with suppress(OSError):
        if sys.platform == "win32":
            os.kill(pid, signal.SIGTERM)
        else:
            os.killpg(pid, signal.SIGKILL)


def family_gb(pid: int) -> float:
    """The memory that a process and its descendants hold."""
    import psutil

    total = 0
    with suppress(psutil.Error):
        head = psutil.Process(pid)
        for process in (head, *head.children(recursive=True)):
            with suppress(psutil.Error):
                total += process.memory_info().rss
    return total / 1e9


@contextmanager
def tidying_on_termination() -> Iterator[None]:
    """Let SIGTERM or a closed terminal unwind the block, and only then end this process."""
    received: list[int] = []

    def unwind(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1:  # a second signal must not break the tidying
            raise SystemExit(128 + number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [
        number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL
    ]
    for number in numbers:
        signal.signal(number, unwind)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
