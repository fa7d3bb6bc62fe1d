"""A solver's time: its soft limit, the split between set-up and solving, and its iterates."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

from solvers.problem.instance import Array
from solvers.problem.scaled import Scaled
from solvers.problem.trace import Trace

Item = TypeVar("Item")
_PORTION = 2**16  # array entries that one step of a long computation works through
_WORK_BETWEEN_LOOKS = 2**18  # so that small problems seldom pay for a look at the clock


class TimeUp(Exception):
    """An enforced clock ran out in the middle of a computation."""


class Clock:
    """Runs from its creation. Time inside `setting_up` counts as set-up, the rest as solving.

    With a `trace`, it also keeps the iterates that a solver records.
    """

    def __init__(self, limit_s: float = math.inf, trace: Trace | None = None) -> None:
        self._started = time.perf_counter()
        self.limit_s, self.trace = limit_s, trace
        self.setup_seconds = self.load_seconds = 0.0
        self._work = 0
        self._paused_at: float | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def remaining(self) -> float:
        return max(self.limit_s - self.elapsed, 0.0)

    @property
    def expired(self) -> bool:
        return self.elapsed >= self.limit_s

    def while_running(self, items: Iterable[Item]) -> Iterator[Item]:
        """The items until time is up, but always the first, so that there is an answer."""
        for item in items:
            yield item
            if self.expired:
                return

    def charge(self, seconds: float) -> None:
        """Count work that was done earlier as if it had just taken this long."""
        self._started -= seconds

    def record(self, model: Scaled, x: Array) -> None:
        """Note a scaled waveform as an iterate. A sample of the frame is no design."""
        if self.trace is not None and model.classes.member.size:
            seconds = self.elapsed if self._paused_at is None else self._paused_at - self._started
            with self.paused():
                bare = model.at(model.positions.copy())  # without the matrices that it has cached
                self.trace.add(seconds, partial(bare.to_design, x.copy()))

    @contextmanager
    def paused(self, *, is_loading: bool = False) -> Iterator[None]:
        """The block's time is not the solver's. With `is_loading`, it goes to `load_seconds`."""
        if self._paused_at is not None:
            yield
            return
        began = self._paused_at = time.perf_counter()
        try:
            yield
        finally:
            seconds = time.perf_counter() - began
            self._paused_at = None
            self._started += seconds
            self.load_seconds += seconds if is_loading else 0.0

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        before, began = self.setup_seconds, self.elapsed
        try:
            yield
        finally:
            self.setup_seconds = before + self.elapsed - began

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Once time is up, `spend` raises TimeUp inside this block, in this thread."""
        token = _enforced.set((*_enforced.get(), self))
        try:
            yield
        finally:
            _enforced.reset(token)


_enforced: ContextVar[tuple[Clock, ...]] = ContextVar("enforced", default=())


def spend(entries: int = _WORK_BETWEEN_LOOKS) -> None:
    """Announce work on so many array entries. Raises TimeUp if an enforced clock has run out."""
    for clock in _enforced.get():
        clock._work += entries
        if clock._work >= _WORK_BETWEEN_LOOKS:
            if clock.expired:
                raise TimeUp
            clock._work = 0


def portions(count: int, entries_each: int) -> Iterator[slice]:
    """Slices of `count` items, each short enough to be done between two looks at the clock."""
    step = max(_PORTION // max(entries_each, 1), 1)
    for first in range(0, count, step):
        spend(min(step, count - first) * entries_each)
        yield slice(first, first + step)
