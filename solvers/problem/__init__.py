"""The data types that solvers and the referee share."""

from solvers.problem.errors import InputError
from solvers.problem.instance import SPEED_OF_LIGHT, Array, Instance, Origin, UserPaths
from solvers.problem.solution import (
    FEASIBILITY_TOLERANCE,
    Design,
    Problem,
    Solution,
    Status,
    Task,
)

__all__ = [
    "FEASIBILITY_TOLERANCE",
    "SPEED_OF_LIGHT",
    "Array",
    "Design",
    "InputError",
    "Instance",
    "Origin",
    "Problem",
    "Solution",
    "Status",
    "Task",
    "UserPaths",
]
