"""All constraints on a scaled waveform, with the transmitter's limits, as one smooth penalty.

Each constraint is a slack that must not be negative. It is measured as a distance in the norm
√mean‖x‖², so that one penalty weight suits them all.
"""

from typing import NamedTuple

import numpy as np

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
        if couples_subcarriers(instance):
            from solvers.problem.envelope import Envelope  # so that no other problem compiles it

            self._peaks = Envelope(model, instance.oversampling, is_equality=False)
            self._modulus = Envelope(model, 1, is_equality=True)

    def penalty(
        self, x: Array, shifts: Shifts, margin: float = 0.0, ci_goal: float = 1.0
    ) -> Penalty:
        """Each inequality is tightened by the share `margin`. CI must reach `ci_goal`."""
        model, instance, excesses, violations = self.model, self.model.instance, Shifts(), [0.0]

        def excess(name: str, slack: Array) -> Array:
            excesses[name] = np.maximum(shifts.get(name, 0.0) - slack, 0)
            return excesses[name]

        weighted, margins = x * model.weight[:, None], model.margins(x)
        powers = (x.conj() * weighted).real.sum(axis=0)
        by_row = excess("ci", (margins - ci_goal - margin) * self.row_scales) * self.row_scales
        gradient = -np.einsum("cr,cri->ci", by_row, model.rows.view(float)).view(complex)
        violations.append((ci_goal - margins.min(initial=ci_goal)) / max(ci_goal, 1))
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
            ceilings = np.sqrt(10 ** (instance.papr_db / 10) * powers + 1e-300)
            over = self._peaks.overshoot(x, ceilings * (1 - margin), shifts.get("papr"))
            by_power = over.by_ceiling * (1 - margin) * ceilings / (powers + 1e-300)
            excesses["papr"], gradient = (
                over.excesses,
                gradient + over.gradient + by_power * weighted,
            )
            violations.append((over.highest / ceilings).max() ** 2 - 1)
        if instance.constant_modulus:
            amplitudes = np.full(instance.n_tx, instance.n_tx**-0.5)
            over = self._modulus.overshoot(x, amplitudes, shifts.get("modulus"))
            excesses["modulus"], gradient = over.excesses, gradient + over.gradient
            violations.append(
                np.abs(np.append(over.highest, over.lowest) ** 2 * instance.n_tx - 1).max()
            )
        value = sum(float(np.vdot(own, own)) for own in excesses.values()) / 2
        return Penalty(value, gradient, excesses, float(np.max(violations)))


def restore_within_limits(constraints: Constraints, x: Array, ci_goal: float = 1.0) -> Array | None:
    """A waveform close to `x` that meets every constraint, or None if none is found."""
    roots, worst = np.sqrt(constraints.model.weight)[:, None], [np.inf]

    def unpacked(point: Array) -> Array:
        return point.view(complex).reshape(x.shape) / roots

    point = (x * roots).view(float).ravel()
    if constraints.penalty(x, {}, 0.0, ci_goal).violation <= _ACCEPTED:
        return x
    for margin in _MARGINS:

        def penalty(point: Array, margin: float = margin) -> tuple[float, Array]:
            found = constraints.penalty(unpacked(point), {}, margin, ci_goal)
            worst[0] = found.violation
            return found.value, (found.gradient / roots).view(float).ravel()

        def is_done(value: float, gradient: Array) -> bool:
            return bool(worst[0] <= _ACCEPTED or gradient @ gradient < 1e-10 * value)

        point = minimise(penalty, point, _RESTORING_STEPS, is_done)
        if constraints.penalty(unpacked(point), {}, 0.0, ci_goal).violation <= _ACCEPTED:
            return unpacked(point)
    return None
