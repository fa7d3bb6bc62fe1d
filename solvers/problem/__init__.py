"""The data types that solvers and the referee share."""

from solvers.problem.errors import InputError
from solvers.problem.instance import Array, Instance, UserPaths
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
    "Array",
    "Design",
    "InputError",
    "Instance",
    "Problem",
    "Solution",
    "Status",
    "Task",
    "UserPaths",
]
