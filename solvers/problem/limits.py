"""All constraints on a scaled waveform, with the transmitter's limits, as one smooth penalty.

Each constraint is a slack that must not be negative. It is measured as a distance in the norm
√mean‖x‖², so that one penalty weight suits them all.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from solvers.problem.instance import Array, Instance
from solvers.problem.lbfgs import minimise
from solvers.problem.scaled import Scaled
from solvers.problem.solution import FEASIBILITY_TOLERANCE

Shifts = dict[str, Array]  # by constraint: how far inside it the penalty starts
_ACCEPTED = 0.3 * FEASIBILITY_TOLERANCE
_MARGINS = 2e-5, 0.0  # relative; the second is for constraints that leave no room at all
_RESTORING_STEPS = 1500


class Penalty(NamedTuple):
    """Half the sum of the squared `excesses`, each a shift less its slack."""

    value: float
    gradient: Array  # (classes, n_tx)
    excesses: Shifts
    violation: float  # the worst, as the referee measures it


def antenna_shares(instance: Instance) -> Array | None:
    """The most of the budget that each antenna may use: (n_tx,), or None if there is no limit."""
    if instance.constant_modulus:
        return np.full(instance.n_tx, 1 / instance.n_tx)
    return None if instance.antenna_w is None else np.array(instance.antenna_w) / instance.budget_w


def couples_subcarriers(instance: Instance) -> bool:
    """Whether a limit on the time signal needs each resource element as a class of its own."""
    return instance.constant_modulus or instance.papr_db is not None


class Constraints:
    """For one model. `floor` is the illumination that is required."""

    def __init__(self, model: Scaled, floor: float) -> None:
        instance, self.model, self._floor = model.instance, model, floor
        lengths = np.maximum(np.linalg.norm(model.rows, axis=2), 1e-100)
        self.row_scales = np.sqrt(model.weight)[:, None] / lengths
        # Constant modulus fixes the power of every antenna, and so the total.
        self._shares = None if instance.constant_modulus else antenna_shares(instance)
        self._phases = model.element_phases.reshape(instance.shape[1:]).T

    def penalty(self, x: Array, shifts: Shifts, margin: float = 0.0, level: float = 1.0) -> Penalty:
        """Each inequality is tightened by the share `margin`. CI must reach `level`."""
        model, instance, excesses, violations = self.model, self.model.instance, Shifts(), [0.0]

        def excess(name: str, slack: Array) -> Array:
            excesses[name] = np.maximum(shifts.get(name, 0.0) - slack, 0)
            return excesses[name]

        weighted, margins = x * model.weight[:, None], model.margins(x)
        powers = (x.conj() * weighted).real.sum(axis=0)
        by_row = excess("ci", (margins - level - margin) * self.row_scales) * self.row_scales
        gradient = -np.einsum("cr,cri->ci", by_row, model.rows.view(float)).view(complex)
        violations.append(level - margins.min(initial=level))
        if not instance.constant_modulus:
            gradient += excess("power", (1 - margin - powers.sum()) / 2) * weighted
            violations.append(powers.sum() - 1)
        if self._floor > 0:
            at_target = x @ model.beam.conj()
            lit, root = model.weight @ np.abs(at_target) ** 2, np.sqrt(self._floor)
            light = excess("illumination", (lit - self._floor * (1 + margin)) / (2 * root)) / root
            gradient -= np.outer(light * model.weight * at_target, model.beam)
            violations.append(1 - lit / self._floor)
        if self._shares is not None:
            roots = np.sqrt(self._shares)
            gradient += (
                excess("antennas", (self._shares * (1 - margin) - powers) / (2 * roots))
                / roots
                * weighted
            )
            violations.append((powers / self._shares).max() - 1)
        if instance.papr_db is not None:
            signals = self._signals(x, instance.oversampling)
            sizes, unit = np.abs(signals), signals[0].size ** -0.5
            ceilings = np.sqrt(10 ** (instance.papr_db / 10) * powers + 1e-300)
            over = excess("papr", (ceilings[:, None, None] * (1 - margin) - sizes) * unit) * unit
            gradient += self._back(signals * (over / (sizes + 1e-300)))
            gradient -= (
                over.sum(axis=(1, 2)) * (1 - margin) * ceilings / (powers + 1e-300) * weighted
            )
            violations.append((sizes.max(axis=(1, 2)) / ceilings).max() ** 2 - 1)
        if instance.constant_modulus:
            signals = self._signals(x, 1)
            sizes, unit = np.abs(signals), signals[0].size ** -0.5
            excesses["modulus"] = shifts.get("modulus", 0.0) + (sizes - instance.n_tx**-0.5) * unit
            gradient += self._back(signals * (excesses["modulus"] * unit / (sizes + 1e-300)))
            violations.append(np.abs(sizes**2 * instance.n_tx - 1).max())
        value = sum(float(np.vdot(own, own)) for own in excesses.values()) / 2
        return Penalty(value, gradient, excesses, float(np.max(violations)))

    def _signals(self, x: Array, oversampling: int) -> Array:
        """The time samples (n_tx, symbols, samples). Their mean power is the antenna's."""
        _, subcarriers, symbols = self.model.instance.shape
        spectra = x.reshape(subcarriers, symbols, -1).T * (self._phases / np.sqrt(subcarriers))
        return np.asarray(fft.ifft(spectra, oversampling * subcarriers, norm="forward"))

    def _back(self, by_signal: Array) -> Array:
        """The adjoint of `_signals`."""
        subcarriers = self.model.instance.n_subcarriers
        spectra = fft.fft(by_signal)[..., :subcarriers] * (
            self._phases.conj() / np.sqrt(subcarriers)
        )
        return np.asarray(spectra.T.reshape(-1, len(by_signal)))


def restore_within_limits(constraints: Constraints, x: Array, level: float = 1.0) -> Array | None:
    """A waveform close to `x` that meets every constraint, or None if none is found."""
    roots, worst = np.sqrt(constraints.model.weight)[:, None], [np.inf]

    def unpacked(point: Array) -> Array:
        return point.view(complex).reshape(x.shape) / roots

    point = (x * roots).view(float).ravel()
    if constraints.penalty(x, {}, 0.0, level).violation <= _ACCEPTED:
        return x
    for margin in _MARGINS:

        def penalty(point: Array, margin: float = margin) -> tuple[float, Array]:
            found = constraints.penalty(unpacked(point), {}, margin, level)
            worst[0] = found.violation
            return found.value, (found.gradient / roots).view(float).ravel()

        def is_done(value: float, gradient: Array) -> bool:
            return bool(worst[0] <= _ACCEPTED or gradient @ gradient < 1e-10 * value)

        point = minimise(penalty, point, _RESTORING_STEPS, is_done)
        if constraints.penalty(unpacked(point), {}, 0.0, level).violation <= _ACCEPTED:
            return unpacked(point)
    return None
