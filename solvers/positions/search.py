"""The best arrays for a task, whichever of the three problems it poses."""

import numpy as np

from solvers.positions.comm import thriftiest_arrays
from solvers.positions.joint import best_joint_design
from solvers.positions.radar import radar_arrays
from solvers.problem import Array, Problem, Task
from solvers.problem.clock import Clock


def searched_array(task: Task, clock: Clock) -> Array:
    """Positions (n_tx,) in wavelengths."""
    rng = np.random.default_rng(task.seed)
    if task.problem is Problem.ISAC:
        return best_joint_design(task.instance, rng, clock).model.positions
    search = radar_arrays if task.problem is Problem.RADAR else thriftiest_arrays
    return search(task.instance, rng, clock)[0].positions
