"""A primal-dual interior-point method that costs one small factorisation per class and step.

The Lagrangian T - (1 + η)·ML + μ·power - ν·illumination - mean Σλ·CI has a block-diagonal
Hessian plus a term of rank 2·n_tx + 1 through z̄ and power, which is eliminated first.
"""

from dataclasses import dataclass

import numpy as np

from solvers.methods.decomposition.blocks import (
    PHASE,
    back_substitute,
    factor_blocks,
    least_reach,
    turned_rows,
)
from solvers.problem import Array
from solvers.problem.clock import Clock, TimeUp, portions, spend
from solvers.problem.scaled import Scaled, beam_basis, real_form

_POWER, _LIGHT = -2, -1  # the last two constraints; the CI rows come before them
NEARLY_FEASIBLE = 1e-3  # in scaled units; `restore` removes this much at almost no cost
_LONGEST_STEP = 0.3
_MERIT_PENALTY = 5.0
_DAMPING = 100.0  # times the barrier: nearly flat blocks wait until the others have settled


@dataclass(frozen=True, eq=False)
class Iterate:
    """A scaled waveform and multipliers: λ (classes, rows), μ for power, ν for illumination."""

    x: Array
    row_multipliers: Array
    price: float
    light: float


@dataclass(frozen=True, eq=False)
class Polished(Iterate):
    islr: float
    mainlobe: float
    violation: float
    steps: int
    converged: bool


def polish(
    model: Scaled,
    start: Iterate,
    clock: Clock,
    *,
    barrier: float,
    accuracy: float,
    max_steps: int = 80,
) -> Polished:
    """Follow the central path from `barrier` to `accuracy`, both as fractions of the ISLR."""
    problem = _Problem(model)
    point = problem.point_at(start.x)
    duals = np.append(start.row_multipliers * problem.row_norms, [start.price, start.light])
    slack, duals = _centred(point.margins, duals, barrier * point.sidelobes)
    damping, length, steps, converged = 1e-3, 0.5, 0, False
    while not converged and steps < max_steps and not clock.expired:
        steps += 1
        gap = problem.mean(slack * duals)
        floor = accuracy * point.sidelobes
        target = max(gap * min(max(2 * (1 - length) ** 2, 0.05), 0.8), floor)
        try:
            with clock.enforced():  # on a large frame, one step takes seconds
                step, slack_step, dual_step = problem.newton(
                    point, slack, duals, target, damping * point.sidelobes + _DAMPING * target
                )
        except TimeUp:
            break
        # Each class is shortened on its own, so that one far from its optimum holds back no other.
        shares = np.minimum(
            problem.class_reach(slack, slack_step),
            _LONGEST_STEP / (np.abs(step).max(axis=1) + 1e-300),
        )
        step, slack_step = step * shares[:, None], slack_step * problem.for_constraints(shares)
        longest = least_reach(slack[None], slack_step[None])[0]
        merit = _Merit(problem, point, np.maximum(duals + dual_step, 0), target)
        before, length = merit(point, slack), longest
        for _ in range(8):
            moved = problem.point(point.variables + length * step)
            if merit(moved, slack + length * slack_step) <= before + floor:
                break
            length /= 2
        damping = max(damping / 4, 1e-9) if length == longest else 10 * max(damping, 1e-4)
        change = abs(moved.islr / point.islr - 1)
        point, slack = moved, slack + length * slack_step
        if clock.trace is not None:
            with clock.paused():
                clock.record(model, problem.waveform(point))
        duals = np.maximum(
            duals + dual_step * problem.for_constraints(problem.class_reach(duals, dual_step)),
            0.1 * duals * min(1, target / gap),
        )
        length *= model.weight @ shares
        # Curvature moves the margins off their slacks; adopt the margins wherever that is safe.
        slack = np.where(point.margins > slack / 2, point.margins, slack)
        converged = (
            problem.mean(slack * duals) <= 2 * floor
            and change <= 3 * accuracy
            and length > 0.5
            and -point.margins.min() < NEARLY_FEASIBLE
            and problem.shares @ (duals * np.abs(point.margins - slack)) <= floor
        )
        if not np.isfinite(point.islr) or duals.max() > 1e12:
            break
    x = problem.waveform(point)
    rows = problem.by_row(duals) / problem.row_norms
    return Polished(
        x,
        rows,
        float(duals[_POWER]),
        float(duals[_LIGHT]),
        point.islr,
        point.mainlobe,
        float(max(-point.margins.min(), 0)),
        steps,
        bool(converged),
    )


@dataclass(frozen=True, eq=False)
class _Point:
    """`w` is `variables` without φ; `turned` holds the unit rows times e^{-jφ}."""

    variables: Array
    w: Array
    turned: Array
    quadrature: Array
    margins: Array
    mean: Array
    gram_z: Array
    sidelobes: float
    mainlobe: float

    @property
    def islr(self) -> float:
        return self.sidelobes / self.mainlobe


class _Problem:
    """The model in real polar variables, with CI rows of unit length."""

    def __init__(self, model: Scaled) -> None:
        self._basis = basis = beam_basis(model.beam)
        self._weight, self._floor = model.weight, model.floor
        self._root_weight = np.sqrt(model.weight)
        self._gram = real_form(basis.conj().T @ model.gram @ basis)
        self._mainlobe_gram = real_form(basis.conj().T @ model.mainlobe_gram @ basis)
        values, vectors = np.linalg.eigh(self._mainlobe_gram)
        self._mainlobe_root = vectors * np.sqrt(np.maximum(values, 0))
        self.row_norms = np.maximum(np.linalg.norm(model.rows, axis=2), 1e-100)
        self._rows = model.rows @ basis.conj() / self.row_norms[..., None]
        self._thresholds = 1 / self.row_norms
        self.shares = np.append(np.repeat(model.weight, model.rows.shape[1]), [1.0, 1.0])

    def mean(self, values: Array) -> float:
        return float(self.shares @ values / self.shares.sum())

    def by_row(self, values: Array) -> Array:
        return values[:_POWER].reshape(self.row_norms.shape)

    def class_reach(self, values: Array, step: Array) -> Array:
        return least_reach(self.by_row(values), self.by_row(step))

    def for_constraints(self, per_class: Array) -> Array:
        spread = np.ones(self.shares.size)
        self.by_row(spread)[:] = per_class[:, None]
        return spread

    def point_at(self, x: Array) -> _Point:
        coordinates = x @ self._basis.conj()
        phase = np.angle(coordinates[:, 0])
        variables = (coordinates * np.exp(-1j * phase)[:, None]).view(float)
        variables[:, PHASE] = phase
        return self.point(variables)

    def waveform(self, point: _Point) -> Array:
        return (
            point.w.view(complex) * np.exp(1j * point.variables[:, PHASE, None])
        ) @ self._basis.T

    def point(self, variables: Array) -> _Point:
        spend(self._rows.size)
        w = variables.copy()
        w[:, PHASE] = 0
        turned, received = turned_rows(self._rows, variables, w.view(complex))
        z = w * w[:, :1]
        mean, gram_z = self._weight @ z, z @ self._gram
        mainlobe = float(mean @ self._mainlobe_gram @ mean)
        total = float(self._weight @ np.einsum("ci,ci->c", z, gram_z))
        power = self._weight @ np.einsum("ci,ci->c", w, w)
        margins = np.append(received.real - self._thresholds, [1 - power, mean[0] - self._floor])
        sidelobes = max(total - mainlobe, 1e-13 * total)
        return _Point(
            variables, w, turned, received.imag, margins, mean, gram_z, sidelobes, mainlobe
        )

    def newton(
        self, point: _Point, slack: Array, duals: Array, target: float, damping: float
    ) -> tuple[Array, Array, Array]:
        """The steps in the variables, slacks and multipliers toward slack·multiplier = `target`."""
        w, size = point.w, point.w.shape[1]
        stiffness = duals / slack
        # What each multiplier would be after a step that left the variables alone.
        resting = target / slack + stiffness * (slack - point.margins)
        normals = point.turned.view(float).copy()
        row_sum = np.einsum("cr,cri->ci", self.by_row(duals), normals)
        normals[:, :, PHASE] = point.quadrature
        by_z = 2 * (point.gram_z - (1 + point.islr) * self._mainlobe_gram @ point.mean)
        by_z[:, 0] -= duals[_LIGHT]
        gradient = w[:, :1] * by_z + 2 * duals[_POWER] * w
        gradient[:, 0] += np.einsum("ci,ci->c", w, by_z)
        gradient[:, PHASE] = 0
        gradient -= np.einsum("cr,cri->ci", self.by_row(resting), normals)
        factors, columns = np.empty((len(w), size, size)), np.zeros((len(w), size, size + 2))
        for part in portions(len(w), size * size // 4):
            factor_blocks(
                w[part],
                self._gram,
                by_z[part],
                duals[_POWER],
                normals[part],
                self.by_row(stiffness)[part],
                row_sum[part],
                gradient[part],
                damping,
                factors[part],
                columns[part],
            )
            columns[part] *= self._root_weight[part, None, None]
        flat = columns.reshape(-1, size + 2)
        shared = slice(_POWER, None)
        coupling, shared_step = self._couple(
            flat.T @ flat, point.islr, stiffness[shared], (resting - duals)[shared]
        )
        step = (flat @ coupling).reshape(w.shape) / -self._root_weight[:, None]
        back_substitute(factors, step)
        moves = np.append(
            np.einsum("cri,ci->cr", normals, step),
            [
                -2 * self._weight @ np.einsum("ci,ci->c", w, step),
                2 * self._weight @ (w[:, 0] * step[:, 0]),
            ],
        )
        dual_step = resting - stiffness * moves - duals
        dual_step[shared] = shared_step
        slack_step = moves + point.margins - slack
        return step, slack_step, dual_step

    def _couple(
        self, products: Array, islr: float, stiffness: Array, resting: Array
    ) -> tuple[Array, Array]:
        """Weights for the columns of `factor_blocks`, and the steps in μ and ν.

        -ML is concave. Where it outweighs the blocks the curvature is reflected, so that the step
        leads away from saddle points.
        """
        size = len(products) - 2
        selector = np.zeros((size + 2, size + 3))
        selector[:size, :size] = np.sqrt(2 * (1 + islr)) * self._mainlobe_root
        selector[size, size], selector[0, size + 1], selector[size + 1, size + 2] = 1, -1, 1
        small = selector.T @ products @ selector
        lobe, limits = slice(size), slice(size, size + 2)
        eliminated = np.linalg.solve(
            small[limits, limits] + np.diag(1 / stiffness + 1e-14 * np.diag(small)[limits]),
            np.column_stack([small[limits, lobe], small[limits, -1] - resting / stiffness]),
        )
        values, vectors = np.linalg.eigh(
            small[lobe, lobe] - small[lobe, limits] @ eliminated[:, :-1]
        )
        drive = vectors.T @ (small[lobe, -1] - small[lobe, limits] @ eliminated[:, -1])
        lobe_weights = vectors @ (drive / np.maximum(np.abs(1 - values), 1e-6))
        shared_step = -eliminated @ np.append(lobe_weights, 1)
        return selector @ np.concatenate([lobe_weights, shared_step, [1]]), shared_step


class _Merit:
    """An augmented Lagrangian, which unlike an exact penalty accepts full steps near the end."""

    def __init__(self, problem: _Problem, origin: _Point, duals: Array, barrier: float) -> None:
        self._penalty = origin.sidelobes + _MERIT_PENALTY * (duals[_POWER] + duals[_LIGHT])
        self._shares, self._origin, self._duals, self._barrier = (
            problem.shares,
            origin,
            duals,
            barrier,
        )

    def __call__(self, point: _Point, slack: Array) -> float:
        miss = point.margins - slack
        terms = miss * (self._penalty * miss - self._duals)
        return point.islr * self._origin.mainlobe + self._shares @ (
            terms - self._barrier * np.log(slack)
        )


def _centred(margins: Array, duals: Array, barrier: float) -> tuple[Array, Array]:
    """Positive slacks and multipliers near the given ones, with products near `barrier`."""
    slack = np.maximum(np.abs(margins), barrier / np.maximum(duals, np.sqrt(barrier)))
    return slack, np.maximum(duals, barrier / slack)
