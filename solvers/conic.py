"""Calling SCS or Clarabel through CVXPY with the same settings everywhere."""

import warnings
from typing import Any

import cvxpy as cp

from solvers.problem.clock import Clock


def solve_conic(
    problem: cp.Problem, backend: str, accuracy: float, clock: Clock, max_iterations: int = 100_000
) -> bool:
    """Solve, and say whether the variables hold a point. No status is trusted beyond that.

    `max_iterations` limits SCS only. CVXPY's compilation is booked as set-up.
    """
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
            return False
    clock.setup_seconds += problem.compilation_time or 0.0
    return all(variable.value is not None for variable in problem.variables())
