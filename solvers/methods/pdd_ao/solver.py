"""The paper's Algorithm 1: penalty dual decomposition with alternating projected gradients."""

from collections.abc import Callable

import numpy as np

from solvers.methods.options import PddOptions
from solvers.methods.pdd_ao.antennas import held, moved
from solvers.methods.pdd_ao.lagrangian import Lagrangian, Point
from solvers.methods.starts import local_start
from solvers.problem import Array, Problem, Solution, Status, Task
from solvers.problem.answers import answer
from solvers.problem.arrays import fits, named_array, project_positions, random_array
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock
from solvers.problem.compiled import kernel
from solvers.problem.feasibility import restore
from solvers.problem.scaled import Scaled
from solvers.problem.units import decibels

_MAX_BACKTRACKS = 60
# Basins near the virtual array differ by a few percent in spacing. A long first inner loop, while
# the constraints still weigh little, can carry the antennas out of the best one.
_STRETCHES = (0.94, 0.97, 1.03, 1.06)
_BRIEF_OUTER, _BRIEF_INNER = 10, 30


def solve(task: Task, options: PddOptions, clock: Clock) -> Solution:
    """The paper names no starting array. By default several are tried, and the best is kept."""
    with clock.setting_up():
        arrays = _start_arrays(task, options)
    runs = [_run(task, positions, options, clock) for positions in clock.while_running(arrays)]
    if "stretched" in options.start_array and task.positions is None and task.start is None:
        runs += _stretched_runs(task, options, clock, min(_loss(run, task) for run in runs))
    return min(runs, key=lambda solution: _loss(solution, task))


def _stretched_runs(
    task: Task, options: PddOptions, clock: Clock, to_beat: float
) -> list[Solution]:
    """Try stretched virtual arrays briefly, and finish the best if it already leads."""
    virtual, origin = named_array(task.instance, "virtual"), task.instance.rail[0]
    brief = options.model_copy(update={"max_outer": min(_BRIEF_OUTER, options.max_outer)})
    leader = None
    for stretch in _STRETCHES:
        array = project_positions(task.instance, origin + stretch * (virtual - origin))
        if clock.expired:
            break
        if (loss := _loss(_run(task, array, brief, clock, _BRIEF_OUTER), task)) < to_beat:
            leader, to_beat = array, loss
    return [] if leader is None else [_run(task, leader, options, clock, _BRIEF_OUTER)]


def _run(
    task: Task, positions: Array, options: PddOptions, clock: Clock, brief_outer: int = 0
) -> Solution:
    """The first `brief_outer` outer iterations have short inner loops."""
    with clock.setting_up():
        model, x = local_start(task, positions)
        lagrangian = Lagrangian(model, x, task.problem, options.penalty)
    movable = task.positions is None
    point = lagrangian.at(moved(model, positions) if movable else held(model), x)
    threshold, status = options.residual_threshold, Status.ITERATION_LIMIT
    blocks = _Blocks(lagrangian, options, movable)
    measure = "ci_margin" if task.problem is Problem.COMM else "islr_db"
    history: dict[str, list[float]] = {measure: [], "max_violation": [], "penalty": []}
    for outer in range(options.max_outer):
        previous = point.objective
        steps = min(_BRIEF_INNER, options.max_inner) if outer < brief_outer else options.max_inner
        point = blocks.alternate(lagrangian.at(point.antennas, point.x), steps, clock)
        if not blocks.has_stepped:
            message = "No step from the starting point passed the line search."
            return Solution(Status.FAILED, message=message)
        clock.record(model.at(point.antennas.positions), point.x)
        history[measure].append(
            -point.objective if task.problem is Problem.COMM else decibels(point.objective)
        )
        history["max_violation"].append(lagrangian.violation(point))
        history["penalty"].append(lagrangian.penalty)
        residual = lagrangian.residual(point)
        settled = abs(point.objective - previous) <= options.objective_tolerance * abs(previous)
        if settled and residual <= options.residual_tolerance:
            status = Status.SOLVED
            break
        if clock.expired:
            status = Status.TIME_LIMIT
            break
        if residual <= threshold:
            lagrangian.multipliers = point.pressure
            threshold = max(options.threshold_shrink * threshold, options.residual_tolerance)
        else:
            lagrangian.penalty *= options.penalty_shrink
    model = model.at(point.antennas.positions)
    return answer(
        model,
        point.x if task.problem is Problem.COMM else restore(model, point.x),
        status,
        iterations=len(history[measure]),
        history=history,
        violation_before_restoring=history["max_violation"][-1],
    )


def _start_arrays(task: Task, options: PddOptions) -> list[Array]:
    if task.positions is not None:
        return [task.positions]
    if task.start is not None:
        return [task.start.positions]
    if task.start_positions is not None:
        return [task.start_positions]
    if options.start_array == "random":
        return [random_array(task.instance, options.start_draw)]
    # The virtual array comes first, since it most often wins if time runs out.
    names = options.start_array.removesuffix("+stretched").split("+")
    names.sort(key=lambda name: name != "virtual")
    arrays: list[Array] = []
    for name in names:
        array = named_array(task.instance, name)
        array = array if fits(task.instance, name) else project_positions(task.instance, array)
        arrays += [] if any(np.array_equal(array, other) for other in arrays) else [array]
    return arrays


def _loss(solution: Solution, task: Task) -> float:
    if solution.design is None:
        return np.inf
    if task.problem is Problem.COMM:
        model = Scaled(task.instance, solution.design.positions, merged_classes(task.instance))
        return -model.margins(model.from_design(solution.design)).min()
    return solution.claimed_islr_db


class _Blocks:
    """The inner loop. Each block's curvature κ is the first guess for its next backtracking."""

    def __init__(self, lagrangian: Lagrangian, options: PddOptions, movable: bool) -> None:
        self._lagrangian, self._options, self._movable = lagrangian, options, movable
        self._waveform_curvature = self._position_curvature = 1.0
        self.has_stepped = False

    def alternate(self, point: Point, steps: int, clock: Clock) -> Point:
        stalled = 0
        for _ in range(steps):
            before = point.value
            point = self._update_waveform(point)
            if self._movable:
                point = self._update_positions(point)
            slow = before - point.value <= self._options.inner_tolerance * abs(point.objective)
            stalled = stalled + 1 if slow else 0
            if stalled == 3 or clock.expired:
                break
        return point

    def _update_waveform(self, point: Point) -> Point:
        gradient, weight = point.waveform_gradient(), self._lagrangian.frame.weight
        squared_length = 0.0

        def trial(curvature: float) -> tuple[Point, float, float]:
            nonlocal squared_length
            x, slope, squared_length = _projected_step(point.x, gradient, weight, curvature)
            return self._lagrangian.at(point.antennas, x), slope, squared_length

        found, curvature = self._backtrack(point, trial, self._waveform_curvature)
        # The secant curvature of the step just taken is a far better guess than the last κ.
        bend = np.vdot(found.x - point.x, found.waveform_gradient() - gradient).real
        self._waveform_curvature = bend / squared_length if bend > 0 else curvature / 2
        return found

    def _update_positions(self, point: Point) -> Point:
        model, here = self._lagrangian.model, point.antennas.positions
        gradient = point.position_gradient()

        def trial(curvature: float) -> tuple[Point, float, float]:
            positions = project_positions(model.instance, here - gradient / curvature)
            step = positions - here
            return (
                self._lagrangian.at(moved(model, positions), point.x),
                gradient @ step,
                step @ step,
            )

        found, curvature = self._backtrack(point, trial, self._position_curvature)
        self._position_curvature = max(0.8 * curvature, 1e-6)
        return found

    def _backtrack(
        self, point: Point, trial: Callable[[float], tuple[Point, float, float]], guess: float
    ) -> tuple[Point, float]:
        """Raise κ until the quadratic model bounds Φ and the mainlobe stays above its floor."""
        curvature = guess
        for _ in range(_MAX_BACKTRACKS):
            found, slope, squared_length = trial(curvature)
            bound = point.value + slope + curvature / 2 * squared_length
            rounding = 1e-14 * abs(point.value)
            if found.value <= bound + rounding and found.mainlobe >= self._options.mainlobe_floor:
                self.has_stepped = True
                return found, curvature
            curvature *= 2
        return point, guess


@kernel("(c16[:, ::1], c16[:, ::1], f8[::1], f8)")
def _projected_step(
    x: Array, gradient: Array, weight: Array, curvature: float
) -> tuple[Array, float, float]:
    """A gradient step, scaled back into the budget, with its slope and its squared length.

    A class's entries count once for each of its members, so its `weight` divides the gradient.
    """
    (classes, size), power = x.shape, 0.0
    found = np.zeros((classes, size), np.complex128)
    for c in range(classes):
        for i in range(size):
            found[c, i] = x[c, i] - gradient[c, i] * (1 / (curvature * weight[c]))
            power += weight[c] * (found[c, i].real ** 2 + found[c, i].imag ** 2)
    scale, slope, squared_length = max(power, 1.0) ** -0.5, 0.0, 0.0
    for c in range(classes):
        for i in range(size):
            found[c, i] *= scale
            step = found[c, i] - x[c, i]
            slope += (gradient[c, i].conjugate() * step).real
            squared_length += weight[c] * (step.real**2 + step.imag**2)
    return found, slope, squared_length
