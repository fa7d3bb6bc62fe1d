"""The best waveform under the transmitter's limits, by an augmented Lagrangian.

The penalty starts weak and grows. So the design is drawn into its limits slowly, which finds better
local optima than a projection does.
"""

from typing import NamedTuple

import numpy as np

from solvers.problem import Array, Problem
from solvers.problem.arrays import movable_antennas, project_positions
from solvers.problem.clock import Clock
from solvers.problem.islr import constraint_position_gradient, islr, islr_position_gradient
from solvers.problem.lbfgs import minimise
from solvers.problem.limits import Constraints, Shifts, restore_within_limits
from solvers.problem.scaled import Scaled

_FIRST_WEIGHT, _STRONG_WEIGHT, _MOST_WEIGHT = 1.0, 100.0, 1e4  # of the penalty
# From this round on, the weight grows faster whenever the violation falls less than so much.
_PATIENT_ROUNDS, _PROGRESS, _HASTY_GROWTH = 30, 0.8, 1.5
_ROUNDS = 70  # updates of the multipliers
_KEPT_MARGINS = 0.999, 0.99, 0.9, 0.5, 0.0  # shares of the margin that the descent reached
_RESTARTS = 40
_FLAT = 1e-3  # of the ISLR: a gradient this small ends a round


class _Schedule(NamedTuple):
    steps: int  # of descent in each round
    growth: float  # of the penalty's weight after each round
    enough: float  # the violation at which to stop


_FINE, _ROUGH = _Schedule(60, 1.12, 1e-3), _Schedule(40, 1.4, 2e-2)


class Limited(NamedTuple):
    """`x` is None if no feasible waveform was found."""

    model: Scaled
    x: Array | None
    rounds: int
    score: float  # before the last repair: the linear ISLR, or for Comm-only 1/margin²
    antenna_prices: Array  # (n_tx,): each antenna's price of power, at the end


def best_within_limits(
    model: Scaled,
    x: Array,
    problem: Problem,
    clock: Clock,
    *,
    movable: bool = False,
    rough: bool = False,
    weight: float = _FIRST_WEIGHT,
) -> Limited:
    """Descend from the scaled waveform `x`. If `movable`, the antennas move too.

    A `rough` descent only scores the array. Its waveform may break the limits slightly. `weight` is
    the penalty's at the start.
    """
    steps, growth, enough = _ROUGH if rough else _FINE
    lagrangian = _Lagrangian(model, x, problem, movable, weight)
    point, rounds, violation = lagrangian.start, 0, np.inf
    is_stuck, least = False, np.inf
    for rounds in clock.while_running(range(1, _ROUNDS + 1)):
        point = minimise(
            lagrangian, point, steps, lambda _, g: clock.expired or lagrangian.is_flat(g)
        )
        violation = lagrangian.update(point, _HASTY_GROWTH if is_stuck else growth)
        if clock.trace is not None:
            with clock.paused():
                clock.record(*lagrangian.unpacked(point)[:2])
        if violation < enough:
            break
        is_stuck, least = (
            rounds >= _PATIENT_ROUNDS and violation > _PROGRESS * least,
            min(least, violation),
        )
    model, x, ci_goal = lagrangian.unpacked(point)
    if movable:
        model = model.at(project_positions(model.instance, model.positions))
    is_comm = problem is Problem.COMM
    score = 1 / max(ci_goal, 1e-100) ** 2 if is_comm else islr(model, x).value
    if rough:
        return Limited(model, x, rounds, score * (1 + violation), lagrangian.antenna_prices)
    constraints = Constraints(model, 0.0 if is_comm else model.floor)
    # Comm-only is feasible at any margin from 0, so it gives up margin before it gives up.
    goals = [max(ci_goal, 0.0) * share for share in _KEPT_MARGINS] if is_comm else [ci_goal]
    for kept in goals:
        if (restored := restore_within_limits(constraints, x, kept)) is not None:
            score = 1 / max(kept, 1e-100) ** 2 if is_comm else score
            break
    return Limited(model, restored, rounds, score, lagrangian.antenna_prices)


def from_any_feasible(
    model: Scaled, x: Array, problem: Problem, rng: np.random.Generator, clock: Clock
) -> Limited | None:
    """For when the descent from `x` ends outside the limits: first meet them, and then descend.

    The starts lie ever further from `x`. The penalty starts strong, to keep the design feasible.
    """
    is_comm = problem is Problem.COMM
    constraints = Constraints(model, 0.0 if is_comm else model.floor)
    for spread in clock.while_running(np.geomspace(0.1, 10, _RESTARTS)):
        start = x + spread / np.sqrt(2 * x.shape[1]) * rng.standard_normal((*x.shape, 2)) @ [1, 1j]
        start /= np.sqrt(model.power(start))
        feasible = restore_within_limits(constraints, start, 0.0 if is_comm else 1.0)
        if feasible is not None:
            found = best_within_limits(model, feasible, problem, clock, weight=_STRONG_WEIGHT)
            margin = max(model.margins(feasible).min(initial=1e100), 1e-100)
            score = 1 / margin**2 if is_comm else islr(model, feasible).value
            is_better = found.x is not None and found.score < score
            return found if is_better else found._replace(x=feasible, score=score)
    return None


class _Lagrangian:
    """The variables are the waveform in the unit of its norm, then the CI goal or the positions.

    When an antenna moves, its waveform keeps its phase towards the target.
    """

    def __init__(
        self, model: Scaled, x: Array, problem: Problem, movable: bool, weight: float
    ) -> None:
        self._model, self._is_comm, self._movable = model, problem is Problem.COMM, movable
        self._constraints = Constraints(model, 0.0 if self._is_comm else model.floor)
        self._roots, self._size = np.sqrt(model.weight)[:, None], 2 * x.size
        self._shifts, self._weight, self._rail_shifts = (
            Shifts(),
            weight,
            np.zeros(x.shape[1] + 1),
        )
        # In this unit the goal pulls on the CI rows as one distance does.
        self._goal_unit = 1 / max(float(np.linalg.norm(self._constraints.row_scales)), 1e-100)
        ratio = 0.0 if self._is_comm else islr(model, x).value
        self._unit, self._flat = 1 + ratio, _FLAT * (0.1 if self._is_comm else ratio / (1 + ratio))
        ci_goal = [model.margins(x).min() / self._goal_unit] if self._is_comm else []
        moves = np.zeros(x.shape[1] if movable else 0)
        self.start = np.concatenate([(x * self._roots).view(float).ravel(), ci_goal, moves])

    def unpacked(self, point: Array) -> tuple[Scaled, Array, float]:
        """The model at this point's positions, the waveform, and the margin that CI must reach."""
        model = self._model
        x = point[: self._size].view(complex).reshape(len(self._roots), -1) / self._roots
        if self._movable:
            moves = point[-x.shape[1] :]
            model, x = model.at(model.positions + moves), x * np.exp(model.beam_slope * moves)
        self._constraints.model = model
        return model, x, point[self._size] * self._goal_unit if self._is_comm else 1.0

    def __call__(self, point: Array) -> tuple[float, Array]:
        model, x, ci_goal = self.unpacked(point)
        penalty, weight = self._constraints.penalty(x, self._shifts, ci_goal=ci_goal), self._weight
        value, gradient = weight * penalty.value, weight * penalty.gradient
        by_row, rest = weight * penalty.excesses["ci"] * self._constraints.row_scales, []
        if self._is_comm:
            value -= point[self._size]
            rest.append([by_row.sum() * self._goal_unit - 1])
        else:
            here = islr(model, x)
            value, gradient = value + here.value / self._unit, gradient + here.gradient / self._unit
        if self._movable:
            light = (
                weight
                * penalty.excesses.get("illumination", 0.0)
                / (2 * np.sqrt(model.floor) + 1e-300)
            )
            by_position = (gradient.conj() * model.beam_slope * x).real.sum(axis=0)
            by_position -= constraint_position_gradient(model, x, by_row, float(light))
            if not self._is_comm:
                by_position += islr_position_gradient(model, x, here) / self._unit
            crowding = self._crowding(model)
            value += weight * float(crowding @ crowding) / 2
            by_position += weight * np.diff(crowding)
            by_position[: movable_antennas(model.instance).start] = 0
            gradient = gradient * (self._model.beam / model.beam)
            rest.append(by_position)
        return value, np.concatenate([(gradient / self._roots).view(float).ravel(), *rest])

    def is_flat(self, gradient: Array) -> bool:
        return bool(gradient @ gradient < self._flat**2)

    def update(self, point: Array, growth: float) -> float:
        """Move the multipliers, and raise the penalty's weight. Returns the worst violation."""
        model, x, ci_goal = self.unpacked(point)
        penalty = self._constraints.penalty(x, self._shifts, ci_goal=ci_goal)
        growth = min(growth, _MOST_WEIGHT / self._weight)
        self._shifts = {name: excess / growth for name, excess in penalty.excesses.items()}
        self._rail_shifts, self._weight = self._crowding(model) / growth, self._weight * growth
        return max(penalty.violation, -_room(model).min() if self._movable else 0.0)

    @property
    def antenna_prices(self) -> Array:
        """For each antenna, the multipliers of its own limit and of the budget, added."""
        shares = np.array(self._model.instance.antenna_w or 1.0) / self._model.instance.budget_w
        own = self._shifts.get("antennas", np.zeros(self._model.instance.n_tx)) / np.sqrt(shares)
        return np.asarray(own + self._shifts.get("power", 0.0))

    def _crowding(self, model: Scaled) -> Array:
        return np.maximum(self._rail_shifts - _room(model), 0)


def _room(model: Scaled) -> Array:
    """(n_tx + 1,): to the rail's start, between neighbours, and to the rail's end."""
    start, end = model.instance.rail
    room = np.diff(model.positions, prepend=start, append=end)
    room[1:-1] -= model.instance.min_spacing_wavelengths
    return room
