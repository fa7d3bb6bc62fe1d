"""Calling a built-in solver for a cell."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from crossval.running.load_time import loading_set_aside
from solvers.methods.registry import built_on, load_built_in, run_built_in
from solvers.problem import Solution, Task
from solvers.problem.clock import Clock
from solvers.problem.trace import Trace


def load_solvers(name: str, task: Task, options: Mapping[str, Any]) -> float:
    """Load the solver and those that it builds on. Returns the seconds that it took."""
    clock = Clock()
    for solver in (name, *built_on(name, task, options)):
        load_built_in(solver)
    return clock.elapsed


def call_built_in(
    name: str, task: Task, options: Mapping[str, Any], *, load_seconds: float, records: bool
) -> Solution:
    """If it `records` any iterates, its answer is the last of them."""
    trace = Trace(task.instance) if records else None
    clock = Clock(task.time_limit_s, trace)
    with loading_set_aside(clock):
        solution = run_built_in(name, task, options, clock)
    if trace and trace.count and (answer := solution.design):
        trace.add(solution.setup_seconds + solution.solve_seconds, lambda: answer)
    iterates = trace.iterates() if trace else ()
    return replace(solution, load_seconds=load_seconds + clock.load_seconds, iterates=iterates)
