"""PDD-AO's inner objective Φ = objective + (ϱ/2)·‖[λ - ψ/ϱ]₊‖², with its gradients."""

from functools import cached_property

import numpy as np

from solvers.problem import Array, Problem
from solvers.problem.islr import constraint_position_gradient, islr, islr_position_gradient
from solvers.problem.scaled import Scaled


class Lagrangian:
    """Holds ϱ and λ. The margins ψ list every CI row and, last, illumination.

    Each CI margin is divided by its user's typical row norm and the squares are averaged over the
    frame, so that one ϱ suits any path loss and frame size. Illumination is relative to its floor;
    a weaker penalty lets the waveform fade to zero, which costs the ISLR nothing.
    """

    def __init__(self, model: Scaled, x: Array, problem: Problem, penalty: float) -> None:
        self.problem = problem
        self.row_scale = np.sqrt(model.weight @ (np.abs(model.rows) ** 2).sum(axis=2))
        self.light_scale = max(model.floor, 0.05)
        self.shares = np.append(np.repeat(model.weight, self.row_scale.size), 1.0)
        self.multipliers = np.zeros(self.shares.size)
        # ϱ is given relative to the objective's size.
        size = self.row_scale.min() if problem is Problem.COMM else 1 + islr(model, x).value
        self.penalty = penalty / size

    def at(self, model: Scaled, x: Array) -> "Point":
        return Point(self, model, x)

    def residual(self, point: "Point") -> float:
        """ε_eq = ‖[ψ - ϱλ]₊ - ψ‖∞."""
        return float(self.penalty * np.abs(point.pressure - self.multipliers).max())

    def violation(self, point: "Point") -> float:
        if self.problem is Problem.COMM:
            return max(float(1 + point.model.margins(point.x).min() / point.objective), 0.0)
        return point.model.violation(point.x)


class Point:
    """Φ at one waveform and array. `pressure` is [λ - ψ/ϱ]₊."""

    def __init__(self, lagrangian: Lagrangian, model: Scaled, x: Array) -> None:
        self._lagrangian, self.model, self.x = lagrangian, model, x
        margins = model.margins(x)
        if lagrangian.problem is Problem.COMM:
            level = self._best_level(margins)
            self._islr, self.objective, self.mainlobe, lit = None, -level, np.inf, 0.0
        else:
            self._islr, level = islr(model, x), 1.0
            self.objective, self.mainlobe = self._islr.value, self._islr.mainlobe
            lit = (np.vdot(model.beam, self._islr.mean).real - model.floor) / lagrangian.light_scale
        slack = np.append((margins - level) / lagrangian.row_scale, lit)
        self.pressure = np.maximum(lagrangian.multipliers - slack / lagrangian.penalty, 0)
        self.value = self.objective + lagrangian.penalty / 2 * lagrangian.shares @ self.pressure**2

    @cached_property
    def waveform_gradient(self) -> Array:
        """∂Φ/∂Re x + j·∂Φ/∂Im x."""
        model = self.model
        gradient = -np.einsum("cr,cri->ci", self._row_forces, model.rows.view(float)).view(complex)
        if self.pressure[-1] > 0:
            along = 2 * self._light_force * model.weight * (self.x @ model.beam.conj())
            gradient -= np.outer(along, model.beam)
        return gradient if self._islr is None else gradient + self._islr.gradient

    @cached_property
    def position_gradient(self) -> Array:
        model, x = self.model, self.x
        gradient = -constraint_position_gradient(model, x, self._row_forces, self._light_force)
        if self._islr is None:
            return gradient
        return gradient + islr_position_gradient(model, x, self._islr)

    @property
    def _light_force(self) -> float:
        return self.pressure[-1] / self._lagrangian.light_scale

    @cached_property
    def _row_forces(self) -> Array:
        weighted = (self._lagrangian.shares * self.pressure)[:-1].reshape(self.model.rows.shape[:2])
        return weighted / self._lagrangian.row_scale

    def _best_level(self, margins: Array) -> float:
        """Comm-only's margin variable t, minimised exactly: Φ is piecewise quadratic in it."""
        lagrangian = self._lagrangian
        scale = np.tile(lagrangian.row_scale, len(margins))
        kinks = margins.ravel() - lagrangian.penalty * lagrangian.multipliers[:-1] * scale
        order = np.argsort(kinks)
        stiffness = (lagrangian.shares[:-1] / scale**2)[order] / lagrangian.penalty
        levels = (1 + np.cumsum(stiffness * kinks[order])) / np.cumsum(stiffness)
        return max(float(levels.min()), 1e-12)
