"""The data types that solvers and the referee share."""

from solvers.problem.errors import InputError, InputWarning, InstallationError, library
from solvers.problem.instance import SPEED_OF_LIGHT, Array, Instance, Origin, UserPaths
from solvers.problem.solution import (
    FEASIBILITY_TOLERANCE,
    Design,
    Problem,
    Solution,
    Status,
    Task,
)
from solvers.problem.units import decibels

__all__ = [
    "FEASIBILITY_TOLERANCE",
    "SPEED_OF_LIGHT",
    "Array",
    "Design",
    "InputError",
    "InputWarning",
    "InstallationError",
    "Instance",
    "Origin",
    "Problem",
    "Solution",
    "Status",
    "Task",
    "UserPaths",
    "decibels",
    "library",
]
