"""Proving that no design is feasible, and making a nearly feasible one feasible."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.optimize import brentq

from solvers.problem.arrays import on_steps
from solvers.problem.classes import separate_classes, without_users
from solvers.problem.clock import spend
from solvers.problem.instance import Array, Instance
from solvers.problem.limits import Constraints, restore_within_limits
from solvers.problem.projection import CiProjector
from solvers.problem.scaled import Scaled, row_error, strongest_entries
from solvers.problem.solution import FEASIBILITY_TOLERANCE, Design, Problem

_RESTORED = 1e-3 * FEASIBILITY_TOLERANCE
_ROUNDING = 1e-12
_REMEMBERED = 4  # waveforms: a root finder returns one of its last few points
_MOST_DISCOUNT = 1 - 1e-4


@dataclass(frozen=True, eq=False)
class LeastPower:
    """A proven lower bound on scaled power, with the waveform and CI multipliers behind it."""

    bound: float
    x: Array
    multipliers: Array


def least_ci_power(model: Scaled, discount: float = 0.0) -> LeastPower:
    """Minimise ‖x‖² - discount·|âᴴx|² subject to CI, for 0 ≤ discount < 1.

    The bound rests on weak duality alone: for any λ ≥ 0, a point that meets CI has
    Σλ ≤ Re(Σλg)ᴴx ≤ ‖Σλg‖·‖x‖, in the metric that the discount defines.
    """
    stretch = np.eye(model.instance.n_tx) + (1 / np.sqrt(1 - discount) - 1) * np.outer(
        model.beam.conj(), model.beam
    )
    rows = model.rows @ stretch
    project = CiProjector(rows)
    point = project(np.zeros_like(rows[:, 0]))
    total = project.multipliers.sum(axis=1)
    reach = np.linalg.norm(point, axis=1) + total * row_error(model) / np.sqrt(1 - discount)
    bound = float(model.weight @ (total / reach) ** 2) * (1 - _ROUNDING)
    return LeastPower(bound, point @ stretch, 2 * project.multipliers)


def least_power(model: Scaled, of_interest: float = 0.0) -> LeastPower:
    """Bound the power that CI and illumination need together.

    For a discount ν in [0, 1), power ≥ min(‖x‖² - ν|âᴴx|²) + ν·floor; the best ν is searched.
    That search is skipped if no ν can raise the bound to `of_interest`.
    """

    def surplus(discount: float) -> float:
        return model.illumination(least_ci_power(model, discount).x) - model.floor

    plain = least_ci_power(model)
    slope = model.floor - model.illumination(plain.x)  # of the bound, which is concave in ν
    if slope <= 0 or model.power(plain.x) + slope < of_interest:
        return plain
    discount = _crossing(surplus, _MOST_DISCOUNT, 1e-9)
    found = least_ci_power(model, discount)
    return LeastPower(found.bound + discount * model.floor, found.x, found.multipliers)


def least_power_anywhere(instance: Instance) -> float:
    """A lower bound on scaled power at any positions, since ‖h‖ ≤ √Nt·Σ|β|."""
    return float((1 - _ROUNDING) / (instance.n_tx * strongest_entries(instance).min() ** 2))


def within_tolerance(power_bound: float) -> float:
    """The same bound for designs that use up the referee's tolerance on every constraint."""
    return power_bound * (1 - FEASIBILITY_TOLERANCE) ** 2 / (1 + FEASIBILITY_TOLERANCE)


def restore(model: Scaled, x: Array) -> Array | None:
    """A feasible full-power waveform close to `x`, or None if none is found.

    Under the transmitter's limits, it may use less than full power.
    """
    if not model.instance.has_waveform_limits:
        return _restore_at_full_power(model, x)
    if not np.isfinite(x).all() or not x.any():
        return None
    constraints = Constraints(model, model.floor)
    if (
        nearby := restore_within_limits(constraints, x / np.sqrt(max(model.power(x), 1)))
    ) is not None:
        return nearby
    start = _restore_at_full_power(model, x)
    return None if start is None else restore_within_limits(constraints, start)


def restored_design(instance: Instance, design: Design, problem: Problem) -> Design | None:
    """`restore` for any design. On a rail with steps, the positions move to the nearest steps."""
    classes = separate_classes(instance)
    classes = without_users(classes) if problem is Problem.RADAR else classes
    model = Scaled(instance, on_steps(instance, design.positions), classes)
    restored = restore(model, model.from_design(design))
    return None if restored is None else model.to_design(restored)


def _restore_at_full_power(model: Scaled, x: Array) -> Array | None:
    project = CiProjector(model.rows)
    if not np.isfinite(x).all() or not x.any() or model.power(project(0 * x)) > 1:
        return None
    return next(
        (
            restored
            for start in (lambda: x, lambda: least_power(model).x)
            if (restored := _restore_from(model, project, start())) is not None
        ),
        None,
    )


def beam_start(model: Scaled, beam: Array) -> Array:
    """`beam` on every class, each turned to the phase that suits its users best."""
    phases = np.exp(2j * np.pi * np.arange(32) / 32)
    received = model.rows.conj() @ beam
    norms = np.linalg.norm(model.rows, axis=2) + 1e-300
    shortfall = []
    for phase in phases:
        spend(received.size)
        shortfall.append((np.maximum((1 - (received * phase).real) / norms, 0) ** 2).sum(axis=1))
    return np.outer(phases[np.argmin(shortfall, axis=0)], beam)


def _restore_from(model: Scaled, project: CiProjector, x: Array) -> Array | None:
    for _ in range(30):
        brighter = _project_all(model, project, x)
        if model.violation(brighter) <= _RESTORED:
            return brighter
        if np.allclose(brighter, x, rtol=0, atol=1e-7):
            break
        x = brighter
    return None


def _project_all(model: Scaled, project: CiProjector, x: Array) -> Array:
    """Project onto CI at full power, fading x toward its part along the beam until it is lit."""
    along = np.outer(x @ model.beam.conj(), model.beam)

    @lru_cache(_REMEMBERED)
    def faded(share: float) -> Array:
        return _at_full_power(model, project, x + share * (along - x))

    def surplus(share: float) -> float:
        return model.illumination(faded(share)) - model.floor

    plain = faded(0.0)
    if model.illumination(plain) >= model.floor * (1 - _RESTORED):
        return plain
    return faded(_crossing(surplus, 1.0, 1e-13))


def _at_full_power(model: Scaled, project: CiProjector, x: Array) -> Array:
    @lru_cache(_REMEMBERED)
    def projected(scale: float) -> Array:
        return project(scale * x)

    def excess(scale: float) -> float:
        return model.power(projected(scale)) - 1

    high = 1 / np.sqrt(max(model.power(x), 1e-200))
    for _ in range(20):
        if excess(high) >= 0:
            return projected(_crossing(excess, high, 1e-14 * high))
        high *= 2
    stuck = project(x)
    return stuck / np.sqrt(model.power(stuck))


def _crossing(function: Callable[[float], float], high: float, accuracy: float) -> float:
    """Where a rising function crosses zero in [0, high], or else the nearer end.

    Projections are warm-started, so a value can change in its last digits when asked for again.
    Each is therefore computed once.
    """
    once = cache(lambda at: float(np.nan_to_num(function(at), nan=1.0)))
    if once(0.0) >= 0 or once(high) <= 0:
        return 0.0 if once(0.0) >= 0 else high
    return float(brentq(once, 0.0, high, xtol=accuracy, disp=False))
