"""A solver that is a generator: taking its iterates, and collecting them in another process."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any

from solvers.problem import Design, InputError, Instance, Solution, Status
from solvers.problem.clock import Clock
from solvers.problem.solution import Iterate
from solvers.problem.trace import Trace

Offer = Callable[[Iterate], None]


def exhaust(
    generator: Generator[Any, None, Any],
    as_design: Callable[[Any], Design],
    clock: Clock,
    offer: Offer,
) -> Solution:
    """Offer each iterate while the clock is paused. The last one is the answer."""
    count, design = 0, None
    fault = "the solver is a generator, but it ended before its first yield. Yield (x, positions)"
    remark = ""
    for item in _with_returned_design(generator, as_design):
        seconds, count = clock.elapsed, count + 1
        with clock.paused():
            try:
                design = as_design(item)
                design = replace(design, x=design.x.copy())  # the solver may change x in place
            except InputError as error:
                design, fault = None, f"iterate {count} is not a design: {error}"
                remark = remark or f"Iterate {count} is not a design: {error}."
            offer(Iterate(count, seconds, design))
    if design is None:
        return Solution(Status.INVALID_OUTPUT, message=fault, iterations=count)
    return Solution(Status.SOLVED, design, message=remark, iterations=count)


def _with_returned_design(
    generator: Generator[Any, None, Any], as_design: Callable[[Any], Design]
) -> Iterator[Any]:
    returned = yield from generator
    try:
        as_design(returned)
    except InputError:
        return
    yield returned


class Collector:
    """What a generator has yielded so far."""

    def __init__(self, instance: Instance) -> None:
        self._trace = Trace(instance)
        self._latest: Design | None = None

    def offer(self, iterate: Iterate) -> None:
        self._trace.add(iterate.seconds, lambda: iterate.design)
        self._latest = iterate.design or self._latest

    def added_to(self, solution: Solution) -> Solution:
        """If the time limit ended the solver, its latest design becomes its answer."""
        if not self._trace.count:
            return solution
        solution = replace(solution, iterates=self._trace.iterates(), iterations=self._trace.count)
        if solution.status is not Status.TIMED_OUT or self._latest is None:
            return solution
        return replace(
            solution,
            status=Status.TIME_LIMIT,
            design=self._latest,
            message=f"{solution.message} The last design that it yielded is its answer.",
            solve_seconds=solution.iterates[-1].seconds,
        )
