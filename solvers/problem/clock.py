"""A solver's time: its soft limit, and the split between set-up and solving."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")


class Clock:
    """Runs from its creation. Time inside `setting_up` counts as set-up, the rest as solving."""

    def __init__(self, limit_s: float = math.inf) -> None:
        self._started = time.perf_counter()
        self.limit_s = limit_s
        self.setup_seconds = 0.0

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

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        before, began = self.setup_seconds, self.elapsed
        try:
            yield
        finally:
            self.setup_seconds = before + self.elapsed - began
