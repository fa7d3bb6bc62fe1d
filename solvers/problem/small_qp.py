"""The tiny non-negative quadratic programs that arise once per resource element."""

import math

from solvers.problem.compiled import helper
from solvers.problem.instance import Array


@helper
def nonnegative_qp(hessian: Array, linear: Array, point: Array, work: Array, free: Array) -> None:
    """Minimise ½λᵀHλ - bᵀλ over λ ≥ 0 in place, from the non-negative start `point`.

    An active-set method for positive definite H (n, n). `work` (n + 2, n) and the integer `free`
    (n,) are scratch space, so that the caller's loop allocates nothing.
    """
    size = linear.size
    count = factored = 0
    for i in range(size):
        if point[i] > 0:
            free[count] = i
            count += 1
    # The largest go first: they are likely to stay, and a departure spoils only the rows after it.
    for k in range(1, count):
        index, at = free[k], k
        while at and point[free[at - 1]] < point[index]:
            free[at], at = free[at - 1], at - 1
        free[at] = index
    for _ in range(6 * size + 6):
        _solve_free(hessian, linear, work, free, factored, count)
        factored, step, blocking = count, 1.0, -1
        for k in range(count):
            if work[size, k] <= 0:
                reach = point[free[k]] / (point[free[k]] - work[size, k] + 1e-300)
                if reach <= step:
                    step, blocking = reach, k
        for k in range(count):
            point[free[k]] = max(point[free[k]] + step * (work[size, k] - point[free[k]]), 0.0)
        if blocking >= 0:
            point[free[blocking]] = 0.0
            count, factored = count - 1, blocking
            for k in range(blocking, count):
                free[k] = free[k + 1]
            continue
        steepest, entering = 1e-11, -1
        for i in range(size):
            if point[i] == 0:
                descent = linear[i]
                for k in range(count):
                    descent -= hessian[i, free[k]] * point[free[k]]
                if descent > steepest:
                    steepest, entering = descent, i
        if entering < 0 or count == size:
            return
        free[count] = entering
        count += 1


@helper
def _solve_free(
    hessian: Array, linear: Array, work: Array, free: Array, factored: int, count: int
) -> None:
    """Solve on the free variables by Cholesky, whose first `factored` rows are in `work` already.

    The answer goes to the last row but one of `work`; the last keeps the forward substitution.
    """
    answer, forward = linear.size, linear.size + 1
    for i in range(factored, count):
        carried = linear[free[i]]
        pivot = hessian[free[i], free[i]]
        for j in range(i):
            entry = hessian[free[i], free[j]]
            for k in range(j):
                entry -= work[i, k] * work[j, k]
            entry *= work[j, j]
            work[i, j] = entry
            pivot -= entry * entry
            carried -= entry * work[forward, j]
        work[i, i] = 1 / math.sqrt(max(pivot, 1e-15 * hessian[free[i], free[i]]))
        work[forward, i] = carried * work[i, i]
    for i in range(count):
        work[answer, i] = work[forward, i]
    for i in range(count - 1, -1, -1):
        work[answer, i] = value = work[answer, i] * work[i, i]
        for j in range(i):
            work[answer, j] -= work[i, j] * value


@helper
def relax_coordinates(hessian: Array, linear: Array, point: Array, passes: int) -> None:
    """Coordinate descent, which finds most of the active set for less than one factorisation."""
    size = linear.size
    for _ in range(passes):
        for i in range(size):
            descent = linear[i]
            for j in range(size):
                descent -= hessian[i, j] * point[j]
            point[i] = max(point[i] + descent / hessian[i, i], 0.0)
