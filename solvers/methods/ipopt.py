"""IPOPT through CasADi, with exact sparse derivatives: an outside opinion at fixed positions."""

from typing import Any

import casadi
import numpy as np

from solvers.methods.options import IpoptOptions
from solvers.methods.starts import local_start
from solvers.problem import Solution, Status, Task
from solvers.problem.answers import answer
from solvers.problem.clock import Clock
from solvers.problem.feasibility import restore
from solvers.problem.islr import islr
from solvers.problem.scaled import Scaled, real_form

_STATUS = {
    "Solve_Succeeded": Status.SOLVED,
    "Solved_To_Acceptable_Level": Status.SOLVED,
    "Maximum_WallTime_Exceeded": Status.TIME_LIMIT,
    "Maximum_CpuTime_Exceeded": Status.TIME_LIMIT,
    "Maximum_Iterations_Exceeded": Status.ITERATION_LIMIT,
}


def solve(task: Task, options: IpoptOptions, clock: Clock) -> Solution:
    assert task.positions is not None
    with clock.setting_up():
        model, start = local_start(task, task.positions, merge=options.merge_classes)
        restored = restore(model, start)
        start = start if restored is None else restored
        here = islr(model, start)
        program, lower, upper = _program(model, here.value)
        settings: dict[str, Any] = {
            "tol": options.tolerance,
            "max_iter": options.max_iterations,
            "max_wall_time": min(max(clock.remaining, 0.1), 1e9),
            "mu_strategy": "adaptive",
            "bound_relax_factor": 0.0,
            "print_level": 0,
            "sb": "yes",
        }
        solver = casadi.nlpsol("isac", "ipopt", program, {"ipopt": settings, "print_time": False})
    total = (1 + here.value) * here.mainlobe
    guess = np.concatenate([start.view(float).ravel(), here.mean.view(float), [total]])
    found = np.array(solver(x0=guess, lbg=lower, ubg=upper)["x"]).ravel()
    x = found[: 2 * start.size].view(complex).reshape(start.shape)
    stats = solver.stats()
    status = _STATUS.get(stats["return_status"], Status.FAILED)
    message = "" if status is Status.SOLVED else f"IPOPT ended as {stats['return_status']}."
    if status is Status.FAILED:
        if stats["return_status"] == "Infeasible_Problem_Detected" and restored is None:
            return answer(model, None, Status.NO_FEASIBLE_DESIGN)
        return Solution(status, message=message, iterations=stats["iter_count"])
    return answer(
        model,
        restore(model, x),
        status,
        message=message,
        iterations=stats["iter_count"],
        violation_before_restoring=model.violation(x),
    )


def _program(model: Scaled, typical_islr: float) -> tuple[dict[str, Any], Any, Any]:
    """The NLP and its constraint limits.

    z̄ and T are variables tied to their means, so the Hessian is block diagonal.
    """
    count, rows, size = model.rows.shape
    x, mean, total = (
        casadi.SX.sym("x", 2 * size, count),
        casadi.SX.sym("z", 2 * size),
        casadi.SX.sym("T"),
    )
    at_target = real_form(model.beam.conj()[None]) @ x
    turned = real_form(-1j * np.eye(size))
    z = x * casadi.repmat(at_target[0, :], 2 * size, 1)
    z += (casadi.sparsify(casadi.DM(turned)) @ x) * casadi.repmat(at_target[1, :], 2 * size, 1)
    root = casadi.sparsify(
        casadi.DM(real_form(np.linalg.cholesky(model.gram + 1e-13 * np.eye(size)).conj().T))
    )
    mainlobe = casadi.bilin(real_form(model.mainlobe_gram), mean, mean)
    norms = np.maximum(np.linalg.norm(model.rows, axis=2), 1e-100)
    unit_rows = (model.rows / norms[..., None]).view(float)
    # The means are scaled up so that their multipliers match those of the CI rows.
    constraints = [
        (count * (z @ model.weight - mean), 0, 0),
        (count * (casadi.sum1((root @ z) ** 2) @ model.weight - total), 0, 0),
        (count * (casadi.sum1(x**2) @ model.weight - 1), -np.inf, 0),
        (casadi.dot(model.beam.view(float), mean), model.floor, np.inf),
        *((casadi.sum1(unit_rows[:, r].T * x).T, 1 / norms[:, r], np.inf) for r in range(rows)),
    ]
    program = {
        "x": casadi.vertcat(casadi.vec(x), mean, total),
        "f": count * (total / mainlobe - 1) / (1 + typical_islr),
        "g": casadi.vertcat(*(expression for expression, _, _ in constraints)),
    }
    lower = np.concatenate([np.broadcast_to(low, g.numel()) for g, low, _ in constraints])
    upper = np.concatenate([np.broadcast_to(high, g.numel()) for g, _, high in constraints])
    return program, lower, upper
