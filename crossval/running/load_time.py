"""Keeping imports and Numba's compilation off a solver's clock, wherever they happen."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from solvers.problem.clock import Clock

_NUMBA_EVENTS = "numba.core.event"
_COMPILING = "numba:compiler_lock"  # held while Numba compiles, and while it reads its cache


@contextmanager
def loading_set_aside(clock: Clock) -> Iterator[None]:
    """During the block, `clock` pauses whenever this thread loads code."""
    # Python has no event for the end of an import. Every first import goes through this function.
    machinery: Any = sys.modules["_frozen_importlib"]
    usual, thread, is_listening = machinery._find_and_load, threading.get_ident(), False

    def listen_to_numba() -> None:
        nonlocal is_listening
        events = sys.modules.get(_NUMBA_EVENTS)
        if not is_listening and events and hasattr(events, "install_listener"):
            is_listening = True
            stack.enter_context(events.install_listener(_COMPILING, _listener(events, pause)))

    def pause() -> Any:
        return clock.paused(is_loading=True) if threading.get_ident() == thread else ExitStack()

    def _timed_import(*arguments: Any) -> Any:
        with pause():
            try:
                return usual(*arguments)
            finally:
                listen_to_numba()

    with ExitStack() as stack:
        listen_to_numba()
        machinery._find_and_load = _timed_import
        try:
            yield
        finally:
            machinery._find_and_load = usual


def _listener(events: Any, pause: Callable[[], Any]) -> Any:
    pauses: dict[int, list[Any]] = {}  # those that each thread has begun

    class Listener(events.Listener):
        def on_start(self, _: object) -> None:
            (begun := pause()).__enter__()
            pauses.setdefault(threading.get_ident(), []).append(begun)

        def on_end(self, _: object) -> None:
            if begun := pauses.get(threading.get_ident()):
                begun.pop().__exit__(None, None, None)

    return Listener()
