"""The `decomposition` solver for each of the three problems."""

import numpy as np

from solvers.methods import eigen
from solvers.methods.decomposition.positions import ArrayWithoutWaveform, best_joint_design
from solvers.methods.decomposition.waveform import best_waveform, feasible_waveform
from solvers.methods.options import Options
from solvers.positions.comm import thriftiest_arrays
from solvers.problem import Problem, Solution, Status, Task
from solvers.problem.answers import answer
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock, TimeUp
from solvers.problem.feasibility import least_ci_power
from solvers.problem.scaled import Scaled


def solve(task: Task, options: Options, clock: Clock) -> Solution:
    if task.problem is Problem.RADAR:
        return eigen.solve(task, options, clock)
    if task.problem is Problem.COMM:
        return _solve_comm_only(task, clock)
    if task.positions is None:
        best = best_joint_design(task.instance, np.random.default_rng(task.seed), clock)
    else:
        model = Scaled(task.instance, task.positions, merged_classes(task.instance))
        best = best_waveform(model, clock)
    try:
        x = feasible_waveform(best, clock)
    except TimeUp:
        raise ArrayWithoutWaveform(best.model.positions) from None
    status = _status(clock, best.point.converged)
    message = "The polish did not converge; this is the best feasible point that it met."
    message = message if status is Status.ITERATION_LIMIT else ""
    return answer(best.model, x, status, message=message, iterations=best.point.steps)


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
    return answer(model, x / np.sqrt(model.power(x)), _status(clock, True))


def _status(clock: Clock, converged: bool) -> Status:
    if clock.expired:
        return Status.TIME_LIMIT
    return Status.SOLVED if converged else Status.ITERATION_LIMIT
