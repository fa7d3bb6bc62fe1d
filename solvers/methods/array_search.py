"""The best arrays for a task, whichever of the three problems it poses."""

import numpy as np

from solvers.positions.radar import radar_arrays, refined_array
from solvers.problem import Array, Design, Instance, Problem, Task
from solvers.problem.arrays import project_positions
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock
from solvers.problem.radar_beam import optimal_beam, radar_model
from solvers.problem.scaled import Scaled


def searched_array(task: Task, clock: Clock) -> Array:
    """Positions (n_tx,) in wavelengths."""
    from solvers.methods.decomposition.positions import best_joint_design
    from solvers.positions.comm import thriftiest_arrays

    rng = np.random.default_rng(task.seed)
    if task.problem is Problem.ISAC:
        return best_joint_design(task.instance, rng, clock).model.positions
    search = radar_arrays if task.problem is Problem.RADAR else thriftiest_arrays
    return search(task.instance, rng, clock)[0].positions


def design_near(instance: Instance, problem: Problem, start: Array, clock: Clock) -> Design | None:
    """The radar-only or ISAC design that a descent from the array `start` ends at."""
    start = project_positions(instance, start)
    if problem is Problem.RADAR:
        model = radar_model(instance, refined_array(instance, start).positions)
        return model.to_design(np.array([optimal_beam(model).beam]))
    from solvers.methods.decomposition.positions import finish
    from solvers.methods.decomposition.waveform import feasible_waveform

    best = finish(Scaled(instance, start, merged_classes(instance)), clock)
    x = feasible_waveform(best, clock)
    return None if x is None else best.model.to_design(x)
