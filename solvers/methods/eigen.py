"""The `eigen` solver: the exact rank-one beam, after a position search if antennas may move."""

import numpy as np

from solvers.methods.options import Options
from solvers.positions.radar import radar_arrays
from solvers.problem import Solution, Status, Task
from solvers.problem.answers import answer
from solvers.problem.clock import Clock
from solvers.problem.radar_beam import optimal_beam, radar_model


def solve(task: Task, options: Options, clock: Clock) -> Solution:
    positions, status, message = task.positions, Status.SOLVED, ""
    if positions is None:
        rng = np.random.default_rng(task.seed)
        positions = radar_arrays(task.instance, rng, clock)[0].positions
        status = Status.TIME_LIMIT if clock.expired else status
        message = "Exact for the array found; the position search is a heuristic."
    model = radar_model(task.instance, positions)
    return answer(model, np.array([optimal_beam(model).beam]), status, message=message)
