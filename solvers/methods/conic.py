"""Calling SCS or Clarabel through CVXPY with the same settings everywhere."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from solvers.problem import Solution, Status, library
from solvers.problem.clock import Clock


def solve_conic(
    problem: cp.Problem, backend: str, accuracy: float, clock: Clock, max_iterations: int = 100_000
) -> Status:
    """Solve. Unless that is FAILED the variables hold a point, which the caller must still test.

    `max_iterations` limits SCS only. CVXPY's compilation is booked as set-up.
    """
    library(backend)  # CVXPY would report a broken one like a numerical failure
    seconds = min(max(clock.remaining, 0.1), 1e9)
    settings: dict[str, Any] = {
        "scs": {
            "eps_abs": accuracy,
            "eps_rel": accuracy,
            "max_iters": max_iterations,
            "time_limit_secs": seconds,
        },
        "clarabel": {"tol_gap_abs": accuracy, "tol_gap_rel": accuracy, "time_limit": seconds},
    }[backend]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=backend.upper(), warm_start=False, **settings)
        except cp.SolverError:
            return Status.FAILED
    clock.setup_seconds += problem.compilation_time or 0.0
    if any(v.value is None or not np.isfinite(v.value).all() for v in problem.variables()):
        return Status.FAILED
    if problem.status == cp.OPTIMAL:
        return Status.SOLVED
    return Status.TIME_LIMIT if clock.expired else Status.ITERATION_LIMIT


def failure(problem: cp.Problem, backend: str) -> Solution:
    return Solution(Status.FAILED, message=f"{backend} ended as {problem.status or 'an error'}.")
