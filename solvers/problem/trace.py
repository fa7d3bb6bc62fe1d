"""A solver's iterates, thinned so that a run of any length needs little memory."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.problem.instance import Instance
from solvers.problem.solution import Design, Iterate

_FEWEST, _MOST = 8, 100  # iterates of one run
_MOST_ENTRIES = 1_000_000  # of all their waveforms together
_COST_OF_LIMITS = 5  # restoring feasibility is far slower under limits on the waveform


class _Step(NamedTuple):
    iteration: int
    seconds: float
    build: Callable[[], Design | None]


class Trace:
    """Keeps the first and the last iterate. Those between are spread evenly on a log scale."""

    def __init__(self, instance: Instance) -> None:
        most = _MOST // _COST_OF_LIMITS if instance.has_waveform_limits else _MOST
        self._capacity = max(min(_MOST_ENTRIES // math.prod(instance.shape), most), _FEWEST)
        self._steps: list[_Step] = []
        self.count = 0

    def add(self, seconds: float, build: Callable[[], Design | None]) -> None:
        """`build` gives the design, or None if it is invalid. Only kept iterates are built."""
        self.count += 1
        self._steps.append(_Step(self.count, seconds, build))
        if len(self._steps) >= 2 * self._capacity:
            self._thin()

    def iterates(self) -> tuple[Iterate, ...]:
        self._thin()
        return tuple(Iterate(number, seconds, build()) for number, seconds, build in self._steps)

    def _thin(self) -> None:
        if len(self._steps) > self._capacity:
            numbers = np.array([step.iteration for step in self._steps])
            wanted = np.geomspace(1, self.count, self._capacity)
            nearest = np.abs(numbers - wanted[:, None]).argmin(axis=1)
            self._steps = [self._steps[place] for place in np.unique(nearest)]
