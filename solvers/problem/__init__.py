"""The data types that solvers and the referee share."""

from solvers.problem.display import Summarised, Summary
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
    ALL_POSITIONS,
    FEASIBILITY_TOLERANCE,
    THESE_POSITIONS,
    Design,
    DesignLike,
    Problem,
    Solution,
    Status,
    Task,
)
from solvers.problem.units import decibels

__all__ = [
    "ALL_POSITIONS",
    "FEASIBILITY_TOLERANCE",
    "LIMITS",
    "SPEED_OF_LIGHT",
    "THESE_POSITIONS",
    "Array",
    "Design",
    "DesignLike",
    "Feature",
    "InputError",
    "InputWarning",
    "InstallationError",
    "Instance",
    "Origin",
    "Problem",
    "Solution",
    "Status",
    "Summarised",
    "Summary",
    "Task",
    "UserPaths",
    "decibels",
    "library",
    "why_unsupported",
]
