"""IPOPT through CasADi, with exact sparse derivatives: an outside opinion at fixed positions."""

from typing import Any

import casadi
import numpy as np

from solvers.methods.options import IpoptOptions
from solvers.methods.starts import local_start
from solvers.problem import Array, Solution, Status, Task
from solvers.problem.answers import answer
from solvers.problem.clock import Clock
from solvers.problem.feasibility import restore
from solvers.problem.islr import islr
from solvers.problem.limits import antenna_shares, couples_subcarriers
from solvers.problem.scaled import Scaled, real_form

casadi.load_nlpsol("ipopt")  # now, so that it does not count as the first solve's set-up

_MOST_DFT_ENTRIES = 40_000  # time samples times subcarriers
_STATUS = {
    "Solve_Succeeded": Status.SOLVED,
    "Solved_To_Acceptable_Level": Status.SOLVED,
    "Maximum_WallTime_Exceeded": Status.TIME_LIMIT,
    "Maximum_CpuTime_Exceeded": Status.TIME_LIMIT,
    "Maximum_Iterations_Exceeded": Status.ITERATION_LIMIT,
}


def solve(task: Task, options: IpoptOptions, clock: Clock) -> Solution:
    assert task.positions is not None
    instance = task.instance
    samples = (
        instance.n_tx
        * instance.n_elements
        * (instance.oversampling if instance.papr_db is not None else 1)
    )
    if couples_subcarriers(instance) and samples * instance.n_subcarriers > _MOST_DFT_ENTRIES:
        message = (
            "ipopt takes limits.papr_db and limits.constant_modulus only on small frames, because "
            "each time sample is a dense constraint. Use decomposition, or fewer subcarriers."
        )
        return Solution(Status.SKIPPED, message=message)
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
        outer: dict[str, Any] = {"ipopt": settings, "print_time": False}
        if clock.trace is not None:
            outer["iteration_callback"] = _Recorder(program["x"].numel(), model, clock)
        solver = casadi.nlpsol("isac", "ipopt", program, outer)
    total = (1 + here.value) * here.mainlobe
    guess = np.concatenate(
        [
            start.view(float).ravel(),
            here.mean.view(float),
            [total],
            model.weight @ np.abs(start) ** 2,
        ]
    )[: program["x"].numel()]
    found = np.array(solver(x0=guess, lbg=lower, ubg=upper)["x"]).ravel()
    x = _waveform(model, found)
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


def _waveform(model: Scaled, variables: Array) -> Array:
    classes, _, size = model.rows.shape
    return variables[: 2 * classes * size].view(complex).reshape(classes, size)


class _Recorder(casadi.Callback):
    """IPOPT calls this after each iteration. Of all that it offers, only x is taken."""

    def __init__(self, size: int, model: Scaled, clock: Clock) -> None:
        super().__init__()
        self._size, self._model, self._clock = size, model, clock
        self.construct("recorder", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, index: int) -> Any:
        is_x = casadi.nlpsol_out(index) == "x"
        return casadi.Sparsity.dense(self._size) if is_x else casadi.Sparsity(0, 0)

    def has_eval_buffer(self) -> bool:
        return True  # CasADi's own matrices take longer to convert than a small iteration takes

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        self._clock.record(self._model, _waveform(self._model, np.frombuffer(arguments[0])))
        np.frombuffer(results[0])[0] = 0  # anything else stops IPOPT
        return 0


def _program(model: Scaled, typical_islr: float) -> tuple[dict[str, Any], Any, Any]:
    """The NLP and its constraint limits.

    z̄ and T are variables tied to their means, so the Hessian is block diagonal.
    """
    count, rows, size = model.rows.shape
    x, mean, total = (
        casadi.MX.sym("x", 2 * size, count),
        casadi.MX.sym("z", 2 * size),
        casadi.MX.sym("T"),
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
        (
            count * (casadi.sum1(x**2) @ model.weight - 1),
            -np.inf,
            np.inf if model.instance.constant_modulus else 0,
        ),
        (casadi.dot(model.beam.view(float), mean), model.floor, np.inf),
        *((casadi.sum1(unit_rows[:, r].T * x).T, 1 / norms[:, r], np.inf) for r in range(rows)),
    ]
    powers = casadi.MX.sym("P", size if model.instance.has_waveform_limits else 0)
    constraints += _limits(model, x, powers) if powers.numel() else []
    program = {
        "x": casadi.vertcat(casadi.vec(x), mean, total, powers),
        "f": count * (total / mainlobe - 1) / (1 + typical_islr),
        "g": casadi.vertcat(*(expression for expression, _, _ in constraints)),
    }
    lower = np.concatenate([np.broadcast_to(low, g.numel()) for g, low, _ in constraints])
    upper = np.concatenate([np.broadcast_to(high, g.numel()) for g, _, high in constraints])
    return program, lower, upper


def _limits(model: Scaled, x: Any, powers: Any) -> list[tuple[Any, Any, Any]]:
    """The transmitter's limits. `powers` are variables tied to each antenna's mean power."""
    instance, count = model.instance, len(model.weight)
    size, subcarriers, symbols = instance.shape
    found: list[tuple[Any, Any, Any]] = [
        (count * ((x[0::2, :] ** 2 + x[1::2, :] ** 2) @ model.weight - powers), 0, 0)
    ]
    if instance.antenna_w is not None and not instance.constant_modulus:
        found.append((powers, -np.inf, antenna_shares(instance)))

    def sample_powers(oversampling: int) -> Any:
        """(n_tx, samples of the frame)."""
        times = np.arange(oversampling * subcarriers) / oversampling
        dft = np.exp(2j * np.pi / subcarriers * np.outer(np.arange(subcarriers), times))
        matrix = (
            model.element_phases[:, None] * np.kron(dft, np.eye(symbols)) / np.sqrt(subcarriers)
        )
        re, im = (casadi.sparsify(casadi.DM(part)) for part in (matrix.real, matrix.imag))
        return (x[0::2, :] @ re - x[1::2, :] @ im) ** 2 + (x[0::2, :] @ im + x[1::2, :] @ re) ** 2

    if instance.papr_db is not None:
        peaks = sample_powers(instance.oversampling)
        ceilings = casadi.repmat(10 ** (instance.papr_db / 10) * powers, 1, peaks.size2())
        found.append((casadi.vec(peaks - ceilings), -np.inf, 0))
    if instance.constant_modulus:
        found.append((casadi.vec(sample_powers(1)), 1 / size, 1 / size))
    return found
