"""The design that a descent from a given array ends at."""

import numpy as np

from solvers.positions.radar import refined_array
from solvers.problem import Array, Design, Instance, Problem
from solvers.problem.arrays import project_positions
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock
from solvers.problem.radar_beam import optimal_beam, radar_model
from solvers.problem.scaled import Scaled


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
