"""The data types that solvers and the referee share."""

from solvers.problem.errors import InputError, InputWarning, InstallationError, library
from solvers.problem.instance import (
    LIMITS,
    SPEED_OF_LIGHT,
    Array,
    Feature,
    Instance,
    Origin,
    UserPaths,
    why_unsupported,
)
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
    "LIMITS",
    "SPEED_OF_LIGHT",
    "Array",
    "Design",
    "Feature",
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
    "why_unsupported",
]
