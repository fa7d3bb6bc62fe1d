"""Dinkelbach's method with a convex model: one CVXPY second-order cone program per step."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from solvers.methods.conic import failure, solve_conic
from solvers.methods.options import DinkelbachOptions
from solvers.methods.starts import local_start
from solvers.problem import Array, Problem, Solution, Status, Task
from solvers.problem.answers import answer
from solvers.problem.clock import Clock
from solvers.problem.feasibility import restore
from solvers.problem.islr import correlations, islr
from solvers.problem.limits import antenna_shares
from solvers.problem.scaled import Scaled, real_form
from solvers.problem.units import decibels

_SCS_ITERATIONS = 400  # a step need not be exact: it is projected and then tested on the true ISLR
_STEP_LENGTHS = (2.0, 1.0, 0.5, 0.25, 0.1, 0.02)
_ROUGHLY_FEASIBLE = 0.1
_MOST_USELESS = 5


def solve(task: Task, options: DinkelbachOptions, clock: Clock) -> Solution:
    assert task.positions is not None
    with clock.setting_up():
        model, start = local_start(task, task.positions)
    if task.problem is Problem.COMM:
        return _solve_comm_only(model, options.backend, clock)
    x = restore(model, start)
    if x is None:
        return answer(model, None, Status.NO_FEASIBLE_DESIGN)
    ratio = islr(model, x).value
    history, damping, status = [decibels(ratio)], 0.1, Status.ITERATION_LIMIT
    slow = useless = 0
    clock.record(model, x)
    for _ in range(options.max_steps):
        proposal = fixed_ratio_step(model, x, ratio, damping, options.backend, clock)
        length, x = (0.0, x) if proposal is None else _best_along(model, x, proposal)
        damping = max(damping / 3, 1e-4) if length >= 1 else 3 * damping
        ratio = islr(model, x).value
        history.append(decibels(ratio))
        clock.record(model, x)
        # Standing still shows convergence only if the cone program was really solved.
        if length or (proposal is not None and model.violation(proposal) < _ROUGHLY_FEASIBLE):
            gain_db = history[-2] - history[-1]
            slow = slow + 1 if gain_db <= options.tolerance_db else 0
            useless = 0
        else:
            useless += 1
        if slow == 3 or clock.expired:
            status = Status.SOLVED if slow == 3 else Status.TIME_LIMIT
            break
        if useless in (_MOST_USELESS, options.max_steps):
            message = f"{options.backend} gave no usable point for {useless} steps in a row."
            return Solution(Status.FAILED, message=message, iterations=len(history) - 1)
    return answer(
        model,
        x,
        status,
        message="" if history[-1] < history[0] else "No step improved on the starting point.",
        iterations=len(history) - 1,
        history={"islr_db": history},
    )


def fixed_ratio_step(
    model: Scaled, x: Array, ratio: float, damping: float, backend: str, clock: Clock
) -> Array | None:
    """Minimise the convex model of ISL - ratio·ML about the feasible `x`; None if that fails.

    z is linearised in x, ML in z̄, and illumination in x (an inner approximation). CI and power
    are exact. `damping` weighs the mean of ‖step‖².
    """
    with clock.setting_up():
        count, size = x.shape
        here, root_weight = islr(model, x), np.repeat(np.sqrt(model.weight), 2 * size)
        unknowns = cp.Variable(2 * x.size + 2 * size)
        step, mean = unknowns[: 2 * x.size], unknowns[2 * x.size :]
        jacobian = _jacobian(model, x)
        mean_jacobian = np.hstack(list(model.weight[:, None, None] * jacobian))
        quadratic, linear = _convex_model(model, x, jacobian, damping)
        linear[2 * x.size :] -= 2 * ratio * (model.mainlobe_gram @ here.mean).view(float)
        objective = cp.quad_form(unknowns, quadratic, assume_PSD=True) + linear @ unknowns
        moved = x.view(float).ravel() + step
        constraints = [
            mean == here.mean.view(float) + mean_jacobian @ step,
            cp.norm(cp.multiply(root_weight, moved)) <= 1,
            model.beam.view(float) @ mean >= model.floor,
        ]
        constraints += _antenna_limits(model, moved)
        if model.rows.size:
            rows, thresholds = _unit_rows(model)
            constraints.append(rows @ moved >= thresholds)
        problem = cp.Problem(cp.Minimize(count * objective), constraints)
    if solve_conic(problem, backend, 1e-6, clock, _SCS_ITERATIONS) is Status.FAILED:
        return None
    return x + np.array(step.value).view(complex).reshape(x.shape)


def _convex_model(
    model: Scaled, x: Array, jacobian: Array, damping: float
) -> tuple[sparse.csc_array, Array]:
    """P and q, with vᵀPv + qᵀv = ISL + damping·mean‖step‖² less a constant, for v = (step, z̄).

    Giving P itself spares the cone solver one variable for each entry of the waveform.
    """
    gram, weight = real_form(model.gram), model.weight[:, None, None]
    pulled, z = weight * jacobian.swapaxes(1, 2) @ gram, correlations(model, x).view(float)
    blocks = _block_diagonal(pulled @ jacobian + damping * weight * np.eye(len(gram)))
    border = sparse.csr_array(-pulled.reshape(-1, len(gram)))
    corner = sparse.csr_array(gram + real_form(model.sidelobe_gram))
    quadratic = sparse.block_array([[blocks, border], [border.T, corner]], format="csc")
    linear = 2 * np.append(pulled @ z[..., None], -gram @ (model.weight @ z))
    return (quadratic + quadratic.T) / 2, linear


def _best_along(model: Scaled, x: Array, proposal: Array) -> tuple[float, Array]:
    """The step length with the least true ISLR, and its exactly feasible waveform."""
    best = (islr(model, x).value, 0.0, x)
    for length in _STEP_LENGTHS:
        trial = restore(model, x + length * (proposal - x))
        if trial is not None and (value := islr(model, trial).value) < best[0]:
            best = (value, length, trial)
        elif best[1]:
            break
    return best[1:]


def _solve_comm_only(model: Scaled, backend: str, clock: Clock) -> Solution:
    """Comm-only is convex at fixed positions: one cone program."""
    with clock.setting_up():
        count, _, size = model.rows.shape
        x, margin = cp.Variable(2 * count * size), cp.Variable()
        rows, thresholds = _unit_rows(model)
        root_weight = np.repeat(np.sqrt(model.weight), 2 * size)
        problem = cp.Problem(
            cp.Maximize(margin),
            [
                rows @ x >= margin * thresholds / thresholds.mean(),
                cp.norm(cp.multiply(root_weight, x)) <= 1,
                *_antenna_limits(model, x),
            ],
        )
    status = solve_conic(problem, backend, 1e-8, clock)
    if status is Status.FAILED:
        return failure(problem, backend)
    found = np.array(x.value).view(complex).reshape(count, size)
    used, shares = model.power(found), antenna_shares(model.instance)
    if shares is not None:
        used = max(used, (model.weight @ np.abs(found) ** 2 / shares).max())
    return answer(model, found / np.sqrt(max(used, 1e-300)), status)


def _antenna_limits(model: Scaled, x: cp.Expression) -> list[cp.Constraint]:
    """One cone for each antenna's power, if that is limited.

    `x` holds the real parts in C order.
    """
    if (shares := antenna_shares(model.instance)) is None:
        return []
    places = np.arange(x.size).reshape(len(model.weight), -1, 2)
    roots = np.sqrt(model.weight).repeat(2)
    return [
        cp.norm(cp.multiply(roots, x[places[:, i].ravel()])) <= np.sqrt(share)
        for i, share in enumerate(shares)
    ]


def _jacobian(model: Scaled, x: Array) -> Array:
    """∂z_b/∂x_b on interleaved real parts: dz = dx·conj(u) + x·conj(âᴴdx)."""
    directions = np.eye(2 * x.shape[1]).view(complex)
    columns = directions * (x.conj() @ model.beam)[:, None, None]
    columns += x[:, None] * (directions.conj() @ model.beam)[:, None]
    return columns.view(float).swapaxes(1, 2)


def _unit_rows(model: Scaled) -> tuple[sparse.csr_array, Array]:
    norms = np.maximum(np.linalg.norm(model.rows, axis=2), 1e-100)
    return _block_diagonal((model.rows / norms[..., None]).view(float)), 1 / norms.ravel()


def _block_diagonal(blocks: Array) -> sparse.csr_array:
    indices = np.arange(len(blocks) + 1)
    return sparse.bsr_array((np.ascontiguousarray(blocks), indices[:-1], indices)).tocsr()
