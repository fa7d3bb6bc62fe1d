"""PDD-AO's inner objective Φ = objective + (ϱ/2)·‖[λ - ψ/ϱ]₊‖², with its gradients."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.methods.pdd_ao.antennas import Antennas
from solvers.problem import Array, Problem
from solvers.problem.compiled import example, helper, kernel
from solvers.problem.islr import Islr, islr, islr_from_grams
from solvers.problem.scaled import Scaled, ci_sides


class CiRows(NamedTuple):
    """The CI rows of each class of resource elements.

    A row is its factor times its user's channel.
    """

    weight: Array  # (classes,)
    subcarrier: Array  # (classes,)
    factors: Array  # (classes, users, rows a user)
    row_scale: Array  # (rows,): the typical norm of each row


class Lagrangian:
    """Holds ϱ and λ. The margins ψ list every CI row and, last, illumination.

    Each CI margin is divided by its user's typical row norm and the squares are averaged over the
    frame, so that one ϱ suits any path loss and frame size. Illumination is relative to its floor;
    a weaker penalty lets the waveform fade to zero, which costs the ISLR nothing.
    """

    def __init__(self, model: Scaled, x: Array, problem: Problem, penalty: float) -> None:
        self.model, self.problem, self.floor = model, problem, model.floor
        order, classes = model.instance.psk_order, model.classes
        row_scale = np.sqrt(model.weight @ (np.abs(model.rows) ** 2).sum(axis=2))
        factors = np.exp(2j * np.pi / order * classes.symbols)[..., None] * ci_sides(order)
        self.frame = CiRows(
            model.weight,
            classes.subcarrier.astype(np.int64),
            np.ascontiguousarray(factors),
            row_scale,
        )
        self.light_scale = max(model.floor, 0.05)
        self.shares = np.append(np.repeat(model.weight, row_scale.size), 1.0)
        self.multipliers = np.zeros(self.shares.size)
        # ϱ is given relative to the objective's size.
        size = row_scale.min() if problem is Problem.COMM else 1 + islr(model, x).value
        self.penalty = penalty / size

    def at(self, antennas: Antennas, x: Array) -> "Point":
        return Point(self, antennas, x)

    def residual(self, point: "Point") -> float:
        """ε_eq = ‖[ψ - ϱλ]₊ - ψ‖∞."""
        return float(self.penalty * np.abs(point.pressure - self.multipliers).max())

    def violation(self, point: "Point") -> float:
        model = self.model.at(point.antennas.positions)
        if self.problem is Problem.COMM:
            return max(float(1 + model.margins(point.x).min() / point.objective), 0.0)
        return model.violation(point.x)


class Point:
    """Φ at one waveform and array. `pressure` is [λ - ψ/ϱ]₊."""

    def __init__(self, lagrangian: Lagrangian, antennas: Antennas, x: Array) -> None:
        self._lagrangian, self.antennas, self.x = lagrangian, antennas, x
        frame, (_, beam, grams, channels) = lagrangian.frame, antennas
        margins = _margins(x, channels, frame.subcarrier, frame.factors)
        if lagrangian.problem is Problem.COMM:
            level, lit = self._best_level(margins), 0.0
            self._islr = Islr(0.0, np.inf, 0 * beam, 0 * x)
            self.objective = -level
        else:
            self._islr = islr_from_grams(x, frame.weight, beam, grams[0], grams[1])
            level, self.objective = 1.0, self._islr.value
            lit = (np.vdot(beam, self._islr.mean).real - lagrangian.floor) / lagrangian.light_scale
        self.mainlobe = self._islr.mainlobe
        self.pressure, squares = _pressure(
            margins,
            level,
            lit,
            lagrangian.multipliers,
            lagrangian.penalty,
            frame.weight,
            frame.row_scale,
        )
        self.value = self.objective + lagrangian.penalty / 2 * squares

    def waveform_gradient(self) -> Array:
        """∂Φ/∂Re x + j·∂Φ/∂Im x: (classes, n_tx)."""
        return self._islr.gradient - self._constraint_gradients[0]

    def position_gradient(self) -> Array:
        """∂Φ/∂d: (n_tx,)."""
        lagrangian, (_, beam, grams, _) = self._lagrangian, self.antennas
        gradient = -self._constraint_gradients[1]
        if lagrangian.problem is Problem.COMM:
            return gradient
        value, mainlobe, mean, _ = self._islr
        weight, beam_slope = lagrangian.frame.weight, lagrangian.model.beam_slope
        return (
            gradient + _islr_slopes(self.x, weight, beam, beam_slope, grams, mean, value) / mainlobe
        )

    @cached_property
    def _constraint_gradients(self) -> tuple[Array, Array]:
        lagrangian, (_, beam, _, channels) = self._lagrangian, self.antennas
        light_force = self.pressure[-1] / lagrangian.light_scale
        return _forces(
            self.x,
            beam,
            lagrangian.model.beam_slope,
            channels,
            self.pressure,
            light_force,
            *lagrangian.frame,
        )

    def _best_level(self, margins: Array) -> float:
        """Comm-only's margin variable t, minimised exactly: Φ is piecewise quadratic in it."""
        lagrangian = self._lagrangian
        scale = np.tile(lagrangian.frame.row_scale, len(margins))
        kinks = margins.ravel() - lagrangian.penalty * lagrangian.multipliers[:-1] * scale
        order = np.argsort(kinks)
        stiffness = (lagrangian.shares[:-1] / scale**2)[order] / lagrangian.penalty
        levels = (1 + np.cumsum(stiffness * kinks[order])) / np.cumsum(stiffness)
        return max(float(levels.min()), 1e-12)


# Kernels take a frame field by field, which Numba unpacks much faster than a tuple.
_FRAME = example(float, 1), example(np.int64, 1), example(complex, 3), example(float, 1)
_WAVEFORM, _BEAM, _CHANNELS = example(complex, 2), example(complex, 1), example(complex, 4)


@helper
def _inner(left: Array, right: Array) -> complex:
    total = 0j
    for i in range(left.size):
        total += left[i].conjugate() * right[i]
    return total


@kernel((_WAVEFORM, _CHANNELS, *_FRAME[1:3]))
def _margins(x: Array, channels: Array, subcarrier: Array, factors: Array) -> Array:
    """Re(gᴴx): (classes, rows)."""
    classes, users, sides = factors.shape
    margins = np.zeros((classes, users * sides))
    for c in range(classes):
        for k in range(users):
            received = _inner(channels[0, subcarrier[c], k], x[c])
            for side in range(sides):
                margins[c, k * sides + side] = (factors[c, k, side].conjugate() * received).real
    return margins


@kernel((example(float, 2), 1.0, 1.0, example(float, 1), 1.0, *[example(float, 1)] * 2))
def _pressure(
    margins: Array,
    level: float,
    lit: float,
    multipliers: Array,
    penalty: float,
    weight: Array,
    row_scale: Array,
) -> tuple[Array, float]:
    """[λ - ψ/ϱ]₊, and its squared norm. CI asks for `level`, and `lit` is illumination's ψ."""
    pressure, (classes, rows) = np.zeros(multipliers.size), margins.shape
    pressure[-1] = max(multipliers[-1] - lit / penalty, 0.0)
    squares = pressure[-1] ** 2
    for c in range(classes):
        for row in range(rows):
            own = multipliers[c * rows + row] - (margins[c, row] - level) / (
                row_scale[row] * penalty
            )
            pressure[c * rows + row] = max(own, 0.0)
            squares += weight[c] * pressure[c * rows + row] ** 2
    return pressure, squares


@kernel((_WAVEFORM, _BEAM, 1j, _CHANNELS, example(float, 1), 1.0, *_FRAME))
def _forces(
    x: Array,
    beam: Array,
    beam_slope: complex,
    channels: Array,
    pressure: Array,
    light_force: float,
    weight: Array,
    subcarrier: Array,
    factors: Array,
    row_scale: Array,
) -> tuple[Array, Array]:
    """The gradients of the margins, weighted by their pressure: in x, and in the positions."""
    (classes, users, sides), size = factors.shape, beam.size
    in_x, in_positions = np.zeros((classes, size), np.complex128), np.zeros(size)
    for c in range(classes):
        for k in range(users):
            force, n = 0j, subcarrier[c]
            for row in range(k * sides, (k + 1) * sides):
                own = weight[c] * pressure[c * users * sides + row] / row_scale[row]
                force += factors[c, k, row - k * sides] * own
            for i in range(size if force else 0):
                in_x[c, i] += force * channels[0, n, k, i]
                in_positions[i] += (force * channels[1, n, k, i] * x[c, i].conjugate()).real
        if light_force > 0:
            along = _inner(beam, x[c]) * (2 * light_force * weight[c])
            for i in range(size):
                in_x[c, i] += along * beam[i]
                in_positions[i] += (along * beam_slope * beam[i] * x[c, i].conjugate()).real
    return in_x, in_positions


@kernel((_WAVEFORM, example(float, 1), _BEAM, 1j, example(complex, 3), _BEAM, 1.0))
def _islr_slopes(
    x: Array,
    weight: Array,
    beam: Array,
    beam_slope: complex,
    grams: Array,
    mean: Array,
    ratio: float,
) -> Array:
    """ML times ∂ISLR/∂d with x held, as in `islr_position_gradient`. `mean` is z̄."""
    size = beam.size
    slopes, pull = np.zeros(size), np.zeros(size, np.complex128)
    for i in range(size):
        for j in range(size):
            pull[i] += grams[1, i, j] * mean[j] * (1 + ratio)
            slopes[i] -= 2 * (1 + ratio) * (mean[i].conjugate() * grams[3, i, j] * mean[j]).real
    # With z = x·conj(u), the classes enter only through these two sums.
    moments, along = np.zeros((size, size), np.complex128), np.zeros(size, np.complex128)
    for c in range(len(x)):
        u, through_beam = _inner(beam, x[c]), -_inner(pull, x[c])
        power = weight[c] * (u.real * u.real + u.imag * u.imag)
        for i in range(size):
            total = 0j
            for j in range(size):
                moments[i, j] += x[c, i].conjugate() * x[c, j] * power
                total += (grams[0, i, j] + grams[1, i, j]) * x[c, j]
            through_beam += u * (x[c, i].conjugate() * total).real
        for i in range(size):
            along[i] += through_beam * x[c, i].conjugate() * weight[c]
    for i in range(size):
        slopes[i] += 2 * (along[i] * beam_slope * beam[i]).real
        for j in range(size):
            slopes[i] += 2 * ((grams[2, i, j] + grams[3, i, j]) * moments[i, j]).real
    return slopes
