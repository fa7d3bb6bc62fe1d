"""The `decomposition` solver for each of the three problems."""

from dataclasses import replace

import numpy as np

from solvers.methods import eigen
from solvers.methods.decomposition.audition import finalists
from solvers.methods.decomposition.exploring import explore
from solvers.methods.decomposition.grid import ranked_on_grid
from solvers.methods.decomposition.limited import best_within_limits, from_any_feasible
from solvers.methods.decomposition.positions import (
    ArrayWithoutWaveform,
    best_joint_design,
)
from solvers.methods.decomposition.waveform import best_waveform, feasible_waveform
from solvers.methods.options import Options
from solvers.methods.starts import limited_model, limited_start
from solvers.positions.comm import thriftiest_arrays
from solvers.positions.radar import radar_arrays
from solvers.problem import LIMITS, Array, Problem, Solution, Status, Task
from solvers.problem.answers import answer
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock, TimeUp
from solvers.problem.feasibility import least_ci_power
from solvers.problem.scaled import Scaled

_SEARCH_SHARE, _GRID_SHARE = 0.4, 0.8  # of the time left: with limits on the waveform, and without


def solve(task: Task, options: Options, clock: Clock) -> Solution:
    if not task.instance.features & LIMITS:
        return _solve_without_limits(task, options, clock)
    if task.positions is not None:
        return _solve_within_limits(task, options, clock, movable=False)[1]
    instance, rng = task.instance, np.random.default_rng(task.seed)
    movable = instance.position_step_wavelengths is None
    share = _SEARCH_SHARE if instance.has_waveform_limits else _GRID_SHARE
    arrays = _ranked_arrays(task, rng, Clock(share * clock.remaining))
    if instance.has_waveform_limits:
        trying = Clock(_SEARCH_SHARE * clock.remaining)
        arrays = finalists(
            task,
            arrays,
            lambda own: _solve_without_limits(own, options, trying).design,
            trying,
            movable=movable,
        )
    else:
        arrays = arrays[:1]
    try:
        found = [
            _solve_within_limits(
                replace(task, positions=positions), options, clock, movable=movable
            )
            for positions in clock.while_running(arrays)
        ]
    except TimeUp:
        raise ArrayWithoutWaveform(arrays[0]) from None
    best = min(found, key=lambda pair: pair[0])[1]
    return replace(best, status=Status.TIME_LIMIT) if clock.expired and best.design else best


def _ranked_arrays(task: Task, rng: np.random.Generator, clock: Clock) -> list[Array]:
    """Good arrays for the problem without its limits on the waveform, best first."""
    if task.instance.position_step_wavelengths is not None:
        return ranked_on_grid(task.instance, task.problem, rng, clock)
    search = {
        Problem.ISAC: lambda *arguments: explore(*arguments).found,
        Problem.RADAR: radar_arrays,
        Problem.COMM: thriftiest_arrays,
    }[task.problem]
    found = search(task.instance.without_limits, rng, clock)
    return [
        candidate.positions for candidate in sorted(found, key=lambda candidate: candidate.value)
    ]


def _solve_within_limits(
    task: Task, options: Options, clock: Clock, *, movable: bool
) -> tuple[float, Solution]:
    """From the best waveform without the limits. Also returns a score, which is better if lower."""
    instance, rng = task.instance, np.random.default_rng(task.seed)
    if not instance.has_waveform_limits:
        return 0.0, _solve_without_limits(
            replace(task, instance=instance.without_limits), options, clock
        )
    free = replace(task, instance=instance.without_limits)
    first = _solve_without_limits(free, options, Clock(clock.remaining / 2))
    if first.design is None:
        return np.inf, first
    model = limited_model(instance, first.design.positions, task.problem)
    start = limited_start(model, first.design, task.problem, rng)
    found = best_within_limits(model, start, task.problem, clock, movable=movable)
    if found.x is None and not clock.expired:
        found = from_any_feasible(model, start, task.problem, rng, clock) or found
    if found.x is None:
        message = (
            "No design within the limits was found, though one may exist. Without the limits, a "
            "feasible design exists."
        )
        return np.inf, Solution(Status.NO_FEASIBLE_DESIGN, message=message, iterations=found.rounds)
    return found.score, answer(
        found.model, found.x, _status(clock, converged=True), iterations=found.rounds
    )


def _solve_without_limits(task: Task, options: Options, clock: Clock) -> Solution:
    if task.problem is Problem.RADAR:
        return eigen.solve(task, options, clock)
    if task.problem is Problem.COMM:
        return _solve_comm_only(task, clock)
    counts = {}
    if task.positions is None:
        rng = np.random.default_rng(task.seed)
        best, explored = best_joint_design(task.instance, rng, clock)
        counts = {"starts": explored.starts, "starts_at_best": explored.starts_at_best}
    else:
        model = Scaled(task.instance, task.positions, merged_classes(task.instance))
        best = best_waveform(model, clock)
    try:
        x = feasible_waveform(best, clock)
    except TimeUp:
        raise ArrayWithoutWaveform(best.model.positions) from None
    status = _status(clock, best.point.converged)
    message = "The final refinement did not converge. This is the best feasible design that it met."
    message = message if status is Status.ITERATION_LIMIT else ""
    return answer(best.model, x, status, message=message, iterations=best.point.steps, **counts)


def _solve_comm_only(task: Task, clock: Clock) -> Solution:
    """The closed form: the least-power waveform, scaled up to the budget."""
    positions = task.positions
    if positions is None:
        rng = np.random.default_rng(task.seed)
        positions = thriftiest_arrays(task.instance, rng, clock)[0].positions
    model = Scaled(task.instance, positions, merged_classes(task.instance))
    x = least_ci_power(model).x
    if model.margins(x).min() < 0.5:
        message = "Some resource element cannot serve all users at any power, so the margin is 0."
        return Solution(Status.RANK_DEFICIENT, message=message)
    return answer(model, x / np.sqrt(model.power(x)), _status(clock, converged=True))


def _status(clock: Clock, converged: bool) -> Status:
    if clock.expired:
        return Status.TIME_LIMIT
    return Status.SOLVED if converged else Status.ITERATION_LIMIT
